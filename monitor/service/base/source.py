"""From the `base` settings to a source."""

from drivers.sources.base import BaseSource, parse_base_source
from monitor.settings.sections.base_link import BaseLinkSettings


def base_source(settings: BaseLinkSettings) -> BaseSource | None:
    if settings.source is None:
        return None
    return parse_base_source(
        settings.source,
        settings.baud,
        password_file=settings.password_file,
        ca_file=settings.ca_file,
        send_position=settings.send_position,
    )
