"""The FILE... arguments of `replay` and `calibrate`."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from drivers.errors import UsageError
from drivers.files.logs import LogReader
from drivers.records import Record
from monitor.cli.progress import ShowProgress
from monitor.gnss.navigation.store import NavigationStore
from monitor.service.storage.navigation_files import is_snapshot, load_navigation
from monitor.study.replay.playback import open_logs

_RECORDS_PER_LOOK = 50


def open_inputs(files: Sequence[Path], nav: Sequence[Path]) -> tuple[LogReader, NavigationStore]:
    """Of the snapshots beside a recording's files, only the first file's adds to what the logs hold."""
    snapshots = {path for path in files if str(path) != "-" and is_snapshot(path)}
    logs = [path for path in files if path not in snapshots]
    if not logs:
        raise UsageError(f"{files[0]} holds ephemerides only: name the .ubx recordings too")
    first_stem = logs[0].name.partition(".ubx")[0]
    return open_logs(logs), load_navigation([*(path for path in snapshots if path.stem == first_stem), *nav])


def with_progress(records: Iterable[Record], reader: LogReader, show: ShowProgress) -> Iterator[Record]:
    for count, record in enumerate(records):
        # Asking costs a look at every file, and there may be hundreds.
        if count % _RECORDS_PER_LOOK == 0:
            show(*reader.progress)
        yield record
