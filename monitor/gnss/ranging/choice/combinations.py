"""Which of a satellite's signals make its range, and with what coefficients."""

import math
from collections.abc import Sequence

from msgspec import Struct

from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.systems import L1_HZ, System


class Combination(Struct, frozen=True):
    """One band alone, or an ionosphere-free pair."""

    name: str  # system letter and band digits; ranges with the same name share a receiver clock
    signals: tuple[str, ...]
    coefficients: tuple[float, ...]
    wavelengths_m: tuple[float, ...]
    noise_gain: float
    ionosphere_scale: float  # the delay left in it, relative to L1


def combine(system: System, signals: Sequence[str], glonass_channel: int | None) -> Combination:
    hertz = [system.bands[signal[0]].carrier_hz(glonass_channel) for signal in signals]
    coefficients: tuple[float, ...] = (1.0,)
    ionosphere_scale = (L1_HZ / hertz[0]) ** 2
    if len(signals) == 2:
        ratio = (hertz[0] / hertz[1]) ** 2
        coefficients, ionosphere_scale = (ratio / (ratio - 1), -1 / (ratio - 1)), 0.0
    return Combination(
        system.letter + "".join(signal[0] for signal in signals),
        tuple(signals),
        coefficients,
        tuple(SPEED_OF_LIGHT_M_S / frequency_hz for frequency_hz in hertz),
        math.hypot(*coefficients),
        ionosphere_scale,
    )


def best_signals(system: System, available: Sequence[str]) -> tuple[str, ...]:
    """The most wanted combination among the available signals; empty if there is none."""
    by_band = {
        digit: digit + attribute
        for digit, band in system.bands.items()
        for attribute in reversed(band.attributes)
        if digit + attribute in available
    }
    digits = next((digits for digits in system.combinations if set(digits) <= by_band.keys()), "")
    return tuple(by_band[digit] for digit in digits)
