"""What held when: bars along the time axis for states, exclusions, the base, authentication and signs."""

from collections.abc import Iterable
from typing import NamedTuple, get_args

from matplotlib.axes import Axes

from monitor.engine.report.messages import EpochState
from monitor.engine.report.wording import AUTHENTICATION_WORDS, SIGN_WORDS
from monitor.gnss.systems import SYSTEMS
from monitor.study.replay.page.history import Condition, Stretch
from monitor.study.replay.page.time_axis import TimeAxis
from monitor.study.replay.style import COLOURS, STATE_COLOURS

_MAX_EXCLUSION_ROWS = 12
_AUTHENTICATION_COLOURS = {
    "authenticated": STATE_COLOURS["ok"],
    "pending": COLOURS["least squares"],
    "absent": STATE_COLOURS["no_fix"],
    "failed": STATE_COLOURS["fault"],
}
# Words and colour, in the order of the rows.
_CONDITIONS = {
    Condition("base", "carrier"): ("with the base's code and carrier", COLOURS["level"]),
    Condition("base", "code"): ("with the base's code", "#56b4e9"),
    **{
        Condition("authentication", state): (words, _AUTHENTICATION_COLOURS[state])
        for state, words in AUTHENTICATION_WORDS.items()
        if state != "off"
    },
    **{
        Condition("sign", sign): (f"Sign: {words}", STATE_COLOURS["limit_exceeded"])
        for sign, words in SIGN_WORDS.items()
    },
}


class Row(NamedTuple):
    label: str
    colour: str
    held: list[bool]  # in each stretch


def state_rows(stretches: list[Stretch]) -> list[Row]:
    marks = set().union(*(stretch.marks for stretch in stretches))
    rows: dict[str, set[str]] = {state: {state} for state in get_args(EpochState) if state in marks}
    satellites = sorted(marks - set(rows))
    for name in satellites:
        shown_as = name if len(satellites) <= _MAX_EXCLUSION_ROWS else f"some of {SYSTEMS[name[0]].name}"
        rows.setdefault(f"{shown_as} excluded", set()).add(name)
    return [
        Row(label, STATE_COLOURS.get(label, COLOURS["excluded"]), [bool(shown & s.marks) for s in stretches])
        for label, shown in rows.items()
    ]


def condition_rows(stretches: list[Stretch]) -> list[Row]:
    rows = (
        Row(words, colour, [condition in stretch.conditions for stretch in stretches])
        for condition, (words, colour) in _CONDITIONS.items()
    )
    return [row for row in rows if any(row.held)]


def _bars(time: TimeAxis, held: Iterable[bool]) -> list[tuple[float, float]]:
    """The start and the length of each unbroken run."""
    runs: list[tuple[float, float]] = []
    for is_held, start, end in zip(held, time.starts, time.ends, strict=True):
        if is_held:
            runs.append((runs.pop()[0] if runs and runs[-1][1] == start else start, end))
    return [(start, end - start) for start, end in runs]


def draw_rows(axes: Axes, time: TimeAxis, rows: list[Row], *, in_words: bool = False) -> None:
    """Words are too long for the margin, so they stand above their bars."""
    for index, (label, colour, held) in enumerate(rows):
        extent = (index + 0.1, 0.25) if in_words else (index - 0.35, 0.7)
        # The outline keeps a single epoch of a long log visible.
        axes.broken_barh(_bars(time, held), extent, color=colour, lw=0.8)
        if in_words:
            axes.axhline(index + 0.225, color=COLOURS["unused"], linewidth=0.5, zorder=0)
            axes.text(0.004, index - 0.05, label, transform=axes.get_yaxis_transform(), fontsize="small")
    labels = [] if in_words else [row.label for row in rows]
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(visible=False, axis="y")
