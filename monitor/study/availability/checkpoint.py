"""One run of a study: taken up from its checkpoint, and saved as it goes."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from drivers.errors import RaimdError
from monitor.study.availability.results import Results, default_checkpoint
from monitor.study.availability.runner import Finished
from monitor.study.availability.scenario import Scenario

_SAVE_EVERY_S = 30.0


class Checkpoint:
    """The user's own file is kept and never replaced by another study's. The automatic one is a cache."""

    def __init__(self, scenario: Scenario, chosen: Path | None, tell: Callable[[str], None]) -> None:
        self.results = Results(scenario)
        self._path = chosen or default_checkpoint(scenario)
        self._chosen, self._tell = chosen is not None, tell
        if self._path.exists():
            self._resume()
        elif self._chosen:
            self.results.save(self._path)  # finds out now if it cannot be written
        self._saved_share = self.results.share_done

    def _resume(self) -> None:
        try:
            self.results.restore(self._path)
        except RaimdError as error:
            if self._chosen:
                raise RaimdError(f"{error}; delete it or name another") from None
            self._tell(f"{error}; starting afresh")
        else:
            self._tell(f"resuming from {self._path}: {self.results.share_done:.0%} is done")

    def _save(self) -> bool:
        """A study goes on without its checkpoint rather than lose its work."""
        if self.results.share_done > self._saved_share:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self.results.save(self._path)
            except (OSError, RaimdError) as error:
                self._tell(f"the checkpoint could not be saved: {error}")
                return False
            self._saved_share = self.results.share_done
        return self._saved_share > 0

    def collect(self, finished: Finished, show: Callable[[int, int], None]) -> None:
        total, due_s = len(self.results.batches), time.monotonic() + _SAVE_EVERY_S
        try:
            with closing(finished):
                for batch, verdicts in finished:
                    self.results.add(batch, verdicts)
                    show(round(self.results.share_done * total), total)
                    if time.monotonic() >= due_s:
                        self._save()
                        due_s = time.monotonic() + _SAVE_EVERY_S
        except BaseException:
            if self._save():
                self._tell(
                    f"stopped at {self.results.share_done:.0%}; the same command resumes from {self._path}"
                )
            raise
        if self._chosen:
            self._save()

    def finish(self) -> None:
        """To be called once the outputs are written."""
        if not self._chosen and self._path.is_file():
            self._path.unlink(missing_ok=True)
