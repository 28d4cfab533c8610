"""Timed processes, RTKLIB as a peer, and tables."""

import gzip
import os
import subprocess
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import hatanaka

from tests.support.navigation import with_nine_word_galileo_pages
from tests.support.needs import program


class Cost(NamedTuple):
    seconds: float
    peak_mb: float


def timed(command: Sequence[object]) -> Cost:
    start_s = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak_mb = 0.0
    # The child's own rusage would count the pages that it shared with this process before it started.
    while process.poll() is None:
        peak_mb = max(peak_mb, memory_mb(process.pid, "VmHWM"))
        time.sleep(0.005)
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} ended with status {process.returncode}")
    return Cost(time.perf_counter() - start_s, peak_mb)


def memory_mb(pid: int, field: str = "VmRSS") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(field)), 0.0)


def rtklib(files: Sequence[Path], folder: Path) -> tuple[float, Path]:
    """The time that RTKLIB takes for single-point positions, and their file. Unpacking is not timed."""
    seconds, solution = 0.0, folder / "rtklib.pos"
    if files[0].suffix == ".ubx":
        log, rinex = folder / "rtklib.ubx", [folder / "rtklib.obs", folder / "rtklib.nav"]
        log.write_bytes(with_nine_word_galileo_pages(files[0].read_bytes()))
        seconds = timed(
            [program("convbin"), "-r", "ubx", "-v", "3.03", "-o", rinex[0], "-n", rinex[1], log]
        ).seconds
    else:
        rinex = [folder / f"rtklib{index}.rnx" for index in range(len(files))]
        rinex[0].write_bytes(hatanaka.decompress(files[0]))
        for packed, plain in zip(files[1:], rinex[1:], strict=True):
            plain.write_bytes(gzip.decompress(packed.read_bytes()))
    settings = folder / "rtklib.conf"
    settings.write_text("pos1-ionoopt=brdc\npos1-tropopt=saas\npos1-navsys=61\nout-timeform=tow\n")
    command = [program("rnx2rtkp"), "-k", settings, "-p", "0", "-m", "10", "-o", solution, *rinex]
    return seconds + timed(command).seconds, solution


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*titles: str) -> None:
    print()
    print_row(titles)
    print_row(["---"] * len(titles))


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next(
        (line.partition(":")[2].strip() for line in lines if line.lower().startswith("model name")), ""
    )
    return f"{model or os.uname().machine}, {os.cpu_count()} cores"
