"""Records from logs as people have them: UBX, RTCM or RINEX, packed or not, whole or in pieces."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from drivers.errors import UsageError
from drivers.files.logs.logfile import STANDARD_INPUT, LogFile
from drivers.files.logs.notes import Overlap
from drivers.files.logs.reading import Purpose, Reading
from drivers.files.rinex.layout import Wanted
from drivers.records import RawEpoch, Record
from drivers.wire.framing import Counts, FrameWatcher


def check_one_pipe(paths: Sequence[Path | str]) -> None:
    if sum(str(path) == STANDARD_INPUT for path in paths) > 1:
        raise UsageError("standard input (-) can be read only once")


class LogReader:
    """Iterate to get the records: those of RINEX navigation files first, then the rest in the order given.

    Logs of frames are read as one stream, so a frame may be split between files. `-` is standard input.
    `date_gps_s` is any time within three days of the first epoch, for RTCM, which names no week.
    A base's logs also give its place, and their RTCM counts even beside UBX measurements.
    """

    def __init__(
        self,
        paths: Sequence[Path | str],
        wanted: Wanted | None = None,
        *,
        on_frame: FrameWatcher | None = None,
        date_gps_s: float | None = None,
        is_base: bool = False,
    ) -> None:
        check_one_pipe(paths)
        self._files = [LogFile(path) for path in paths]
        self._purpose = Purpose(wanted, on_frame, is_base, date_gps_s)
        self._reading = Reading(self._purpose)

    @property
    def name(self) -> str:
        others = len(self._files) - 1
        return self._files[0].name + (f" (with {others} more)" if others else "")

    @property
    def counts(self) -> Counts:
        return self._reading.counts

    @property
    def notes(self) -> list[str]:
        """A line for each kind of file that gave nothing, broke off or was out of shape."""
        return self._reading.notes.lines()

    @property
    def first_overlap(self) -> Overlap | None:
        return self._reading.notes.first_overlap

    @property
    def span_gps_s(self) -> tuple[float, float] | None:
        """The times of the first dated epoch and of the latest one read."""
        return self._reading.notes.span_gps_s

    @property
    def reads_rtcm(self) -> bool:
        """Whether a receiver's measurements are taken from RTCM."""
        return self._reading.reads_rtcm

    @property
    def progress(self) -> tuple[int, int | None]:
        """Bytes done and in all, as they lie on disk. A pipe has no total."""
        sizes = [file.size_bytes for file in self._files if file.size_bytes is not None]
        done = sum(min(file.done_bytes, file.size_bytes or file.done_bytes) for file in self._files)
        return done, sum(sizes) if len(sizes) == len(self._files) else None

    def __iter__(self) -> Iterator[Record]:
        self._reading = Reading(self._purpose)
        return self._reading.records(self._files)

    def follow(self, epoch: RawEpoch) -> None:
        """Tells the reading in progress what a base's RTCM leaves out, from the rover's epoch."""
        self._reading.station.follow(epoch)

    def navigation_first(self, rover: "LogReader | None" = None) -> Iterator[Record]:
        """A quick pass of its own: navigation records, and empty epochs that tell the time between them.

        A base's RTCM takes its week from the `rover`, which must have had its own such pass.
        """
        for file in self._files:
            file.make_rereadable()
        span_gps_s = rover.span_gps_s if rover else None
        date_gps_s = span_gps_s[0] if span_gps_s else self._purpose.date_gps_s
        self._reading = Reading(
            self._purpose._replace(on_frame=None, date_gps_s=date_gps_s, navigation_only=True)
        )
        yield from self._reading.records(self._files)
        for file in self._files:
            file.done_bytes = 0
