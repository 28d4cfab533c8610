"""Timed processes, RTKLIB as a peer, and tables."""

import gzip
import lzma
import os
import resource
import subprocess
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import hatanaka

from tests.support.navigation import with_nine_word_galileo_pages
from tests.support.needs import program


class Cost(NamedTuple):
    seconds: float  # of processor time, which other work on the machine disturbs least
    peak_mb: float


def timed(command: Sequence[object], folder: Path | None = None) -> Cost:
    quiet = subprocess.DEVNULL
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    process = subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet, cwd=folder)
    peak_mb = 0.0
    # The child's own rusage would count the pages that it shared with this process before it started.
    while process.poll() is None:
        peak_mb = max(peak_mb, memory_mb(process.pid, "VmHWM"))
        time.sleep(0.01)
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} ended with status {process.returncode}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return Cost(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, peak_mb)


def checked_out(commit: str, folder: Path) -> Path | None:
    """That commit's files, in a new folder; None if the repository does not have it."""
    archive = subprocess.run([program("git"), "archive", commit], capture_output=True, check=False)
    if archive.returncode:
        return None
    (folder / commit).mkdir()
    subprocess.run([program("tar"), "-x", "-C", folder / commit], input=archive.stdout, check=True)
    return folder / commit


def unpacked(path: Path) -> bytes:
    data = path.read_bytes()
    if ".crx" in path.suffixes:
        return hatanaka.decompress(data)
    return {".gz": gzip.decompress, ".xz": lzma.decompress}.get(path.suffix, bytes)(data)


def memory_mb(pid: int, field: str = "VmRSS") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(field)), 0.0)


def rtklib(files: Sequence[Path], folder: Path) -> tuple[float, Path]:
    """The time that RTKLIB takes for single-point positions, and their file. Unpacking is not timed."""
    seconds, solution = 0.0, folder / "rtklib.pos"
    if ".ubx" in files[0].suffixes:
        log, rinex = folder / "rtklib.ubx", [folder / "rtklib.obs", folder / "rtklib.nav"]
        log.write_bytes(with_nine_word_galileo_pages(unpacked(files[0])))
        seconds = timed(
            [program("convbin"), "-r", "ubx", "-v", "3.03", "-o", rinex[0], "-n", rinex[1], log]
        ).seconds
    else:
        rinex = [folder / f"rtklib{index}.rnx" for index in range(len(files))]
        for packed, plain in zip(files, rinex, strict=True):
            plain.write_bytes(unpacked(packed))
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
