"""`raimd doctor`"""

import shlex
from typing import Annotated

import typer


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
        print(f"{heading + ':':<11}{fact}")
    for finding in sorted(examination.findings, key=lambda finding: not finding.fatal):
        print(f"\n{'Problem:' if finding.fatal else 'Note:':<11}{finding.cause}\n{'Cure:':<11}{finding.cure}")
    if not examination.fit:
        print("\nNot fit for raimd yet.")
        raise typer.Exit(1)
    print(f"\nFit for raimd. Next: {shlex.join(examination.command)}")
