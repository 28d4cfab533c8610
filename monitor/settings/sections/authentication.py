"""Galileo's OSNMA."""

from typing import Annotated

from monitor.settings.sections.section import Section, about


class AuthenticationSettings(Section, frozen=True):
    """Authentication of Galileo's navigation data (OSNMA)."""

    enabled: Annotated[bool, about("Check Galileo's signatures wherever its E1-B pages arrive.")] = True
