"""Levels, errors, satellites, the base and states over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from monitor.engine.report.messages import Report
from monitor.study.replay.page.history import History
from monitor.study.replay.page.strips import condition_rows, draw_rows, state_rows
from monitor.study.replay.page.time_axis import TimeAxis
from monitor.study.replay.style import COLOURS, plain_logarithmic

_LINEAR_UP_TO = 4  # times the usual level; a wider range is drawn on a logarithmic axis


def _draw_range(axes: Axes, time: TimeAxis, key: tuple[str, str], label: str, *, shade: bool = True) -> None:
    least, most = time.steps(key)
    if np.isnan(most).all():
        return
    axes.plot(time.x, most, color=COLOURS[key[0]], linewidth=1.1, label=label)
    if shade and (least < most).any():
        axes.fill_between(time.x, least, most, color=COLOURS[key[0]], alpha=0.3, linewidth=0, rasterized=True)


def _draw_levels(axes: Axes, time: TimeAxis, axis: str, report: Report) -> None:
    _draw_range(axes, time, ("least squares", axis), "least-squares level")
    _draw_range(axes, time, ("level", axis), f"{report.method} level")
    _draw_range(axes, time, ("error", axis), "error", shade=False)
    _draw_range(axes, time, ("unbounded error", axis), "error without a level", shade=False)
    if (misleading := time.extents(("misleading", axis))[:, 1])[np.isfinite(misleading)].size:
        middles = (time.starts + time.ends) / 2
        axes.plot(middles, misleading, "x", color=COLOURS["misleading"], label="error above its level")
    levels, limit_m = time.extents(("level", axis))[:, 1], getattr(report.limits, f"{axis}_m")
    if limit_m and np.isfinite(levels).any() and limit_m > _LINEAR_UP_TO * axes.dataLim.y1:
        # Drawn to scale, it would press levels of a metre flat.
        axes.text(1, 1, f"alert limit: {limit_m:g} m", transform=axes.transAxes, ha="right", va="top")
    elif limit_m:
        axes.axhline(limit_m, color=COLOURS["limit"], linestyle="--", linewidth=1, label="alert limit")
    if np.isnan(levels).all():
        axes.text(0.5, 0.5, "no epoch has a level", transform=axes.transAxes, ha="center")
    usual_m = np.nanmedian(levels) if np.isfinite(levels).any() else limit_m or np.inf
    if axes.dataLim.y1 > _LINEAR_UP_TO * usual_m:
        top_m = 1.5 * axes.dataLim.y1
        plain_logarithmic(axes, "y")
        axes.set_ylim(max(0.01 if usual_m < 10 else 0.1, axes.dataLim.y0 / 3), top_m)
    else:
        axes.set_ylim(0, 1.08 * max(axes.dataLim.y1, 1))
    axes.set_ylabel(f"{axis}, m")


def _draw_from_zero(axes: Axes, time: TimeAxis, quantity: str, label: str) -> None:
    _draw_range(axes, time, (quantity, ""), "")
    axes.set(ylabel=label, ylim=(0, 1.1 * axes.dataLim.y1 + 1))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def time_chart(history: History, report: Report) -> Figure:
    time = TimeAxis(history)
    states, conditions = state_rows(history.stretches), condition_rows(history.stretches)
    quantities = {"satellites": "satellites"}
    if any(("age", "") in stretch.series for stretch in history.stretches):
        quantities |= {"age": "base's\nage, s", "baseline": "baseline,\nm"}
    heights = {"horizontal": 2.2, "vertical": 2.2, **dict.fromkeys(quantities, 0.8)}
    heights["states"] = 0.15 + 0.2 * len(states)
    if conditions:
        heights["conditions"] = 0.1 + 0.32 * len(conditions)
    figure = Figure((11, sum(heights.values()) + 1), layout="constrained")
    panels = figure.subplot_mosaic(
        [[name] for name in heights], sharex=True, height_ratios=[*heights.values()]
    )
    for axis in ("horizontal", "vertical"):
        _draw_levels(panels[axis], time, axis, report)
    if legend := {str(line.get_label()): line for axes in panels.values() for line in axes.get_lines()}:
        figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=len(legend))
    for quantity, label in quantities.items():
        _draw_from_zero(panels[quantity], time, quantity, label)
    draw_rows(panels["states"], time, states)
    if conditions:
        draw_rows(panels["conditions"], time, conditions, in_words=True)
    time.label(figure.axes[-1])
    return figure
