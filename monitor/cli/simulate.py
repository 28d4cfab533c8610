"""`raimd simulate`: a log from a receiver that does not exist."""

import math
import sys
from contextlib import nullcontext
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from drivers.errors import UsageError
from drivers.files.outfile import replacing
from monitor.cli.fault_options import InjectOption, warn_of_unused
from monitor.cli.options import parse_place
from monitor.cli.progress import progress_bar
from monitor.gnss.timescales import gps_from_utc
from monitor.simulate.faults import parse_injection
from monitor.simulate.scenario import DEFAULT_PLACE, DEFAULT_START, Scenario

_SYSTEMS = "GECR"
_MAX_DURATION_S = 31 * 86_400
_RATES_HZ = (1 / 60, 25.0)
_YEARS = (2006, 2099)  # from the start of BeiDou's time


def _start_gps_s(text: str) -> float:
    try:
        start = datetime.fromisoformat(text.strip())
    except ValueError:
        raise UsageError(
            f"--start must be a UTC time such as 2025-06-02T12:00:00, not {text[:40]!r}"
        ) from None
    if not _YEARS[0] <= start.year <= _YEARS[1]:
        raise UsageError(f"--start must be in the years {_YEARS[0]} to {_YEARS[1]}")
    return gps_from_utc(start.replace(microsecond=0, tzinfo=start.tzinfo or UTC))


def _systems(text: str) -> str:
    letters = set(text.upper()) - set(", ")
    if not letters or not letters <= set(_SYSTEMS):
        raise UsageError(
            "--systems takes the letters G (GPS), E (Galileo), C (BeiDou) and R (GLONASS), as in GE"
        )
    return "".join(letter for letter in _SYSTEMS if letter in letters)


def _epoch_count(duration_s: float, rate_hz: float) -> int:
    if not 0 < duration_s <= _MAX_DURATION_S:
        raise UsageError(f"--duration must be above 0 and at most {_MAX_DURATION_S} s, which is 31 days")
    if not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        raise UsageError(f"--rate must be from {_RATES_HZ[0]:.3f} to {_RATES_HZ[1]:g} Hz")
    return max(1, math.ceil(round(duration_s * rate_hz, 6)))


def simulate(
    out: Annotated[Path, Argument(metavar="OUT.ubx", help="The log to write; - is standard output.")],
    duration: Annotated[float, Option(metavar="SECONDS", help="Length of the log.")] = 120,
    rate: Annotated[float, Option(metavar="HZ", help="Epochs a second.")] = 1,
    seed: Annotated[int, Option(metavar="N", min=0, help="Chooses the noise, not the satellites.")] = 0,
    inject: InjectOption = None,
    at: Annotated[str, Option(metavar="LAT,LON,HEIGHT", help="The true position.")] = ",".join(
        map(str, DEFAULT_PLACE)
    ),
    start: Annotated[str, Option(metavar="TIME", help="The first epoch, in UTC.")] = (
        f"{DEFAULT_START:%Y-%m-%dT%H:%M:%S}"
    ),
    systems: Annotated[
        str, Option(metavar="LETTERS", help="G GPS, E Galileo, C BeiDou, R GLONASS.")
    ] = _SYSTEMS,
) -> None:
    """Write a UBX log from a simulated receiver."""
    from monitor.simulate.receiver import SimulatedReceiver

    count = _epoch_count(duration, rate)
    injections = tuple(map(parse_injection, inject or ()))
    place = parse_place(at, "--at")
    receiver = SimulatedReceiver(
        Scenario(place, _start_gps_s(start), rate, seed, injections, _systems(systems))
    )
    piped = str(out) == "-"
    if piped and sys.stdout.isatty():
        raise UsageError("UBX is binary: name a file, or pipe the output")
    with (
        nullcontext(sys.stdout.buffer) if piped else replacing(out) as file,
        progress_bar("Simulating") as show,
    ):
        for done, data in enumerate(islice(receiver.epochs(), count)):
            file.write(data)
            show(done, count)
    print(
        f"Simulated data, from no real receiver: {count} epochs at {rate:g} Hz.",
        f"True position: {','.join(map(str, place))}",
        f"Satellites at the end: {' '.join(sorted(receiver.tracked))}",
        "All ephemerides follow the first epoch; a real receiver needs half a minute for them.",
        sep="\n",
        file=sys.stderr if piped else sys.stdout,
    )
    warn_of_unused(receiver.injector)
