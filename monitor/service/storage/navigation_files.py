"""The files of `--nav`: RINEX navigation files, logs, and snapshots of the navigation store."""

import logging
from collections.abc import Sequence
from pathlib import Path

from drivers.errors import RaimdError
from drivers.files.logs import LogReader
from drivers.files.textfile import begins_with, read_start
from drivers.host.terminal import printable
from monitor.gnss.navigation.preload import preload
from monitor.gnss.navigation.snapshot import MAGIC
from monitor.gnss.navigation.store import NavigationStore

_log = logging.getLogger(__name__)
_MAX_SNAPSHOT_BYTES = 64 << 20


def load_navigation(paths: Sequence[Path]) -> NavigationStore:
    store = NavigationStore()
    for path in paths:
        if is_snapshot(path):
            restore_snapshot(store, path)
        else:
            _load_ephemerides(store, path)
    return store


def is_snapshot(path: Path) -> bool:
    return begins_with(path, MAGIC)


def restore_snapshot(store: NavigationStore, path: Path) -> None:
    data = read_start(path, _MAX_SNAPSHOT_BYTES)
    try:
        store.restore(data)
    except RaimdError as error:
        raise RaimdError(f"{path}: {error}") from None


def _load_ephemerides(store: NavigationStore, path: Path) -> None:
    reader = LogReader([path])
    known = len(store.ephemerides())
    preload(store, reader)
    if len(store.ephemerides()) == known and not reader.counts.frames.keys() & {"RINEX-NAV", "RXM-SFRBX"}:
        raise RaimdError(f"{path} holds no ephemerides: --nav takes a RINEX navigation file")
    for note in reader.notes:
        _log.warning("%s", printable(note))
    if len(store.ephemerides()) == known and "RINEX-NAV" not in reader.counts.frames:
        _log.warning("%s gave no new ephemeris: each takes 30 s of RXM-SFRBX", printable(str(path)))
