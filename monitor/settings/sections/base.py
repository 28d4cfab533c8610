"""A base station."""

from typing import Annotated

from monitor.settings.sections.section import Section, about


class BaseSettings(Section, frozen=True):
    """A base station, and how its data are used."""

    carrier: Annotated[bool, about("Use the carrier of a window of epochs, besides the code.")] = True
