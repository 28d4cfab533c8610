"""Settings from all their sources: the command line beats variables, then the file, then the profile."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from drivers.errors import UsageError
from monitor.settings.keys import all_keys
from monitor.settings.model import Settings
from monitor.settings.profiles import PROFILES
from monitor.settings.sources import CONFIG_VARIABLE, Entry, file_entries, option_entries, variable_entries
from monitor.settings.values import checked


def _value(entry: Entry, directory: Path | None) -> object:
    key = all_keys()[entry.key]
    value = checked(key, entry.written, entry.label)
    if key.name in ("profile", "method"):
        value = str(value).lower()  # the literature writes LPV-200
    if key.name == "profile" and value not in PROFILES:
        raise UsageError(f"{entry.label} must be one of {', '.join(PROFILES)}")
    if key.is_path and isinstance(value, str):
        path = Path(os.path.expanduser(value))  # noqa: PTH111  Path.expanduser raises for an unknown user
        return str(directory / path if directory else path)
    return value


def _checked(entries: Iterable[Entry], directory: Path | None = None) -> dict[str, object]:
    return {entry.key: _value(entry, directory) for entry in entries}


def _nested(values: Mapping[str, object]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for name, value in values.items():
        *tables, leaf = name.split(".")
        table = document
        for part in tables:
            table = table.setdefault(part, {})
        table[leaf] = value
    return document


def config_path(config: Path | None, environment: Mapping[str, str] = os.environ) -> Path | None:
    """The settings file in use, which no output may replace."""
    named = environment.get(CONFIG_VARIABLE, "").strip()
    return Path(named) if config is None and named else config


def load_settings(
    config: Path | None, overrides: Mapping[str, object], environment: Mapping[str, str] = os.environ
) -> Settings:
    """`overrides` has dotted keys, and None for an option not given. Any mistake is a UsageError."""
    config = config_path(config, environment)
    chosen = _checked(file_entries(config), config.absolute().parent) if config else {}
    chosen |= _checked(variable_entries(environment))
    chosen |= _checked(option_entries(overrides))

    defaults = {name: key.default for name, key in all_keys().items()}
    name = str(chosen.get("profile", defaults["profile"]))
    profile = _checked(Entry(key, value, f"profile {name}: {key}") for key, value in PROFILES[name].items())
    try:
        return msgspec.convert(_nested(defaults | profile | chosen), Settings)
    except msgspec.ValidationError as error:  # a rule between several keys
        raise UsageError(f"settings: {error}") from None
