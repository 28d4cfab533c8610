"""Calibration on errors of a known size, and on a real day."""

import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from drivers.errors import RaimdError
from drivers.records import RawEpoch
from monitor.cli.main import main
from monitor.engine.engine import Engine
from monitor.gnss.frames import Place, distances_m, ecef_from_place
from monitor.gnss.ranging.error_model import code_sigma_m
from monitor.settings.loading import load_settings
from monitor.settings.monitoring import MonitoringSettings
from monitor.settings.sections.checks import CheckSettings
from monitor.settings.sections.ranges import ErrorSettings
from monitor.study.calibration.calibration import calibrated
from monitor.study.calibration.fitting import range_code_sigma_m
from monitor.study.calibration.overbound import overbound_sigma, sampling_inflation
from monitor.study.calibration.residuals import independent_count
from monitor.study.calibration.samples import SAMPLE
from monitor.study.replay.playback import open_logs
from monitor.study.replay.results import Results
from tests.support.needs import shared_file

NIST = Place(39.995066394, -105.262606900, 1648.343)
TRUE_MODEL = ErrorSettings(code_floor_m=0.3, code_horizon_m=0.9)
ELEVATIONS_RAD = np.radians([12, 20, 35, 60])


def synthetic(hours=8, satellites=12, memory=0.72, lowest_deg=10):
    """Ionosphere-free ranges: code errors of TRUE_MODEL, orbit errors of a metre, and a wild clock."""
    random, epochs = np.random.default_rng(1), round(hours * 120)
    table = np.zeros((epochs, satellites), SAMPLE)
    time_s = 30.0 * np.arange(epochs)[:, None]
    height = np.abs(np.sin(time_s / 7000 + np.arange(satellites)))
    table["gps_s"], table["elevation_rad"] = 1.4e9 + time_s, np.radians(lowest_deg + 65 * height**2)
    table["satellite"], table["clock"] = [f"G{number + 1:02}" for number in range(satellites)], "G12"
    table["cn0_dbhz"], table["coefficients"] = (
        random.integers(44, 50, (epochs, satellites, 2)),
        (2.546, -1.546),
    )
    table["young_factor"], table["other_variance_m2"] = 1, 2.4**2
    noise = random.standard_normal(table.shape)
    for epoch in range(1, epochs):
        noise[epoch] = memory * noise[epoch - 1] + np.sqrt(1 - memory**2) * noise[epoch]
    table["excess_m"] = random.normal(0, 1e3, (epochs, 1)) + np.sin(time_s / 9000 + 2 * np.arange(satellites))
    samples = table.ravel()
    samples["excess_m"] += noise.ravel() * range_code_sigma_m(samples, TRUE_MODEL)
    return samples


def fitted(samples, offsets_m=((0.0, 0.0, 0.0),), fixed_at=NIST):
    sampler = SimpleNamespace(reference_m=ecef_from_place(NIST), offsets_m=offsets_m)
    return calibrated(MonitoringSettings(checks=CheckSettings(fixed_at=fixed_at)), sampler, samples)


def ratios(calibration):
    return code_sigma_m(calibration.model, ELEVATIONS_RAD) / code_sigma_m(TRUE_MODEL, ELEVATIONS_RAD)


def test_the_overbound_is_sigma_for_a_gaussian_and_covers_heavy_tails():
    random = np.random.default_rng(0)
    assert overbound_sigma(random.normal(0, 2, 50_000), 1e-4) == pytest.approx(2, rel=0.05)
    # One in 10,000 Laplace errors is beyond 9.2, and one in 10,000 Gaussian ones beyond 3.89 sigma.
    assert overbound_sigma(random.laplace(0, 1, 200_000), 1e-4) == pytest.approx(9.21 / 3.89, rel=0.08)


def test_inflation_follows_the_chi_square_table():
    assert sampling_inflation(100) == pytest.approx((100 / 70.065) ** 0.5, rel=1e-4)


@pytest.mark.parametrize("satellites", [4, 12])
def test_a_known_sigma_is_overbounded_but_not_by_much_however_much_the_clock_absorbs(satellites):
    calibration = fitted(synthetic(hours=80 / satellites, satellites=satellites))
    assert (ratios(calibration) > 1).all()
    assert (ratios(calibration) < 1.7).all()
    assert calibration.widening == 1
    assert (
        replace(
            calibration.model,
            code_floor_m=0.4,
            code_horizon_m=1.2,
            code_elevation_scale_deg=15.0,
            code_cn0_knee_dbhz=ErrorSettings().code_cn0_knee_dbhz,
        )
        == ErrorSettings()
    )


def test_slower_errors_count_as_fewer_samples():
    assert independent_count(synthetic(hours=5), 200) == 1080
    with pytest.raises(RaimdError, match=r"too few independent samples: [1-6]\d\d of the 1000"):
        fitted(synthetic(hours=5, memory=0.93))


def test_a_second_day_repeats_the_first_and_adds_no_samples():
    assert independent_count(synthetic(hours=48, satellites=3), 200) == pytest.approx(3 * 86_164 / 200, abs=2)


def test_a_steady_reflection_widens_the_model_although_no_noise_shows_it():
    samples = synthetic()
    samples["excess_m"][samples["satellite"] == "G03"] += 15
    calibration = fitted(samples)
    assert calibration.widening > 2
    assert code_sigma_m(calibration.model, np.radians(60)) > 0.9


def test_a_gross_fault_is_named_and_not_fitted():
    samples = synthetic()
    samples["excess_m"][samples["satellite"] == "G03"] += 5000
    with pytest.raises(RaimdError, match=r"on G03 .* tracking.ignore"):
        fitted(samples)


def test_the_mask_rises_to_the_lowest_sky_that_was_seen():
    assert fitted(synthetic(lowest_deg=25)).elevation_mask_deg == 25


def test_a_wrong_place_and_a_moving_antenna_are_refused():
    samples = synthetic()
    with pytest.raises(RaimdError, match="40 m from --fixed-at"):
        fitted(samples[:100], [(0, 0, 40)])  # a wrong place also hides satellites
    with pytest.raises(RaimdError, match="does not move"):
        fitted(samples, [(0, 0, 0), (0, 500, 0)], fixed_at=None)


def test_ninety_seconds_are_refused_and_leave_no_file(tmp_path, capsys):
    log = shared_file("logs/f9p_static_known_genoa.ubx")
    assert main(["calibrate", str(log), "--out", str(tmp_path / "site.toml")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "too few independent samples" in line
    assert not list(tmp_path.iterdir())


def test_the_nist_day_gives_a_place_a_plot_and_settings_under_which_no_epoch_misleads(tmp_path, capsys):
    names = ("NIST00USA_R_20230010000_01D_30S_MO.crx.gz", "BRDC00IGS_R_20230010000_01D_MN.rnx.gz")
    logs, out = [shared_file(f"stations/{name}") for name in names], tmp_path / "site.toml"
    assert main(["calibrate", *map(str, logs), "--out", str(out)]) == 0
    _, place, origin, *_ = capsys.readouterr().out.split()
    assert origin == "(estimated"
    assert max(distances_m(NIST, Place(*map(float, place.split(","))))) < 1
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert set(tomllib.loads(out.read_text())) == {"errors", "tracking"}

    settings = load_settings(out, {}, {})
    assert settings.errors != ErrorSettings()
    engine, results = Engine(settings, receiver="nist", live=False), Results(NIST)
    for record in open_logs(logs):
        if not isinstance(record, RawEpoch) or record.tow_s % 900 == 0:
            for outcome in engine.process(record) + engine.flush():
                results.add(outcome)
    assert (results.tally.protected, results.tally.misleading) == (96, 0)

    # A second run may replace it, but not once the user has added to it.
    again = ["calibrate", str(tmp_path / "absent.ubx"), "--out", str(out)]
    assert main(again) == 1
    out.write_text(text := out.read_text() + "[limits]\nhorizontal_m = 30\n")
    assert main(again) == 2
    assert out.read_text() == text
