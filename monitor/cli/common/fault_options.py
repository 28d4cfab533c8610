"""The `--inject` option of `replay`, `simulate` and `demo`."""

import sys
from typing import Annotated

from typer import Option

from monitor.simulate.faults import Injector

InjectOption = Annotated[
    list[str] | None,
    Option(
        "--inject",
        metavar="FAULT",
        help="Add a fault, an attack or an outage, as in G05:step=150@30, G:shift=800,600,0@30, "
        "takeover@60-300 or tunnel@60-90; may be repeated.",
    ),
]


def warn_of_unused(injector: Injector) -> None:
    for injection in injector.unused:
        print(
            f"raimd: warning: --inject {injection} changed nothing: "
            "the log has no measurement at that time that it could change",
            file=sys.stderr,
        )
