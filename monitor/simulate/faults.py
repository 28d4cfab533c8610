"""Range faults added to measurements, real or simulated: the `--inject` option."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from msgspec.structs import replace

from drivers.errors import UsageError
from drivers.records import Observation, RawEpoch
from drivers.signals import Signals
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.systems import SYSTEMS, carrier_hz
from monitor.gnss.timescales import gps_seconds

_MAX_SIZE = 1e7  # metres, or metres a second: half the distance to a satellite
_MAX_TEXT_LENGTH = 100
# Time tags wander from the whole second by milliseconds, and "@30" should not miss the epoch at 29.999.
_TAG_TOLERANCE_S = 0.024
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_GRAMMAR = re.compile(
    rf"(?P<letter>[a-z])(?P<number>\d\d?)? *: *(?P<code>code-)?(?P<shape>step|ramp) *= *"
    rf"(?P<size>[+-]?{_NUMBER})(?: *@ *(?P<start>{_NUMBER})(?: *- *(?P<end>{_NUMBER}))?)?",
    re.ASCII | re.IGNORECASE,
)
_FORM = (
    "write SATELLITE:KIND=SIZE@START[-END], as in G05:step=150@30 or E:ramp=0.5@30-60; "
    "the kinds are step, ramp, code-step and code-ramp"
)


@dataclass(frozen=True)
class Injection:
    """One fault. Times are seconds after the first epoch; the end is not included."""

    target: str  # a satellite, or a system letter
    step_m: float = 0.0
    ramp_m_s: float = 0.0
    start_s: float = 0.0
    end_s: float = math.inf
    moves_carrier: bool = True

    def __str__(self) -> str:
        kind = f"ramp={self.ramp_m_s:g}" if self.ramp_m_s else f"step={self.step_m:g}"
        end = f"-{self.end_s:g}" if math.isfinite(self.end_s) else ""
        return f"{self.target}:{'' if self.moves_carrier else 'code-'}{kind}@{self.start_s:g}{end}"

    def active(self, elapsed_s: float) -> bool:
        return self.start_s <= elapsed_s + _TAG_TOLERANCE_S < self.end_s

    def share(self, satellite: str) -> float:
        """The part of the size that falls on a satellite."""
        if satellite == self.target:
            return 1.0
        if satellite[0] != self.target:
            return 0.0
        # Equal shares would vanish into the system's clock; these spread evenly from -1 to 1.
        return 2 * (int(satellite[1:]) * _GOLDEN_RATIO % 1) - 1

    def offset_m(self, elapsed_s: float) -> float:
        return self.step_m + self.ramp_m_s * max(0.0, elapsed_s - self.start_s)


def parse_injection(text: str) -> Injection:
    def refuse(cause: str) -> UsageError:
        return UsageError(f"--inject {text[:_MAX_TEXT_LENGTH]!r}: {cause}")

    match = _GRAMMAR.fullmatch(text.strip()) if len(text) <= _MAX_TEXT_LENGTH else None
    if match is None:
        raise refuse(_FORM)
    letter, number = match["letter"].upper(), match["number"]
    size, start_s = float(match["size"]), float(match["start"] or 0)
    end_s = float(match["end"] or math.inf)
    if letter not in SYSTEMS:
        raise refuse(f"the system letter must be one of {', '.join(SYSTEMS)}")
    if number and int(number) == 0:
        raise refuse("satellites are numbered from 01")
    if abs(size) > _MAX_SIZE:
        raise refuse(f"the size must be at most {_MAX_SIZE:,.0f}")
    if end_s <= start_s:
        raise refuse("the fault must end after it starts")
    is_ramp = match["shape"].lower() == "ramp"
    return Injection(
        target=letter + (number.zfill(2) if number else ""),
        step_m=0.0 if is_ramp else size,
        ramp_m_s=size if is_ramp else 0.0,
        start_s=start_s,
        end_s=end_s,
        moves_carrier=not match["code"],
    )


def _faulty(observation: Observation, injection: Injection, elapsed_s: float) -> Observation:
    share = injection.share(observation.satellite)
    offset_m = share * injection.offset_m(elapsed_s)
    carrier_cycles, doppler_hz = observation.carrier_cycles, observation.doppler_hz
    frequency_hz = carrier_hz(observation.satellite, observation.signal, observation.glonass_channel)
    if injection.moves_carrier and frequency_hz is not None:
        cycles_per_m = frequency_hz / SPEED_OF_LIGHT_M_S
        if carrier_cycles is not None:
            carrier_cycles += offset_m * cycles_per_m
        if doppler_hz is not None:
            doppler_hz -= share * injection.ramp_m_s * cycles_per_m
    return replace(
        observation,
        pseudorange_m=observation.pseudorange_m + offset_m,
        carrier_cycles=carrier_cycles,
        doppler_hz=doppler_hz,
    )


class Injector:
    """Adds faults to a stream of epochs. Faults on one satellite add up."""

    def __init__(self, injections: Iterable[Injection]) -> None:
        self._injections = tuple(injections)
        self._touched: set[Injection] = set()
        self._origin_gps_s: float | None = None
        self._dated = False
        self._elapsed_s = 0.0

    @property
    def unused(self) -> tuple[Injection, ...]:
        """The faults that have met no measurement so far."""
        return tuple(injection for injection in self._injections if injection not in self._touched)

    def apply(self, epoch: RawEpoch) -> RawEpoch:
        if not self._injections or not math.isfinite(epoch.tow_s):
            return epoch
        self._advance(epoch)
        observations = list(epoch.observations)
        for injection in self._injections:
            if not injection.active(self._elapsed_s):
                continue
            for index, observation in enumerate(observations):
                if observation.satellite.startswith(injection.target):
                    observations[index] = _faulty(observation, injection, self._elapsed_s)
                    self._touched.add(injection)
        return replace(epoch, signals=Signals.from_rows(observations))

    def _advance(self, epoch: RawEpoch) -> None:
        gps_s, dated = gps_seconds(epoch.week, epoch.tow_s), epoch.week > 0
        # The tag leaps by decades when the receiver learns the date; no time has passed for all that.
        if self._origin_gps_s is None or dated != self._dated:
            self._origin_gps_s = gps_s - self._elapsed_s
        self._dated = dated
        self._elapsed_s = gps_s - self._origin_gps_s
