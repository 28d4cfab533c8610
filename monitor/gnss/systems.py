"""The satellite systems and their signals, as data."""

from collections.abc import Mapping
from dataclasses import dataclass

L1_HZ = 1_575_420_000.0


@dataclass(frozen=True)
class Band:
    name: str
    frequency_hz: float
    attributes: str  # RINEX attribute letters, most wanted first
    channel_step_hz: float = 0.0  # GLONASS gives each satellite its own frequency

    def carrier_hz(self, glonass_channel: int | None) -> float:
        return self.frequency_hz + self.channel_step_hz * (glonass_channel or 0)


@dataclass(frozen=True)
class System:
    letter: str
    name: str
    bands: Mapping[str, Band]  # by RINEX band digit
    combinations: tuple[str, ...]  # band digits that make one range, most wanted first


_L1, _L2, _L5 = L1_HZ, 1_227_600_000.0, 1_176_450_000.0
_E5B = 1_207_140_000.0

SYSTEMS: Mapping[str, System] = {
    system.letter: system
    for system in (
        System(
            "G",
            "GPS",
            {"1": Band("L1", _L1, "WC"), "2": Band("L2", _L2, "WLXS"), "5": Band("L5", _L5, "QXI")},
            ("12", "15", "1", "2", "5"),
        ),
        System(
            "E",
            "Galileo",
            {"1": Band("E1", _L1, "CXB"), "7": Band("E5b", _E5B, "QXI"), "5": Band("E5a", _L5, "QXI")},
            ("17", "15", "1", "7", "5"),
        ),
        System(
            "C",
            "BeiDou",
            {
                "2": Band("B1I", 1_561_098_000.0, "IX"),
                "7": Band("B2I", _E5B, "IX"),
                "6": Band("B3I", 1_268_520_000.0, "IX"),
                "1": Band("B1C", _L1, "PXD"),
                "5": Band("B2a", _L5, "PXD"),
            },
            ("15", "26", "27", "25", "16", "2", "1", "6", "7", "5"),
        ),
        System(
            "R",
            "GLONASS",
            {"1": Band("L1", 1_602e6, "CP", 562_500.0), "2": Band("L2", 1_246e6, "CP", 437_500.0)},
            ("12", "1", "2"),
        ),
        System(
            "J",
            "QZSS",
            {"1": Band("L1", _L1, "CE"), "2": Band("L2", _L2, "LXS"), "5": Band("L5", _L5, "QXI")},
            ("12", "15", "1", "2", "5"),
        ),
    )
}


def carrier_hz(satellite: str, signal: str, glonass_channel: int | None = None) -> float | None:
    """The signal's frequency, or None for a system or band that raimd does not range on."""
    system = SYSTEMS.get(satellite[0])
    band = system.bands.get(signal[0]) if system else None
    return band.carrier_hz(glonass_channel) if band else None
