"""What a study has found so far, in memory and as a file."""

import hashlib
import math
import os
import zipfile
import zlib
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from drivers.errors import RaimdError
from drivers.files.outfile import replacing
from monitor.study.availability.scenario import Scenario

_FORMAT = 1
_BATCHES_PER_CASE = 12
_BATCH_SIZES = (16, 3072)

# One geometry under one method. The level is NaN unless levels were asked for, and the inflation of the
# sigma over that of least squares is NaN unless an optimised estimator was used.
VERDICT = np.dtype([("available", "?"), ("level_m", "<f4"), ("inflation", "<f4")])
Verdicts = NDArray[np.void]


def unavailable(*shape: int, levels: bool = False) -> Verdicts:
    return np.full(shape, np.array((False, np.inf if levels else np.nan, np.nan), VERDICT))


class Batch(NamedTuple):
    number: int
    case: int
    span: range  # of geometries


def fingerprint(scenario: Scenario) -> str:
    """Of all that the verdicts depend on, the almanacs' contents and the program's version included."""
    cases = [(case.assumptions, case.constellations, case.origin_gps_s) for case in scenario.cases]
    described = msgspec.json.encode([_FORMAT, version("raimd"), scenario.sampling, cases])
    return hashlib.sha256(described).hexdigest()


def default_checkpoint(scenario: Scenario) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "raimd" / f"study-{fingerprint(scenario)[:24]}.npz"


class Results:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        count = scenario.sampling.geometry_count
        # The size does not depend on the number of cores, so that a study can resume on another machine.
        size = int(np.clip(math.ceil(count / _BATCHES_PER_CASE), *_BATCH_SIZES))
        spans = [range(start, min(start + size, count)) for start in range(0, count, size)]
        work = [(case, span) for case in range(len(scenario.cases)) for span in spans]
        self.batches = [Batch(number, case, span) for number, (case, span) in enumerate(work)]
        self._done = np.zeros(len(self.batches), dtype=bool)
        self._verdicts = [unavailable(len(case.assumptions.methods), count) for case in scenario.cases]

    def pending(self) -> list[Batch]:
        return [batch for batch in self.batches if not self._done[batch.number]]

    @property
    def share_done(self) -> float:
        return float(self._done.mean())

    def add(self, batch: Batch, verdicts: Verdicts) -> None:
        self._verdicts[batch.case][:, batch.span.start : batch.span.stop] = verdicts
        self._done[batch.number] = True

    def verdicts(self, case: int) -> dict[str, Verdicts]:
        """By method; each is (times, places)."""
        by_time = self._verdicts[case].reshape(-1, self.scenario.sampling.time_count, self.place_count)
        return dict(zip(self.scenario.cases[case].assumptions.methods, by_time, strict=True))

    @property
    def place_count(self) -> int:
        return self.scenario.sampling.place_count

    def save(self, path: Path) -> None:
        with replacing(path) as file:
            np.savez(file, *self._verdicts, format=_FORMAT, study=fingerprint(self.scenario), done=self._done)

    def restore(self, path: Path) -> None:
        """Takes all of the file or nothing. The archive's checksums show damage."""
        mine = [self._done, *self._verdicts]
        try:
            with zipfile.ZipFile(path) as archive:
                if (
                    sum(member.file_size for member in archive.infolist())
                    > sum(a.nbytes for a in mine) + 65_536
                ):
                    raise RaimdError(f"{path} is the checkpoint of another study or version")
            with np.load(path, allow_pickle=False) as stored:
                if str(stored["study"]) != fingerprint(self.scenario):
                    raise RaimdError(f"{path} is the checkpoint of another study or version")
                arrays = [stored["done"], *(stored[f"arr_{case}"] for case in range(len(self._verdicts)))]
            if [(a.shape, a.dtype) for a in arrays] != [(a.shape, a.dtype) for a in mine]:
                raise ValueError("arrays of another form")
        except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, OSError, RuntimeError):
            raise RaimdError(f"{path} is damaged or is not a checkpoint") from None
        self._done, *self._verdicts = arrays
