"""What was heard of a stream, as lines under headings."""

from pyubx2 import UBX_MSGIDS

from drivers.diagnosis.base import BaseLimits, BaseSurvey, baseline_m
from drivers.diagnosis.findings import baud_needed
from drivers.diagnosis.survey import Survey
from drivers.wire.ubx.identity import Identity

_SYSTEM_NAMES = {
    "G": "GPS",
    "E": "Galileo",
    "C": "BeiDou",
    "R": "GLONASS",
    "J": "QZSS",
    "S": "SBAS",
    "I": "NavIC",
}
# Of a long list only the commonest are worth a line, but these always are.
_MAX_KINDS = 12
_USED_KINDS = (
    "RXM-RAWX",
    "RXM-RAW",
    "RXM-SFRBX",
    "RXM-SFRB",
    "NAV-PVT",
    "GGA",
    "SEC-SIG",
    "MON-RF",
    "MON-HW",
)


def stream_facts(survey: Survey) -> dict[str, str]:
    facts = {"Receiver": "not named" if survey.identity == Identity() else str(survey.identity)}
    if survey.counts.frames:
        facts["Messages"] = _messages(survey)
    if survey.epochs:
        facts["Epochs"] = _epochs(survey)
    if survey.signals:
        facts["Signals"] = _signals(survey)
    if survey.galileo_pages or "RXM-RAWX" in survey.counts.frames or "RXM-RAW" in survey.counts.frames:
        facts["OSNMA"] = _osnma(survey)
    if survey.base_epochs:
        facts["Base"] = f"recorded with it, {survey.base_epochs:,} epochs"
    # What is left of a damaged stream would understate the need.
    if (rate := survey.bytes_per_s) and not survey.badly_damaged:
        needed = baud_needed(rate)
        facts["Data rate"] = f"{rate:,.0f} bytes a second, which needs USB" + (
            f" or {needed} baud" if needed else ""
        )
    facts["Damage"] = (
        f"frames: {survey.counts.damaged_frames:,}; stray bytes: {survey.counts.skipped_bytes:,}"
    )
    return facts


def base_facts(survey: BaseSurvey, rover: Survey, limits: BaseLimits) -> dict[str, str]:
    facts = {"  Sends": _messages(survey.stream)} if survey.stream.counts.frames else {}
    if not survey.stream.epochs:
        return facts
    facts |= {"  Epochs": _epochs(survey.stream), "  Signals": _signals(survey.stream)}
    if place := survey.place:
        facts["  Station"] = f"{place.station}, at ECEF " + ", ".join(f"{each:.3f}" for each in place.ecef_m)
    if survey.age_s is not None:
        facts["  Age"] = f"{max(survey.age_s, 0):,.1f} s behind the receiver's data as it arrives"
    if (far_m := baseline_m(survey, rover, limits)) is not None:
        facts["  Baseline"] = f"{far_m:.0f} m" if far_m < 1000 else f"{far_m / 1000:,.1f} km"
    elif rover.epochs:
        facts["  Baseline"] = "unknown without the base's place and the receiver's own fix"
    return facts


def _epochs(survey: Survey) -> str:
    pace = f", one every {survey.interval_s:g} s" if survey.interval_s else ""
    return f"{survey.epochs:,}{pace}, with up to {survey.most_satellites} satellites"


def _signals(survey: Survey) -> str:
    tracked = ((name, survey.signals.get(letter)) for letter, name in _SYSTEM_NAMES.items())
    return "; ".join(f"{name} {' '.join(sorted(codes))}" for name, codes in tracked if codes)


def _osnma(survey: Survey) -> str:
    if survey.osnma_satellites:
        return f"data arrive from {', '.join(sorted(survey.osnma_satellites))}"
    if survey.galileo_pages:
        return (
            f"no data in {survey.galileo_pages:,} Galileo E1 pages; only some satellites send them at a time"
        )
    return "no data, as no Galileo E1 pages arrive; they need Galileo and RXM-SFRBX turned on"


def _messages(survey: Survey) -> str:
    frames = survey.counts.frames
    kinds = [kind for kind in _USED_KINDS if kind in frames]
    kinds += [kind for kind, _ in frames.most_common() if kind not in kinds]
    more = f" and {len(kinds) - _MAX_KINDS} more kinds" if len(kinds) > _MAX_KINDS else ""
    return ", ".join(f"{_long_name(kind)} ({frames[kind]:,})" for kind in kinds[:_MAX_KINDS]) + more


def _long_name(kind: str) -> str:
    """NAV-CLOCK for UBX-01-22."""
    if not kind.startswith("UBX-"):
        return kind
    return str(UBX_MSGIDS.get(bytes.fromhex(kind[4:].replace("-", "")), kind))
