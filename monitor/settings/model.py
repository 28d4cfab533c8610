"""All settings together."""

from typing import Annotated

from monitor.settings.sections.section import about
from monitor.settings.sections.service import ServiceSettings


class Settings(ServiceSettings, frozen=True):
    """One settings file."""

    name: Annotated[str | None, about("The receiver's name in topics; none is the host name.")] = None
