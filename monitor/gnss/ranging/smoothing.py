"""Carrier smoothing of code ranges: the Hatch filter, and when it must start again."""

from msgspec import Struct

from drivers.records import Observation

LONGEST_LOCK_TIME_S = 64.0  # RAWX stops counting just above this
# Code further than this from its prediction, times the combination's noise gain, means a slip or a step.
_MAX_INNOVATION_M = 6.0


class Track(Struct, frozen=True, gc=False):
    """One satellite's filter after an epoch."""

    range_m: float
    carrier_m: float  # NaN if there is none
    age_s: float = 0.0
    epochs: int = 1


def kept_lock(before: Observation, now: Observation, elapsed_s: float) -> bool:
    if now.lost_lock or now.signal != before.signal or now.half_cycle_state != before.half_cycle_state:
        return False
    if now.lock_time_s is None or before.lock_time_s is None:
        return True
    lock_s = now.lock_time_s
    return lock_s >= before.lock_time_s and (lock_s >= LONGEST_LOCK_TIME_S or lock_s >= elapsed_s)


def smoothed(
    track: Track, code_m: float, carrier_m: float, elapsed_s: float, window_s: float, noise_gain: float
) -> Track:
    """The filter after one more epoch of unbroken lock."""
    if not 0 < elapsed_s <= window_s / 2:
        return Track(code_m, carrier_m)
    innovation_m = code_m - track.range_m - (carrier_m - track.carrier_m)
    if not abs(innovation_m) <= _MAX_INNOVATION_M * noise_gain:  # also without a carrier
        return Track(code_m, carrier_m)
    epochs = track.epochs + 1
    code_weight = max(1 / epochs, elapsed_s / window_s)
    range_m = code_m - (1 - code_weight) * innovation_m
    return Track(range_m, carrier_m, min(track.age_s + elapsed_s, window_s), epochs)
