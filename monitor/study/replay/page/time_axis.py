"""The horizontal axis that the charts over time share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from monitor.gnss.constants import Floats
from monitor.gnss.timescales import DAY_S, utc_from_gps
from monitor.study.replay.page.history import History

# For ticks that are years, months, days, hours, minutes and seconds apart.
_TICKS = ["%Y", "%Y-%m", "%m-%d", "%H:%M", "%H:%M", "%H:%M:%S"]
_TICKS_AT_ZERO = [*_TICKS[:3], "%m-%d", *_TICKS[4:]]
_CORNERS = ["", "", "%Y", *["%Y-%m-%d"] * 3]
_GAP_STEPS = 5  # a pause of this many usual steps breaks a line


class TimeAxis:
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
