"""Speed and memory against their targets. Prints the table of docs/performance.md."""

import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.tools import Cost, machine, print_head, print_row, rtklib, timed
from monitor.integrity.hypotheses import all_combinations
from monitor.integrity.method import Budget
from monitor.integrity.methods.joerger_2016 import ib_odo
from monitor.integrity.model import UP
from monitor.integrity.separation import separate
from monitor.settings.monitoring import MonitoringSettings
from monitor.simulate.timing import time_exclusion_searches, time_quiet_epochs
from tests.support.command import RAIMD
from tests.support.daemon import Port, Process, simulated_epochs
from tests.support.mosquitto import Mosquitto, until
from tests.support.needs import SHARED
from tests.support.real_data import RECORDINGS
from tests.support.skies import random_sky

HOUR_S = 3600
REPEATS = 9


def row(work: str, target: str, measured: str, met: bool) -> None:
    print_row([work, target, measured, "yes" if met else "**no**"])


def simulated_log(folder: Path, duration_s: int) -> Path:
    log = folder / f"{duration_s}.ubx"
    timed([*RAIMD, "simulate", log, "--duration", duration_s])
    return log


def replay(*files: Path) -> Cost:
    return timed([*RAIMD, "replay", "--json", *files])


def against_rtklib(work: str, files: list[Path], folder: Path) -> Cost:
    """In turns, so that both meet the same machine; the median of each."""
    turns = [(*replay(*files), rtklib(files, folder)[0]) for _ in range(REPEATS)]
    ours_s, peak_mb, theirs_s = np.median(turns, axis=0)
    measured = f"{ours_s:.1f} s against {theirs_s:.1f} s: {ours_s / theirs_s:.1f} times"
    row(f"Replay of {work}, whole process", "4 times RTKLIB", measured, ours_s <= 4 * theirs_s)
    return Cost(ours_s, peak_mb)


def epochs() -> None:
    quiet = time_quiet_epochs(MonitoringSettings(), 1200)
    row(
        f"One epoch, bytes to JSON: {quiet.satellites:.0f} satellites, four systems, two bands",
        "median 4 ms, 99% 8 ms",
        f"{quiet.median_ms:.1f} ms, {quiet.percentile_99_ms:.1f} ms",
        quiet.median_ms <= 4 and quiet.percentile_99_ms <= 8,
    )
    search = time_exclusion_searches(MonitoringSettings(), 80)
    measured = f"median {search.median_ms:.1f} ms, longest {search.longest_ms:.1f} ms"
    row("An epoch that searches for an exclusion, or finds none", "50 ms", measured, search.longest_ms <= 50)


def one_level() -> None:
    times_ms = []
    for seed in range(50):
        model, events, _ = random_sky(seed, (9, 9), p_satellite=1e-5, p_system=0)
        hypotheses = all_combinations(events, 18, 1)
        budget = Budget(np.array([1e-7 - hypotheses.p_unmonitored]), np.array([1e-6]), 1.5)
        for _ in range(20):
            start_s = time.perf_counter()
            ib_odo.design(separate(model, hypotheses, [UP]), budget)
            times_ms.append(1000 * (time.perf_counter() - start_s))
    work = "The vertical IB ODO level of 18 satellites, single faults"
    row(work, "0.5 ms", f"median {median(times_ms):.2f} ms", median(times_ms) <= 0.5)


def latency(folder: Path) -> None:
    stream, sent_s = simulated_epochs(600, systems="GECR", rate_hz=10.0), {}
    with Mosquitto(folder) as broker:
        subscriber, port = broker.start().subscribe(), Port(folder / "receiver")
        daemon = Process("run", port.path, "--mqtt", broker.url, "--name", "bench")
        try:
            subscriber.await_latest("state", state="no_data")
            start_s = time.monotonic()
            for sequence, data in enumerate(stream, 1):
                time.sleep(max(0, start_s + sequence / 10 - time.monotonic()))
                port.write(data)
                sent_s[sequence] = time.monotonic()
            until(lambda: subscriber.latest("report")["sequence"] == len(stream))
        finally:
            daemon.stop()
            port.unplug()
    delays_ms = [
        1000 * (heard.at_s - sent_s[heard.json["sequence"]]) for heard in subscriber.messages("report")
    ]
    middle_ms, late_ms = np.percentile(delays_ms, [50, 99])
    work = "Last byte of an epoch to a subscriber on loopback, at 10 Hz"
    row(work, "99% 20 ms", f"median {middle_ms:.1f} ms, 99% {late_ms:.1f} ms", late_ms <= 20)


def first_report_s(log: Path) -> float:
    start_s = time.perf_counter()
    with subprocess.Popen([*RAIMD, "replay", "--json", log], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        elapsed_s = time.perf_counter() - start_s
        process.kill()
    return elapsed_s


def ten_times_as_long(hour_log: Path, long_log: Path) -> None:
    """The hour is replayed again and again on the long log's core, so that both meet the same machine."""
    cores, hours = os.sched_getaffinity(0), []
    os.sched_setaffinity(0, [min(cores)])
    with ThreadPoolExecutor() as pool:
        running = pool.submit(replay, long_log)
        while not running.done():
            hours.append(replay(hour_log))
    os.sched_setaffinity(0, cores)
    long, hour = running.result(), Cost(*np.mean(hours[:-1], axis=0))  # the last one ended alone
    row(
        "A log ten times as long",
        "10 times the time, the same memory",
        f"{long.seconds / hour.seconds:.1f} times; {long.peak_mb:.0f} MB against {hour.peak_mb:.0f} MB",
        long.seconds <= 11 * hour.seconds and long.peak_mb <= 1.1 * hour.peak_mb,
    )


def main(folder: Path) -> None:
    print(machine())
    print_head("Work", "Target", "Measured", "Met")
    log = simulated_log(folder, HOUR_S)
    hour = against_rtklib("a simulated hour of UBX at 1 Hz", [log], folder)
    nist, peak_mb = [SHARED / name for name in RECORDINGS["NIST"].files], hour.peak_mb
    if all(path.exists() for path in nist):
        peak_mb = max(peak_mb, against_rtklib("the NIST day", nist, folder).peak_mb)
    else:
        print_row(["Replay of the NIST day", "4 times RTKLIB", f"not run: its files are not in {SHARED}", ""])
    epochs()
    one_level()
    latency(folder)
    start_s = median(first_report_s(log) for _ in range(5))
    measured = f"{start_s:.2f} s; {peak_mb:.0f} MB"
    row(
        "Start-up to first report; peak resident memory",
        "1 s; 120 MB",
        measured,
        start_s <= 1 and peak_mb <= 120,
    )
    ten_times_as_long(log, simulated_log(folder, 10 * HOUR_S))


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
