"""Every setting under its dotted key, read from the typed definitions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, get_type_hints

from msgspec import Struct, inspect

from monitor.settings.model import Settings


@dataclass(frozen=True)
class Key:
    """One setting. `kind` is its type without the metadata and without the `None` of an optional value."""

    name: str
    annotation: Any
    kind: inspect.Type
    optional: bool
    default: object
    description: str

    @property
    def variable(self) -> str:
        return "RAIMD_" + self.name.upper().replace(".", "_")

    @property
    def is_secret(self) -> bool:
        return self.name in {"mqtt.password", "mqtt.url", "base.source"}

    @property
    def is_position(self) -> bool:
        items = self.kind.item_types if isinstance(self.kind, inspect.TupleType) else ()
        return [getattr(item, "le", None) for item in items[:2]] == [90, 180]

    @property
    def is_path(self) -> bool:
        return self.name.endswith(("_file", "directory"))


def key_for(name: str, annotation: Any, default: object) -> Key:
    kind = inspect.type_info(annotation)
    optional, description = False, ""
    while isinstance(kind, inspect.Metadata | inspect.UnionType):
        if isinstance(kind, inspect.Metadata):
            description = description or (kind.extra_json_schema or {}).get("description", "")
            kind = kind.type
        else:
            optional = True
            (kind,) = (member for member in kind.types if not isinstance(member, inspect.NoneType))
    return Key(name, annotation, kind, optional, default, description)


def _walk(section: Struct, prefix: str) -> Iterator[Key]:
    annotations = get_type_hints(type(section), include_extras=True)
    for field in section.__struct_fields__:
        default = getattr(section, field)
        if isinstance(default, Struct):
            yield from _walk(default, f"{prefix}{field}.")
        else:
            yield key_for(prefix + field, annotations[field], default)


@cache
def all_keys() -> Mapping[str, Key]:
    return {key.name: key for key in _walk(Settings(), "")}


@cache
def all_tables() -> frozenset[str]:
    """The dotted names of the tables, such as `systems` and `systems.gps`."""
    return frozenset(name[:at] for name in all_keys() for at, mark in enumerate(name) if mark == ".")
