"""What an observation file's header says of its records (RINEX 3.05, table A2)."""

from collections.abc import Mapping
from typing import NamedTuple

from drivers.files.rinex.header import SATELLITES, label

# System letter, then band digit, then attribute letters with the most wanted first.
Wanted = Mapping[str, Mapping[str, str]]

FIELD_WIDTH = 16
VALUE_WIDTH = 14
FIRST_FIELD = 3
_OWN_TIME_SYSTEMS = {"R": "GLO", "C": "BDT"}
# GPS time less each system's. "GLO" is UTC, whose offset is the leap seconds.
_TIME_OFFSETS_S = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": 14, "BDS": 14}


class Signal(NamedTuple):
    """Where one signal's values stand in a line; None for those that the file does not have."""

    name: str
    code: slice
    carrier: slice | None
    doppler: slice | None
    strength: slice | None
    scales: tuple[int, ...] | None  # divisors of those four, unless all are 1


class Layout:
    """The header as it stands now: an event record may bring new header lines."""

    def __init__(self, version: float, system: str, wanted: Wanted | None) -> None:
        # For each system, groups of signals of which a satellite hands on the first that it has.
        self.choices: dict[str, list[list[Signal]]] = {}
        self.glonass_channels: dict[str, int] = {}
        self.leap_s: int | None = None
        self._time_system = _OWN_TIME_SYSTEMS.get(system, "GPS")
        self._version = version
        self._wanted = wanted
        self._types: dict[str, list[str]] = {}
        self._scales: dict[tuple[str, str], int] = {}

    @property
    def time_offset_s(self) -> int:
        """What to add to an epoch's date to have GPS time."""
        return _TIME_OFFSETS_S.get(self._time_system, self.leap_s or 0)

    def update(self, lines: list[str]) -> None:
        """Raises ValueError, with words for the user, if a line that matters is malformed."""
        readers = {
            "SYS / # / OBS TYPES": self._read_types,
            "SYS / SCALE FACTOR": self._read_scale,
            "GLONASS SLOT / FRQ #": self._read_channels,
            "LEAP SECONDS": self._read_leap_seconds,
            "TIME OF FIRST OBS": self._read_time_system,
        }
        for name, text in _joined(lines):
            try:
                if name in readers:
                    readers[name](text)
            except (ValueError, KeyError):
                raise ValueError(f"its header line {name} is malformed") from None
        if not self._types:
            raise ValueError("its header has no line SYS / # / OBS TYPES")
        if self._time_system == "GLO" and self.leap_s is None:
            raise ValueError("its epochs are in UTC, and its header has no line LEAP SECONDS")
        self.choices = {system: self._choices(system) for system in self._types}

    def _read_types(self, text: str) -> None:
        types = text[6:].split()
        if len(types) != int(text[1:6]) or any(len(name) not in (2, 3) for name in types):
            raise ValueError
        self._types[text[0]] = types

    def _read_scale(self, text: str) -> None:
        factor = int(text[1:6])
        if factor not in (1, 10, 100, 1000):
            raise ValueError
        for name in text[10:].split() or ["all"]:
            self._scales[text[0], name] = factor

    def _read_channels(self, text: str) -> None:
        for row in range(0, len(text), 60):
            for start in range(row + 4, row + 60, 7):
                if (
                    text[start : start + 3].strip()
                    and -7 <= (channel := int(text[start + 3 : start + 6])) <= 6
                ):
                    self.glonass_channels[SATELLITES[text[start : start + 3]]] = channel

    def _read_leap_seconds(self, text: str) -> None:
        # Writers that do not know the count put a blank or zero.
        if leap_s := int(text[:6].strip() or 0):
            self.leap_s = leap_s + _TIME_OFFSETS_S.get(text[24:27], 0)
            if not 0 < self.leap_s < 128:
                raise ValueError

    def _read_time_system(self, text: str) -> None:
        self._time_system = text[48:51].strip() or self._time_system
        if self._time_system not in (*_TIME_OFFSETS_S, "GLO"):
            raise ValueError

    def _choices(self, system: str) -> list[list[Signal]]:
        codes = [name[1:] for name in self._types[system] if name[0] == "C" and len(name) == 3]
        signals = {signal.name: signal for signal in (self._signal(system, code) for code in codes)}
        if self._wanted is None:
            return [[signal] for signal in signals.values()]
        if system not in self._wanted:
            # One signal is enough for the engine to say that the satellite is unused.
            return [list(signals.values())]
        return [
            [signals[band + attribute] for attribute in attributes if band + attribute in signals]
            for band, attributes in self._wanted[system].items()
        ]

    def _signal(self, system: str, code: str) -> Signal:
        starts = {name: FIRST_FIELD + FIELD_WIDTH * index for index, name in enumerate(self._types[system])}
        fields = {name: slice(start, start + VALUE_WIDTH) for name, start in starts.items()}
        # A code without a carrier of its own, as C1W often is, is smoothed with another of its band.
        carriers = [name[1:] for name in fields if name[:2] == "L" + code[0]]
        carrier = code if code in carriers or not carriers else carriers[0]
        names = "C" + code, "L" + carrier, "D" + code, "S" + code
        scales = tuple(
            self._scales.get((system, name), self._scales.get((system, "all"), 1)) for name in names
        )
        # Version 3.02 alone called BeiDou's B1I band 1, which later went to B1C. B1C has no I or Q.
        b1i = system == "C" and (code in ("1I", "1Q") or (code == "1X" and self._version < 3.035))
        return Signal(
            "2" + code[1] if b1i else code,
            fields["C" + code],
            fields.get("L" + carrier),
            fields.get("D" + code),
            fields.get("S" + code),
            scales if max(scales) > 1 else None,
        )


def _joined(lines: list[str]) -> list[tuple[str, str]]:
    """Each label with its text, continuation lines added."""
    continued = ("SYS / # / OBS TYPES", "SYS / SCALE FACTOR", "GLONASS SLOT / FRQ #")
    entries: list[tuple[str, str]] = []
    for line in lines:
        name, text = label(line), line[:60]
        if name in continued and entries and entries[-1][0] == name and not text[:3].strip():
            text = entries.pop()[1] + text
        entries.append((name, text))
    return entries
