"""A replay's summary as text for a terminal."""

import textwrap
from collections.abc import Iterator

from drivers.host.terminal import printable
from monitor.study.replay.summary import DISTANCE_COLUMNS, DistanceRow, Summary

_WIDTH, _LABEL_WIDTH = 110, 14


def _table(rows: list[DistanceRow]) -> Iterator[str]:
    yield f"{'':22}{'horizontal, m':>27}{'vertical, m':>30}"
    for label, cells in (DistanceRow("", DISTANCE_COLUMNS * 2), *rows):
        horizontal, vertical = ("".join(f" {cell:>8}" for cell in half) for half in (cells[:3], cells[3:]))
        yield f"{label:22}{horizontal}   {vertical}"


def summary_text(summary: Summary) -> str:
    lines = [
        textwrap.fill(
            printable(text),
            _WIDTH,
            initial_indent=label.ljust(_LABEL_WIDTH),
            subsequent_indent=" " * (_LABEL_WIDTH + 2),
            break_on_hyphens=False,
            break_long_words=False,
        )
        for label, text in summary.facts
    ]
    if summary.distances:
        lines += ["", *_table(summary.distances)]
    if summary.advice:
        lines += [
            "",
            *(textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False) for text in summary.advice),
        ]
    return "\n".join(lines)
