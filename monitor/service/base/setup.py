"""Joins the base's link to the receiver's."""

import os
from collections.abc import Callable

from drivers.errors import UsageError
from drivers.sources import Source
from drivers.sources.base import BaseSource
from drivers.sources.ntrip import NtripSource
from monitor.service.base.link import BaseLink
from monitor.service.base.source import base_source
from monitor.service.intake import Intake
from monitor.settings.sections.base_link import BaseLinkSettings


def base_link(settings: BaseLinkSettings, intake: Intake, warn: Callable[[str | None], None]) -> BaseLink:
    source = base_source(settings)
    if source is None:
        raise UsageError("--forward needs a base whose data it can pass on: name one with --base")
    _check(source, intake.source, settings.forward)
    return BaseLink(
        source,
        deliver=intake.take_from_base,
        forward=intake.write if settings.forward else None,
        warn=warn,
        send_position=bool(settings.send_position),
    )


def _check(source: BaseSource, receiver: Source, forward: bool) -> None:
    if isinstance(source, NtripSource) and not source.mount:
        raise UsageError(f"name a mount point, as in {source}MOUNT; `raimd doctor {source}` lists some")
    if os.path.realpath(str(source)) == os.path.realpath(str(receiver)):
        raise UsageError(f"{source} cannot be both the receiver and its base")
    if not source.network and os.path.isfile(str(source)):  # noqa: PTH113 (it also takes a name that is too long)
        raise UsageError(f"{source} is a file, not a live base: use it with `raimd replay --base`")
    if forward and not receiver.writable:
        raise UsageError(f"--forward cannot write through {receiver}: give gpsd the base's address instead")
