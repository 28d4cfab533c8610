"""Time and memory with a simulated base and a full window: a section of `benchmarks.speed`."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from time import thread_time

import msgspec
import numpy as np

from benchmarks.tools import timed
from monitor import Monitor
from monitor.simulate.receiver import SimulatedReceiver
from monitor.simulate.scenario import Base, Scenario
from tests.support.command import RAIMD

WINDOW_S, TIMED, TURN = 1800, 600, 50
SHORT_S, LONG_S = 2400, 7200

Row = tuple[str, str, str, bool]


def _times_ms(monitor: Monitor, stream: list[bytes]) -> Iterator[float]:
    for data in stream:
        start_s = thread_time()
        (report,) = monitor.feed(data)
        msgspec.json.encode(report)
        yield 1000 * (thread_time() - start_s)


def epoch_row() -> Row:
    """The two take turns, so that both meet the same machine."""
    streams = [
        list(islice(SimulatedReceiver(Scenario(base=base)).epochs(), WINDOW_S + TIMED))
        for base in (None, Base())
    ]
    monitors, times_ms = (Monitor(), Monitor()), ([], [])
    for first in range(0, WINDOW_S + TIMED, TURN):
        for monitor, stream, own_ms in zip(monitors, streams, times_ms, strict=True):
            own_ms += _times_ms(monitor, stream[first : first + TURN])
    full_ms = np.array(times_ms)[:, WINDOW_S:]
    (alone_ms, based_ms), means_ms = np.median(full_ms, axis=1), full_ms.mean(axis=1)
    measured = (
        f"median {based_ms:.2f} ms against {alone_ms:.2f} ms: {based_ms / alone_ms:.1f} times; "
        f"mean {means_ms[1] / means_ms[0]:.1f} times"
    )
    work = "One epoch with a base and a full window, UBX and RTCM to JSON"
    return work, "4 times one without", measured, based_ms <= 4 * alone_ms


def memory_row(folder: Path) -> Row:
    peaks_mb = []
    for duration_s in (SHORT_S, LONG_S):
        rover, base = (folder / f"pair{duration_s}.{suffix}" for suffix in ("ubx", "rtcm3"))
        timed([*RAIMD, "simulate", rover, "--base", base, "--duration", duration_s])
        peaks_mb.append(timed([*RAIMD, "replay", "--json", rover, "--base", base]).peak_mb)
    short_mb, long_mb = peaks_mb
    measured = f"{long_mb:.0f} MB after {LONG_S // 60} min, {short_mb:.0f} MB after {SHORT_S // 60}"
    return "Peak memory with a base", "150 MB, flat", measured, long_mb <= min(150, 1.1 * short_mb)
