"""`raimd doctor`"""

import shlex
from typing import Annotated

import typer

from drivers.host.terminal import printable


def doctor(
    source: Annotated[
        str,
        typer.Argument(metavar="SOURCE", help="A serial device, tcp://HOST:PORT, gpsd://HOST or a log file."),
    ],
    baud: Annotated[
        int | None,
        typer.Option("--baud", metavar="N", help="Try this rate first. For a log: check that it would do."),
    ] = None,
) -> None:
    """Say what a receiver or log is, what it sends, what is missing and how to mend it."""
    from drivers.diagnosis.examination import examine

    examination = examine(source, baud)
    for heading, fact in examination.facts.items():
        _show(heading, fact)
    for finding in sorted(examination.findings, key=lambda finding: not finding.fatal):
        print()
        _show("Problem" if finding.fatal else "Note", finding.cause)
        _show("Cure", finding.cure)
    print()
    _show("Verdict", "fit for raimd" if examination.fit else "not fit for raimd yet")
    if not examination.fit:
        raise typer.Exit(1)
    _show("Next", shlex.join(examination.command))


def _show(heading: str, text: str) -> None:
    print(f"{heading + ':':<11}" + printable(text, "?"))
