"""One look at a receiver or a log, for `raimd doctor`."""

import asyncio
from dataclasses import dataclass, field
from pathlib import Path

from pyubx2 import UBX_MSGIDS

from drivers.diagnosis.findings import Finding, baud_needed, line_findings, stream_findings
from drivers.diagnosis.host import host_findings, is_receivers_own_usb
from drivers.diagnosis.listening import BAUDS, Hearing, find_baud, listen
from drivers.diagnosis.survey import Survey
from drivers.files.logs import LogReader
from drivers.sources import GpsdSource, SerialSource, TcpSource, parse_source
from drivers.sources.holders import holders_of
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


@dataclass
class Examination:
    facts: dict[str, str] = field(default_factory=dict)  # by heading
    findings: list[Finding] = field(default_factory=list)
    command: list[str] = field(default_factory=list)  # that would use this source

    @property
    def fit(self) -> bool:
        return not any(finding.fatal for finding in self.findings)


def examine(source_text: str, baud: int | None) -> Examination:
    """`baud` is the first rate to try; for a log, the rate of the line that is to carry such a stream."""
    source = parse_source(source_text, BAUDS[0] if baud is None else baud)
    if not isinstance(source, SerialSource):
        return asyncio.run(_examine_network(source))
    path = Path(source.device)
    if path.is_char_device() or (source.device.startswith("/dev/") and not path.exists()):
        return asyncio.run(_examine_serial(source))
    return _examine_log(source_text, baud)


def _examine_log(path: str, baud: int | None) -> Examination:
    survey = Survey()
    reader = LogReader([path], on_frame=survey.on_frame)
    for record in reader:
        survey.on_record(record)
    survey.counts = reader.counts
    findings = [Finding(note, "all before the damage can be used", fatal=False) for note in reader.notes]
    findings += stream_findings(survey)
    if baud:
        findings += line_findings(survey, baud)
    return Examination({"Log": path, **_facts(survey)}, findings, ["raimd", "replay", path])


async def _examine_network(source: TcpSource | GpsdSource) -> Examination:
    async with await source.open() as link:
        hearing = await listen(link)
    findings = _live_findings(hearing)
    if not source.writable and any("--configure" in finding.cure and finding.fatal for finding in findings):
        cure = "use gpsd's own tool: `ubxtool -P 27 -e RAWX` and `ubxtool -P 27 -e SFRBX`"
        findings.append(Finding("raimd cannot configure a receiver through gpsd", cure, fatal=False))
    return Examination(
        {"Source": str(source), **_facts(hearing.survey)}, findings, ["raimd", "run", str(source)]
    )


async def _examine_serial(source: SerialSource) -> Examination:
    result = Examination({"Device": source.device}, command=["raimd", "run", source.device])
    async with await source.open() as link:
        on_usb = is_receivers_own_usb(source.device)
        baud, heard = (source.baud, b"") if on_usb else await find_baud(link, source.baud)
        hearing = await listen(link, heard) if baud else None
    if baud and hearing:
        result.facts["Line"] = "USB, where the baud rate does not matter" if on_usb else f"{baud} baud"
        result.facts |= _facts(hearing.survey)
        result.findings += _live_findings(hearing)
        if not on_usb:
            result.findings += line_findings(hearing.survey, baud, hearing.bytes_per_s)
            result.command += ["--baud", str(baud)]
    else:
        result.findings.append(_no_rate_found(bool(heard)))
    if not result.fit:
        # Having the port open does no harm, so other programs are suspects only when something is wrong.
        for holder in holders_of(source.device)[:3]:
            result.findings.append(Finding(f"{holder} also has the device open", holder.cure, fatal=False))
    result.findings += host_findings(source.device)
    return result


def _no_rate_found(noise: bool) -> Finding:
    rates = f"any baud rate from {min(BAUDS)} to {max(BAUDS)}"
    if noise:
        cure = "check that this is the receiver and that it shares a ground; give an unusual rate with --baud"
        return Finding(f"bytes arrive, but no UBX or NMEA at {rates}", cure)
    return Finding(
        f"nothing arrives at {rates}", "check the receiver's power, and that its TX goes to RX here"
    )


def _live_findings(hearing: Hearing) -> list[Finding]:
    findings = list(stream_findings(hearing.survey))
    if hearing.link_closed:
        findings.append(
            Finding("the connection ended by itself", "check the cable, the power and any server")
        )
    return findings


def _facts(survey: Survey) -> dict[str, str]:
    facts = {"Receiver": "not named" if survey.identity == Identity() else str(survey.identity)}
    if survey.counts.frames:
        facts["Messages"] = _messages(survey)
    if survey.epochs:
        pace = f", one every {survey.interval_s:g} s" if survey.interval_s else ""
        facts["Epochs"] = f"{survey.epochs:,}{pace}, with up to {survey.most_satellites} satellites"
    if survey.signals:
        tracked = (
            (name, survey.signals[letter])
            for letter, name in _SYSTEM_NAMES.items()
            if letter in survey.signals
        )
        facts["Signals"] = "; ".join(f"{name} {' '.join(sorted(signals))}" for name, signals in tracked)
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
