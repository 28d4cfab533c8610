"""The `--inject` option of `replay` and `simulate`."""

import sys
from typing import Annotated

from typer import Option

from monitor.simulate.faults import Injector

InjectOption = Annotated[
    list[str] | None,
    Option(
        "--inject",
        metavar="FAULT",
        help="Add a range fault, as in G05:step=150@30 or E:code-ramp=0.5@30-60; may be repeated.",
    ),
]


def warn_of_unused(injector: Injector) -> None:
    for injection in injector.unused:
        print(
            f"raimd: warning: --inject {injection} changed nothing: "
            f"the log has no measurement of {injection.target} at that time",
            file=sys.stderr,
        )
