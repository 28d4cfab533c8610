"""Running a study's batches here, on several cores or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice

from drivers.errors import RaimdError
from monitor.study.availability.judges import judge_span
from monitor.study.availability.results import Batch, Verdicts
from monitor.study.availability.scenario import Scenario

Finished = Generator[tuple[Batch, Verdicts], None, None]


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_here(scenario: Scenario, batches: Sequence[Batch]) -> Finished:
    for batch in batches:
        yield batch, judge_span(scenario.cases[batch.case], scenario.sampling, batch.span)


def _leave_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started meanwhile inherit the mask, so Ctrl-C reaches only their parent."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def run_on(executor: Executor, scenario: Scenario, batches: Sequence[Batch], window: int) -> Finished:
    """At most `window` batches are handed out at a time."""
    waiting = iter(batches)
    running: dict[Future[Verdicts], Batch] = {}
    while True:
        with _interrupts_held():
            for batch in islice(waiting, window - len(running)):
                case = scenario.cases[batch.case]
                running[executor.submit(judge_span, case, scenario.sampling, batch.span)] = batch
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def run_on_cores(scenario: Scenario, batches: Sequence[Batch], workers: int) -> Finished:
    workers = min(workers, len(batches))
    if workers <= 1:
        yield from run_here(scenario, batches)
        return
    others = set(multiprocessing.active_children())
    # Forking is unsafe beside the thread that draws the progress bar.
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _leave_with_parent)
    try:
        yield from run_on(executor, scenario, batches, 2 * workers)
    except BrokenExecutor:
        raise RaimdError("a worker process died, perhaps for want of memory; try fewer --workers") from None
    finally:
        # A batch can take a minute, and Ctrl-C should not wait for it.
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        executor.shutdown(cancel_futures=True)
