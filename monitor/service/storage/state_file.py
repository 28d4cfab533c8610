"""The file that holds what the engine's checks remember: in the state directory, or beside a recording."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

from drivers.errors import RaimdError
from drivers.files.textfile import unreadable
from drivers.recording.folder import NAVIGATION_SUFFIX, STATE_SUFFIX
from monitor.engine.engine import Engine
from monitor.engine.stored_state import FORMAT, LARGEST_BYTES

_START = f'{{"format":"{FORMAT}"'.encode()


def is_state_file(path: Path) -> bool:
    try:
        if not path.is_file():  # looking into a pipe would eat its first bytes
            return False
        with path.open("rb") as file:
            return file.read(len(_START)) == _START
    except OSError as error:
        raise unreadable(path, error) from None


def restore_state(engine: Engine, path: Path) -> None:
    try:
        with path.open("rb") as file:
            engine.restore_state(file.read(LARGEST_BYTES + 1))
    except OSError as error:
        raise unreadable(path, error) from None
    except RaimdError as error:
        raise RaimdError(f"cannot use the stored state {path}: {error}") from None


def restore_recorded_state(engine: Engine, files: Sequence[Path], nav: Sequence[Path]) -> None:
    """What the daemon remembered as a recording began. It counts if it or the `.nav` beside it is given."""
    logs = (path for path in files if path.suffix not in (NAVIGATION_SUFFIX, STATE_SUFFIX))
    first_stem = next(logs, Path()).name.partition(".ubx")[0]
    beside = (
        path.with_suffix(STATE_SUFFIX)
        for path in (*files, *nav)
        if path.name in (first_stem + NAVIGATION_SUFFIX, first_stem + STATE_SUFFIX)
    )
    if state := next(filter(Path.is_file, beside), None):
        restore_state(engine, state)


def set_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.unread-{number}") for number in count(1))
    return path.rename(next(name for name in names if not name.exists()))
