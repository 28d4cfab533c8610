"""Levels, errors, satellites and states over time."""

from typing import get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from monitor.engine.report.messages import EpochState, Report
from monitor.gnss.constants import Floats
from monitor.gnss.timescales import DAY_S, utc_from_gps
from monitor.study.replay.page.history import History, Stretch
from monitor.study.replay.style import COLOURS, STATE_COLOURS, plain_logarithmic

_MAX_EXCLUSION_ROWS = 12
# For ticks that are years, months, days, hours, minutes and seconds apart.
_TICKS = ["%Y", "%Y-%m", "%m-%d", "%H:%M", "%H:%M", "%H:%M:%S"]
_TICKS_AT_ZERO = [*_TICKS[:3], "%m-%d", *_TICKS[4:]]
_CORNERS = ["", "", "%Y", *["%Y-%m-%d"] * 3]
_GAP_STEPS = 5  # a pause of this many usual steps breaks a line
_LINEAR_UP_TO = 4  # times the usual level; a wider range is drawn on a logarithmic axis


class _TimeAxis:
    """UTC where time runs forward; otherwise the number of the epoch."""

    def __init__(self, history: History) -> None:
        dated = [stretch for stretch in history.stretches if stretch.gps_s]
        self.is_utc = history.time_runs_forward and len(dated) == len(history.stretches) > 1
        self.stretches = history.stretches
        if self.is_utc:
            spans_s = np.array([stretch.gps_s for stretch in dated])
            spans = date2num(utc_from_gps(spans_s[0, 0])) + (spans_s - spans_s[0, 0]) / DAY_S  # type: ignore[no-untyped-call]
            step = np.median(spans[1:, 0] - spans[:-1, 1])
        else:
            spans, step = np.array([(s.first_epoch, s.first_epoch + s.epochs - 1) for s in self.stretches]), 1
        starts, ends = spans[:, 0].astype(float), spans[:, 1] + step
        is_close = starts[1:] - ends[:-1] < _GAP_STEPS * step
        ends[:-1] = np.where(is_close, starts[1:], ends[:-1])
        self.starts, self.ends = starts, ends
        self._gaps = 2 * np.flatnonzero(~is_close) + 2
        self.x = self._broken(np.column_stack([starts, ends]).ravel())

    def _broken(self, values: Floats) -> Floats:
        return np.insert(values, self._gaps, np.nan)

    def extents(self, key: tuple[str, str]) -> Floats:
        return np.array(
            [stretch.series.get(key, (np.nan, np.nan)) for stretch in self.stretches], dtype=float
        )

    def steps(self, key: tuple[str, str]) -> tuple[Floats, Floats]:
        """The least and the most of each stretch, to draw against `x`."""
        least, most = np.repeat(self.extents(key), 2, axis=0).T
        return self._broken(least), self._broken(most)

    def label(self, axes: Axes) -> None:
        axes.set_xlim(self.starts[0], self.ends[-1])
        axes.set_xlabel(
            "UTC" if self.is_utc else "epoch (the log's time is unknown in places, or runs backwards)"
        )
        if self.is_utc:
            locator = AutoDateLocator()  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            formats = {"formats": _TICKS, "zero_formats": _TICKS_AT_ZERO, "offset_formats": _CORNERS}
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, **formats))  # type: ignore[no-untyped-call]


def _draw_range(axes: Axes, time: _TimeAxis, key: tuple[str, str], label: str, *, shade: bool = True) -> None:
    least, most = time.steps(key)
    if np.isnan(most).all():
        return
    axes.plot(time.x, most, color=COLOURS[key[0]], linewidth=1.1, label=label)
    if shade and (least < most).any():
        axes.fill_between(time.x, least, most, color=COLOURS[key[0]], alpha=0.3, linewidth=0, rasterized=True)


def _draw_levels(axes: Axes, time: _TimeAxis, axis: str, report: Report) -> None:
    _draw_range(axes, time, ("least squares", axis), "least-squares level")
    _draw_range(axes, time, ("level", axis), f"{report.method} level")
    _draw_range(axes, time, ("error", axis), "error", shade=False)
    _draw_range(axes, time, ("unbounded error", axis), "error without a level", shade=False)
    if (misleading := time.extents(("misleading", axis))[:, 1])[np.isfinite(misleading)].size:
        middles = (time.starts + time.ends) / 2
        axes.plot(middles, misleading, "x", color=COLOURS["misleading"], label="error above its level")
    if limit_m := getattr(report.limits, f"{axis}_m"):
        axes.axhline(limit_m, color=COLOURS["limit"], linestyle="--", linewidth=1, label="alert limit")
    levels = time.extents(("level", axis))[:, 1]
    if np.isnan(levels).all():
        axes.text(0.5, 0.5, "no epoch has a level", transform=axes.transAxes, ha="center")
    usual_m = np.nanmedian(levels) if np.isfinite(levels).any() else limit_m or np.inf
    if axes.dataLim.y1 > _LINEAR_UP_TO * usual_m:
        top_m = 1.5 * axes.dataLim.y1
        plain_logarithmic(axes, "y")
        axes.set_ylim(0.1, top_m)
    else:
        axes.set_ylim(0, 1.08 * max(axes.dataLim.y1, 1))
    axes.set_ylabel(f"{axis}, m")


def _mark_rows(stretches: list[Stretch]) -> dict[str, set[str]]:
    """For each row of the strip, the marks that it shows."""
    marks = set().union(*(stretch.marks for stretch in stretches))
    rows = {state: {state} for state in get_args(EpochState) if state in marks}
    satellites = sorted(marks - set(rows))
    rows |= {f"{name} excluded": {name} for name in satellites[:_MAX_EXCLUSION_ROWS]}
    if others := satellites[_MAX_EXCLUSION_ROWS:]:
        rows[f"{len(others)} more excluded"] = set(others)
    return rows


def _draw_marks(axes: Axes, time: _TimeAxis, rows: dict[str, set[str]]) -> None:
    for row, (label, marks) in enumerate(rows.items()):
        bars: list[tuple[float, float]] = []
        for stretch, start, end in zip(time.stretches, time.starts, time.ends, strict=True):
            if marks & stretch.marks:
                bars.append((bars.pop()[0] if bars and bars[-1][1] == start else start, end))
        colour = STATE_COLOURS.get(label, COLOURS["excluded"])
        # The outline keeps a single epoch of a long log visible.
        axes.broken_barh(
            [(start, end - start) for start, end in bars], (row - 0.35, 0.7), color=colour, lw=0.8
        )
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(visible=False, axis="y")


def time_chart(history: History, report: Report) -> Figure:
    time, rows = _TimeAxis(history), _mark_rows(history.stretches)
    heights = (2.2, 2.2, 0.9, 0.15 + 0.2 * len(rows))
    figure = Figure((11, sum(heights) + 1), layout="constrained")
    horizontal, vertical, satellites, marks = figure.subplots(4, sharex=True, height_ratios=heights)
    _draw_levels(horizontal, time, "horizontal", report)
    _draw_levels(vertical, time, "vertical", report)
    legend = {line.get_label(): line for axes in (horizontal, vertical) for line in axes.get_lines()}
    if legend:
        figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=len(legend))
    _draw_range(satellites, time, ("satellites", ""), "")
    satellites.set(ylabel="satellites", ylim=(0, 1.1 * satellites.dataLim.y1 + 1))
    satellites.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    _draw_marks(marks, time, rows)
    time.label(marks)
    return figure
