import numpy as np
import pytest
from msgspec.structs import replace

from drivers.records import NavFrame
from drivers.signals import Signals
from monitor.engine.pace import tag_gps_s
from monitor.gnss.navigation.store import NavigationStore
from monitor.gnss.ranging.former import RangeFormer
from monitor.settings.monitoring import MonitoringSettings
from tests.support.replays import epochs_in, simulated


def ranges_of_g07(change=lambda index, seen: seen, change_epoch=lambda index, epoch: epoch, noise_m=0.0):
    """G07's range, or the reason for none, in each of 30 epochs."""
    records, store, rng = simulated(30, systems="G"), NavigationStore(), np.random.default_rng(0)
    epochs = epochs_in(records)
    for record in records[: records.index(epochs[1])]:
        if isinstance(record, NavFrame):
            store.add(record, tag_gps_s(epochs[0]))
    former, found = RangeFormer(MonitoringSettings(), store), []
    for index, epoch in enumerate(epochs):
        own = [
            change(index, replace(seen, pseudorange_m=seen.pseudorange_m + rng.normal(0, noise_m)))
            for seen in epoch.observations
            if seen.satellite == "G07"
        ]
        changed = change_epoch(index, replace(epoch, signals=Signals.from_rows(filter(None, own))))
        ranging = former.form(changed, tag_gps_s(changed))
        found.append(ranging.ranges[0] if ranging.ranges else ranging.refused.get("G07"))
    return found


def test_smoothing_takes_out_code_noise():
    clean, noisy = ranges_of_g07(), ranges_of_g07(noise_m=1.0)
    errors_m = [a.track.range_m - b.track.range_m for a, b in zip(clean, noisy, strict=True)]
    assert np.abs(errors_m[20:]).max() < 1.2  # unsmoothed, the pair's sigma would be 3 m
    assert noisy[-1].track.age_s == pytest.approx(29, abs=0.01)


@pytest.mark.parametrize(
    "change",
    [
        lambda seen: replace(seen, lost_lock=True),
        lambda seen: replace(seen, lock_time_s=0.5),
        lambda seen: replace(seen, half_cycle_state=seen.half_cycle_state + 1),
        lambda seen: replace(seen, carrier_cycles=None),
        lambda seen: replace(seen, carrier_cycles=seen.carrier_cycles + 500),
        lambda seen: replace(seen, pseudorange_m=seen.pseudorange_m + 40),
        lambda seen: seen if seen.signal[0] == "1" else None,
    ],
)
def test_smoothing_restarts(change):
    found = ranges_of_g07(lambda index, seen: change(seen) if index == 10 else seen)
    assert [formed.track.epochs for formed in found[9:11]] == [10, 1]


def test_smoothing_restarts_after_a_clock_reset_and_after_an_absence():
    reset = ranges_of_g07(change_epoch=lambda index, epoch: replace(epoch, clock_reset=index == 10))
    absent = ranges_of_g07(lambda index, seen: None if index == 9 else seen)
    assert reset[10].track.epochs == absent[10].track.epochs == 1


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda seen: seen, "G12"),
        (lambda seen: seen if seen.signal[0] == "2" else None, "G2"),
        (lambda seen: replace(seen, cn0_dbhz=20) if seen.signal[0] == "2" else seen, "G1"),
    ],
)
def test_the_best_usable_bands_are_chosen(change, name):
    assert ranges_of_g07(lambda _, seen: change(seen))[-1].recipe.combination.name == name


def test_the_pair_cancels_a_delay_that_goes_with_the_inverse_square_of_frequency():
    def delayed(_, seen):
        return replace(
            seen, pseudorange_m=seen.pseudorange_m + 10 * (1 if seen.signal[0] == "1" else (77 / 60) ** 2)
        )

    assert ranges_of_g07(delayed)[0].track.range_m == pytest.approx(
        ranges_of_g07()[0].track.range_m, abs=1e-6
    )


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"cn0_dbhz": 20}, "weak_signal"),
        ({"pseudorange_m": -2e11}, "implausible_range"),
        ({"signal": "5Q"}, "no_group_delay"),
    ],
)
def test_a_refused_satellite_says_why(fields, code):
    assert ranges_of_g07(lambda _, seen: replace(seen, **fields))[-1] == code
