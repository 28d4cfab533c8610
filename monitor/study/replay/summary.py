"""What a replay found, in words and figures, for the terminal and the page alike."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, get_args

from drivers.wire.framing import Counts
from monitor.engine.report.messages import EpochState, Report
from monitor.engine.report.reasons import NO_EPHEMERIS
from monitor.engine.report.wording import AUTHENTICATION_WORDS, SIGN_WORDS
from monitor.gnss.systems import SYSTEMS
from monitor.study.replay.tally import Tally

DISTANCE_COLUMNS = ("median", "95%", "max")


class Fact(NamedTuple):
    label: str  # empty where a fact continues the one before
    text: str


class DistanceRow(NamedTuple):
    label: str
    cells: tuple[str, ...]  # DISTANCE_COLUMNS for horizontal, then for vertical


class Summary(NamedTuple):
    facts: list[Fact]
    distances: list[DistanceRow]
    advice: list[str]


def summarise(tally: Tally, counts: Counts, notes: Sequence[str], *, preloaded: bool) -> Summary:
    facts = [
        *_overview(tally),
        *_base(tally),
        *_labelled("Not usable", _reasons(tally)),
        *_labelled("Alerts", _alerts(tally)),
        *_labelled("Signs", _signs(tally)),
        *_labelled("OSNMA", _authentication(tally)),
        Fact(
            "Excluded",
            ", ".join(f"{name} in {_some(n, 'epoch')}" for name, n in sorted(tally.excluded.items()))
            or "none",
        ),
        Fact("Damage", _damage(counts)),
        *(Fact("", note) for note in notes),
        *_misleading(tally),
    ]
    return Summary(facts, list(_distances(tally)), list(_advice(tally, counts, preloaded)))


def share_text(part: int, whole: int) -> str:
    """Rounded down, so that only all of them make 100%."""
    return f"{math.floor(10_000 * part / whole) / 100:g}%"


def _some(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _labelled(label: str, texts: Iterator[str]) -> Iterator[Fact]:
    yield Fact(label, next(texts, "none"))
    yield from (Fact("", text) for text in texts)


def _method(report: Report) -> str:
    limits = (
        f"{limit_m:g} m {axis}" if limit_m else f"no {axis} limit"
        for axis, limit_m in (
            ("horizontal", report.limits.horizontal_m),
            ("vertical", report.limits.vertical_m),
        )
    )
    return f"{report.method}; alert limits: {', '.join(limits)}"


def _overview(tally: Tally) -> Iterator[Fact]:
    span = f", from {tally.first_time} to {tally.last_time}" if tally.first_time else ", none with a date"
    yield Fact("Epochs", f"{tally.epochs}{span}")
    if tally.last:
        yield Fact("Method", _method(tally.last))
    states = ((state, tally.states[state]) for state in get_args(EpochState))
    yield Fact(
        "States", ", ".join(f"{state} {n} ({share_text(n, tally.epochs)})" for state, n in states if n)
    )
    yield Fact("Protected", f"{tally.protected} ({share_text(tally.protected, tally.epochs)}) have a level")
    if tally.protected:
        means = {
            system.name: sum(n for name, n in tally.used.items() if name[0] == letter) / tally.protected
            for letter, system in SYSTEMS.items()
        }
        systems = ", ".join(f"{name} {mean:.1f}" for name, mean in means.items() if mean)
        yield Fact("Satellites", f"{sum(means.values()):.1f} used on average: {systems}")


def _reasons(tally: Tally) -> Iterator[str]:
    for (state, code), count in tally.reasons.most_common():
        yield f"{count} {state} ({code}), last: {tally.reason_texts[state, code]}"


def _alerts(tally: Tally) -> Iterator[str]:
    for kind, alert in tally.first_alerts.items():
        yield f"{tally.alerts[kind]} {kind}{_first_at(alert.time)}: {alert.message}"


def _first_at(time: str | None) -> str:
    return f", first at {time}" if time else ""


def _signs(tally: Tally) -> Iterator[str]:
    for sign, time in tally.signs.first_time.items():
        yield f"{SIGN_WORDS[sign]} ({sign}): {_some(tally.signs.epochs[sign], 'epoch')}{_first_at(time)}"


def _authentication(tally: Tally) -> Iterator[str]:
    for state, time in tally.authentication.first_time.items():
        count, message = tally.authentication.epochs[state], tally.authentication_messages.get(state)
        extent = "" if count == tally.epochs else f": {_some(count, 'epoch')}{_first_at(time)}"
        yield f"{AUTHENTICATION_WORDS[state]}{extent}" + (f". {message}" if message else "")


def _length_text(length_m: float) -> str:
    return f"{length_m / 1000:.2f} km" if length_m >= 1000 else f"{length_m:.{int(length_m < 100)}f} m"


def _base(tally: Tally) -> Iterator[Fact]:
    base = tally.base
    if not (used := base.kinds.total()):
        return
    stations = f"{', '.join(base.stations)}, " if base.stations else ""
    kinds = ", ".join(f"{kind} {count}" for kind, count in base.kinds.most_common())
    yield Fact(
        "Base", f"{stations}used in {_some(used, 'epoch')} ({share_text(used, tally.epochs)}): {kinds}"
    )
    baseline = " to ".join(dict.fromkeys(map(_length_text, (base.shortest_m, base.longest_m))))
    age = f"median age {base.ages_s.percentile(50):.1f} s, at most {base.ages_s.maximum:.1f} s"
    window = f"; carrier window up to {base.longest_window_s:.0f} s" if base.longest_window_s else ""
    yield Fact("", f"baseline {baseline}; {age}{window}")
    yield Fact("", "positions and levels are relative to the base's stated place")


def _damage(counts: Counts) -> str:
    kinds = {
        "damaged frame": counts.damaged_frames,
        "skipped byte": counts.skipped_bytes,
        "damaged file": counts.damaged_files,
    }
    return ", ".join(_some(count, noun) for noun, count in kinds.items() if count) or "none"


def _misleading(tally: Tally) -> Iterator[Fact]:
    if tally.errors.horizontal.count:
        yield Fact(
            "Misleading",
            f"{_some(tally.misleading, 'epoch')} with an error above its level"
            + (f", {tally.hazardous} of them usable and beyond an alert limit" if tally.misleading else "")
            + f"; the worst error is {tally.worst_error_to_level:.0%} of its level",
        )


def _distances(tally: Tally) -> Iterator[DistanceRow]:
    by_base = {"- with the base": tally.base.levels, "- without it": tally.levels_without_base}
    rows = {
        "Protection level": tally.levels,
        **(by_base if all(each.horizontal.count for each in by_base.values()) else {}),
        "Least-squares level": tally.least_squares_levels,
        "Error": tally.errors,
        "Error without a level": tally.unbounded_errors,
    }
    for label, distances in rows.items():
        if distances.horizontal.count:
            axes = (distances.horizontal, distances.vertical)
            values_m = (m for each in axes for m in (each.percentile(50), each.percentile(95), each.maximum))
            yield DistanceRow(label, tuple(f"{m:.2f}" if m < 1000 else f"{m:.0f}" for m in values_m))


def _advice(tally: Tally, counts: Counts, preloaded: bool) -> Iterator[str]:
    if not tally.protected and tally.reasons:
        ((cause, _),) = tally.reasons.most_common(1)
        yield f"No epoch has a level. The most common cause: {tally.reason_texts[cause]}"
    if tally.states["no_fix"] + tally.states["unmonitored"] > tally.epochs / 10:
        has_frames = counts.frames["RXM-SFRBX"] or counts.frames["RXM-SFRB"]
        if has_frames and not preloaded:
            yield "Ephemerides take half a minute or more to arrive: --preload reads them all first."
        elif tally.reasons[NO_EPHEMERIS.state, NO_EPHEMERIS.code] > tally.epochs / 10:
            yield "The logs lack ephemerides: add a RINEX navigation file of that day with --nav FILE."
    if tally.states["limit_exceeded"] > tally.epochs / 2:
        yield "Most levels are above an alert limit. If the application can bear more, set --hal and --val."
    if tally.misleading:
        yield "Errors are above their levels: check that --truth is right, with an ellipsoidal height."
