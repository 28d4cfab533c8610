"""Turning what a user wrote into a setting's value, and saying what would have been right."""

import math
import re
from pathlib import PurePath

import msgspec
from msgspec import inspect

from monitor.settings.keys import Key

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
_LONGEST_ECHO = 40


def _number_range(kind: inspect.IntType | inspect.FloatType) -> str:
    noun = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
    if kind.ge is not None and kind.le is not None:
        return f"{noun} from {kind.ge:.10g} to {kind.le:.10g}"
    bounds = (("at least", kind.ge), ("above", kind.gt), ("at most", kind.le), ("below", kind.lt))
    phrases = [f"{word} {bound:.10g}" for word, bound in bounds if bound is not None]
    return f"{noun} {' and '.join(phrases)}".strip()


def _phrase(kind: inspect.Type) -> str:
    match kind:
        case inspect.Metadata():
            return _phrase(kind.type)
        case inspect.IntType() | inspect.FloatType():
            return _number_range(kind)
        case inspect.BoolType():
            return "true or false"
        case inspect.LiteralType():
            return " or ".join(f'"{value}"' for value in kind.values)
        case inspect.TupleType():
            each = "; ".join(dict.fromkeys(map(_phrase, kind.item_types)))
            return f"a list of {len(kind.item_types)} ({each})"
        case inspect.VarTupleType():
            return f"a list, each {_phrase(kind.item_type)}"
        case inspect.StrType(pattern=str(pattern)):
            return f"text matching {pattern}"
    return "quoted text"


def allowed(key: Key) -> str:
    """What the key takes, to follow "must be"."""
    return ("a path" if key.is_path else _phrase(key.kind)) + (', or "none"' if key.optional else "")


def echo(key: Key, value: object) -> str | None:
    """The value for an error message, or None if it could hold a password."""
    text = repr(value)
    if key.is_secret or isinstance(value, dict) or re.search(r"[@:]", text):
        return None
    return text if len(text) <= _LONGEST_ECHO else text[:_LONGEST_ECHO] + "..."


def _from_text(text: str, kind: inspect.Type) -> object:
    """Variables hold only text, and people quote numbers in files."""
    match kind:
        case inspect.Metadata():
            return _from_text(text, kind.type)
        case inspect.FloatType():
            return float(text)
        case inspect.IntType():
            return int(text)
        case inspect.BoolType():
            return _TRUTH.get(text.strip().lower(), text)
        case inspect.TupleType():
            return [_from_text(*pair) for pair in zip(_items(text), kind.item_types, strict=True)]
        case inspect.VarTupleType():
            return [] if _is_none(text) else [_from_text(item, kind.item_type) for item in _items(text)]
    return text


def _items(text: str) -> list[str]:
    return re.findall(r"[^\s,\[\]\"']+", text)


def _is_none(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == "none"


def _is_sound(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_sound, value))
    if isinstance(value, float):
        return math.isfinite(value)
    return not (isinstance(value, str) and "\0" in value)


def converted(key: Key, written: object) -> object:
    """The typed value; ValueError if the key does not take it."""
    if key.optional and (written is None or _is_none(written)):
        return None
    if isinstance(written, str):
        written = _from_text(written if key.name == "mqtt.password" else written.strip(), key.kind)
    elif isinstance(written, PurePath) or (type(written) is int and key.name.endswith("listen")):
        written = str(written)
    value = msgspec.convert(written, key.annotation)
    if not _is_sound(value):
        raise ValueError(key.name)
    return value
