"""Galileo's OSNMA."""

from typing import Annotated

from msgspec import Meta

from monitor.settings.sections.section import Section, about

_Path = Annotated[str, Meta(min_length=1, max_length=4096)]


class AuthenticationSettings(Section, frozen=True):
    """Authentication of Galileo's navigation data (OSNMA)."""

    enabled: Annotated[bool, about("Check Galileo's signatures wherever its E1-B pages arrive.")] = True
    required: Annotated[
        bool, about("Use Galileo satellites only with authenticated data, and be `usable` only with them.")
    ] = False
    merkle_tree_file: Annotated[
        _Path | None, about("A newer Merkle tree than the shipped one, as the Service Centre's XML.")
    ] = None
    public_key_file: Annotated[_Path | None, about("A newer public key, likewise.")] = None
