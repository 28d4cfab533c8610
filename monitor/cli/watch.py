"""`raimd watch`: states and alerts for people."""

import math
from contextlib import suppress
from typing import Annotated

import typer
from typer import Option

from drivers.errors import UsageError
from drivers.mqtt.topics import check_name
from monitor.cli.common import options
from monitor.settings.loading import load_settings


def watch(
    mqtt: Annotated[
        str | None, Option(metavar="URL", help="mqtt://HOST or mqtts://HOST. Default: localhost:1883.")
    ] = None,
    name: Annotated[
        str | None, Option("--name", metavar="NAME", help="Show only this receiver. Default: all.")
    ] = None,
    config: options.ConfigOption = None,
    interval: Annotated[
        float, Option(metavar="SECONDS", help="Time between a receiver's lines while nothing changes.")
    ] = 5.0,
) -> None:
    """Show the states, levels and alerts of every receiver on a broker."""
    import asyncio

    from monitor.service.outputs.mqtt.broker_access import broker_address
    from monitor.service.outputs.mqtt.watching import Watch, follow

    if not 0 <= interval < math.inf:
        raise UsageError("--interval must be a number of seconds, 0 or more")
    broker = broker_address(load_settings(config, {"mqtt.url": mqtt}).mqtt)
    with suppress(KeyboardInterrupt):
        asyncio.run(
            follow(
                broker,
                "+" if name is None else check_name(name),
                Watch(interval),
                show=lambda line: typer.secho(line.text, fg=line.colour),
                tell=lambda text: typer.echo(f"raimd: {text}", err=True),
            )
        )
