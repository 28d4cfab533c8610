"""The simulator against outside readers, and against itself over time."""

import io
import subprocess
from datetime import UTC, datetime
from itertools import islice

import numpy as np
import pytest
from pyubx2 import ERR_RAISE, UBXReader

from drivers.records import NavFrame, RawEpoch, ReceiverFix
from drivers.wire.decoder import Decoder
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.frames import Place, distances_m
from monitor.gnss.navigation.store import NavigationStore
from monitor.gnss.orbits.states import Orbits
from monitor.gnss.systems import carrier_hz
from monitor.gnss.timescales import WEEK_S, gps_from_utc, gps_seconds
from monitor.simulate.constellations import satellites_of
from monitor.simulate.receiver import ClockStep, Scenario, SimulatedReceiver
from tests.support.needs import program

SINGAPORE = Place(1.3, 103.8, 20.0)  # under all five geostationary satellites
RTKLIB_SYSTEMS = {"G": 1, "R": 4, "E": 8, "C": 32}


def log(scenario, epochs):
    return b"".join(islice(SimulatedReceiver(scenario).epochs(), epochs))


def records(scenario, epochs, kind):
    return [record for record in Decoder().feed(log(scenario, epochs)) if isinstance(record, kind)]


def filled_store(scenario, epochs):
    store, gps_s, tracked = NavigationStore(), None, []
    for record in records(scenario, epochs, RawEpoch | NavFrame):
        if isinstance(record, RawEpoch):
            gps_s = gps_seconds(record.week, record.tow_s)
            tracked.append({observation.satellite for observation in record.signals.rows()})
        else:
            store.add(record, gps_s)
    return store, gps_s, set.intersection(*tracked)


@pytest.mark.parametrize("place", [Scenario().place, SINGAPORE, Place(-33.9, -70.6, 600.0)])
def test_rtklib_finds_the_true_position_with_each_system_alone(place, tmp_path):
    (tmp_path / "s.ubx").write_bytes(log(Scenario(place), 40))
    run = {"cwd": tmp_path, "capture_output": True, "text": True, "check": True}
    subprocess.run([program("convbin"), "-r", "ubx", "-v", "3.03", "-oi", "-os", "s.ubx"], **run)
    for letter, code in RTKLIB_SYSTEMS.items():
        (tmp_path / "conf").write_text(f"pos1-ionoopt=brdc\npos1-tropopt=saas\npos1-navsys={code}\n")
        output = subprocess.run(
            [program("rnx2rtkp"), "-k", "conf", "-p", "0", "-m", "10", "s.obs", "s.nav"], **run
        )
        rows = [line.split() for line in output.stdout.splitlines() if not line.startswith("%")]
        assert len(rows) == 40, letter
        horizontal_m, vertical_m = np.median(
            [distances_m(place, Place(*map(float, r[2:5]))) for r in rows], 0
        )
        assert horizontal_m < 4, letter
        assert vertical_m < 8, letter


def test_pyubx2_reads_every_frame_and_the_fix():
    messages = [parsed for _, parsed in UBXReader(io.BytesIO(log(Scenario(), 2)), quitonerror=ERR_RAISE)]
    assert {message.identity for message in messages} == {"RXM-RAWX", "RXM-SFRBX", "NAV-PVT"}
    raw, fix = messages[:2]
    assert (raw.week, raw.rcvTow, raw.leapS, raw.leapSec, raw.prValid_01) == (2369, 129618, 18, 1, 1)
    assert (fix.year, fix.month, fix.day, fix.hour, fix.min, fix.second) == (2025, 6, 2, 12, 0, 0)
    assert (fix.iTOW, fix.fixType, fix.gnssFixOk, 2 * fix.numSV) == (129_618_000, 3, 1, raw.numMeas)
    assert max(distances_m(Scenario().place, Place(fix.lat, fix.lon, fix.height / 1000))) < 3


def test_the_seed_alone_decides_the_bytes():
    assert log(Scenario(seed=3), 3) == log(Scenario(seed=3), 3) != log(Scenario(seed=4), 3)


@pytest.mark.parametrize(
    ("scenario", "epochs"),
    [
        (Scenario(SINGAPORE), 1),
        (Scenario(SINGAPORE, ephemeris_burst=False, galileo_page_words=8), 60),
        (Scenario(SINGAPORE, start_gps_s=2370 * WEEK_S - 20, ephemeris_burst=False), 75),
        (Scenario(SINGAPORE, start_gps_s=gps_from_utc(datetime(2011, 12, 31, 21, 0, 5, tzinfo=UTC))), 1),
    ],
    ids=["burst", "broadcast pace", "new week", "new year in Moscow"],
)
def test_the_decoded_ephemerides_are_the_true_orbits(scenario, epochs):
    store, gps_s, tracked = filled_store(scenario, epochs)
    assert {"C01", "C02", "C03", "C04", "C05"} < tracked
    for satellite in satellites_of("GECR", scenario.start_gps_s):
        if satellite.name in tracked:
            decoded = store.lookup(satellite.name, gps_s).ephemeris
            states = Orbits([decoded, satellite.ephemeris(gps_s)]).states(gps_s)
            assert np.linalg.norm(np.diff(states.position_m, axis=0)) < 1.0, satellite.name
            assert np.ptp(states.clock_s) * SPEED_OF_LIGHT_M_S < 0.3, satellite.name


def test_without_the_burst_nothing_is_known_at_first():
    store, gps_s, tracked = filled_store(Scenario(ephemeris_burst=False), 3)
    assert {store.lookup(satellite, gps_s) for satellite in tracked} == {"no_ephemeris"}


def test_each_issue_continues_the_last_through_a_day_and_a_week_boundary():
    start_gps_s = 2400 * WEEK_S - 43_200
    for satellite in satellites_of("GECR", start_gps_s)[::4]:
        interval_s = satellite.design.issue_interval_s
        for gps_s in range(start_gps_s, start_gps_s + 86_400, max(interval_s, 1800)):
            old, new = satellite.ephemeris(gps_s - interval_s), satellite.ephemeris(gps_s)
            states = Orbits([old, new]).states(gps_s)
            assert new.toe_gps_s == old.toe_gps_s + interval_s
            assert np.linalg.norm(np.diff(states.position_m, axis=0)) < 0.02, satellite.name
            assert np.ptp(states.clock_s) < 1e-12


def test_code_carrier_and_doppler_agree_on_a_moving_receiver():
    scenario = Scenario(rate_hz=5, velocity_enu_m_s=(30, -20, 2), ephemeris_burst=False)
    first, *_, last = records(scenario, 6, RawEpoch)
    for before, after in zip(first.signals.rows(), last.signals.rows(), strict=True):
        wavelength_m = SPEED_OF_LIGHT_M_S / carrier_hz(
            before.satellite, before.signal, before.glonass_channel
        )
        carrier_m = (after.carrier_cycles - before.carrier_cycles) * wavelength_m
        assert -(before.doppler_hz + after.doppler_hz) / 2 * wavelength_m == pytest.approx(carrier_m, abs=0.1)
        assert after.pseudorange_m - before.pseudorange_m == pytest.approx(carrier_m, abs=3)
        assert (before.lock_time_s, after.lock_time_s) == (0, 1)


def test_a_clock_step_moves_tag_and_ranges_together_and_is_flagged_once():
    plain, stepped = (records(Scenario(clock_step=step), 4, RawEpoch) for step in (None, ClockStep(2)))
    assert [epoch.clock_reset for epoch in stepped] == [False, False, True, False]
    assert stepped[3].tow_s - plain[3].tow_s == pytest.approx(0.021)
    jump_m = stepped[3].signals.rows()[0].pseudorange_m - plain[3].signals.rows()[0].pseudorange_m
    assert jump_m == pytest.approx(0.021 * SPEED_OF_LIGHT_M_S, abs=0.01)


@pytest.mark.parametrize(
    ("fix_first", "kinds"), [(False, [RawEpoch, ReceiverFix]), (True, [ReceiverFix, RawEpoch])]
)
def test_the_fix_comes_on_either_side(fix_first, kinds):
    assert list(map(type, records(Scenario(fix_first=fix_first), 1, RawEpoch | ReceiverFix))) == kinds
