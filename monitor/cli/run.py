"""`raimd run`: the daemon."""

import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from monitor.cli.common import options
from monitor.settings.loading import load_settings
from monitor.settings.model import Settings

_SOURCE = "A serial device, tcp://HOST:PORT or gpsd://HOST. Default: receiver.source of the settings."
_CONFIGURE = "Turn on the needed messages, in the receiver's RAM. Without it nothing is written."
_BASE = "A base station: ntrip://[USER:PASSWORD@]HOST[:PORT]/MOUNT, ntrips://, tcp:// or a serial device."
_BASE_AT = "The base's antenna. Default: where the base says that it is."
_FORWARD = "Also write the base's RTCM to the receiver, for its own RTK."
_SEND_POSITION = "Tell the caster where the receiver is, even if its source table does not ask."
_NOT_LIVE = "The source is a log or a simulation: take it at any speed, and mark the reports so."


def run(
    source: Annotated[str | None, Argument(metavar="SOURCE", help=_SOURCE)] = None,
    config: options.ConfigOption = None,
    mqtt: options.MqttOption = None,
    name: options.NameOption = None,
    profile: options.ProfileOption = None,
    method: options.MethodOption = None,
    hal: options.HalOption = None,
    val: options.ValOption = None,
    fixed_at: options.FixedAtOption = None,
    nav: options.NavOption = None,
    json: options.JsonOption = False,
    baud: Annotated[int | None, Option(metavar="N", help="Speed of a serial line. Default: 38400.")] = None,
    configure: Annotated[bool, Option("--configure", help=_CONFIGURE)] = False,
    not_live: Annotated[bool, Option("--not-live", help=_NOT_LIVE)] = False,
    base: Annotated[str | None, Option(metavar="SOURCE", help=_BASE)] = None,
    base_at: Annotated[str | None, Option(metavar="POSITION", help=_BASE_AT)] = None,
    forward: Annotated[bool, Option("--forward", help=_FORWARD)] = False,
    send_position: Annotated[bool, Option("--send-position", help=_SEND_POSITION)] = False,
    record: Annotated[str | None, Option(metavar="DIR", help="Keep the receiver's bytes here.")] = None,
    http: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Serve the dashboard, /metrics and /healthz.")
    ] = None,
    nmea: Annotated[str | None, Option(metavar="HOST:PORT", help="Serve NMEA sentences over TCP.")] = None,
    state_dir: Annotated[
        str | None, Option(metavar="DIR", help="Keep jumps, holds and ephemerides across restarts.")
    ] = None,
) -> None:
    """Monitor a receiver and publish its protection levels and alerts over MQTT."""
    overrides = options.shared_overrides(
        mqtt=mqtt, name=name, profile=profile, method=method, hal=hal, val=val, fixed_at=fixed_at
    )
    overrides |= {
        "receiver.source": source,
        "receiver.baud": baud,
        "receiver.configure": configure or None,
        "receiver.live": False if not_live else None,
        "base.source": base,
        "base.at": base_at,
        "base.forward": forward or None,
        "base.send_position": send_position or None,
        "record.directory": record,
        "http.listen": http,
        "nmea.listen": nmea,
        "state.directory": state_dir,
    }
    settings = load_settings(config, overrides)

    import asyncio

    asyncio.run(_serve(settings, nav or (), config, json))


async def _serve(settings: Settings, nav: Sequence[Path], config: Path | None, json: bool) -> None:
    from monitor.service.assembly import Service
    from monitor.service.outputs.console import JsonOutput, LineWriter, logging_to_standard_error

    with logging_to_standard_error(), closing(LineWriter(sys.stdout.fileno())) as output:
        service = Service(settings, nav=nav, config=config)
        if json:
            service.observers.append(JsonOutput(output))
        await service.run(output)
