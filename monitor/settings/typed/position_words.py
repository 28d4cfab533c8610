"""Turns the words in a typed position into the marks and the order that its parser reads."""

import re

_MARKS = str.maketrans("º˚′’‘´″”“\N{FULLWIDTH COMMA}\N{FULLWIDTH SEMICOLON}", "°°''''\"\"\",;")
_SPELLINGS = (
    (r"^geo:", ""),
    (r"\b(n(?=orth)|s(?=outh)|e(?=ast)|w(?=est))(?:orth|outh|ast|est)\b", r"\1"),
    (r"(?<=\d) ?deg(?:rees?)?\b", "°"),
    (r"(?<=\d) ?met(?:re|er)s?\b", "m"),
    (r"(?<=\d) ?feet\b", "ft"),
    # Only a small s is seconds, and only before a side: alone it may as well be south.
    (r"(\d)d ?(\d+)m ?([\d.]+)(?-i:s)(?= ?[NSEW])", "\\1°\\2'\\3\""),
    (r"(\d)-(\d\d?)-([\d.]+ ?[NSEW])", r"\1:\2:\3"),  # as sailors write it
    (r"(?<![\d.])(\d+)-(\d\d?\.\d+ ?[NSEW])", r"\1:\2"),
)
_NAMES = (
    "(?P<latitude>lat(?:itude)?)|(?P<longitude>lon(?:g|gitude)?|lng)|"
    "(?P<height>h|height|alt(?:itude)?|ele(?:vation)?)|(?P<x>x)|(?P<y>y)|(?P<z>z)"
)
_LABEL = re.compile(rf"[\"']?(?<![a-z])(?:{_NAMES})(?:_deg|_m)?\b[\"']?\s*[:=]?", re.IGNORECASE)


def with_marks(text: str) -> str:
    text = text.translate(_MARKS).strip().strip("[](){}")
    for words, marks in _SPELLINGS:
        text = re.sub(words, marks, text, flags=re.IGNORECASE)
    return text


def labelled_parts(text: str) -> list[tuple[str, str]]:
    """Each label, as `latitude` or `x`, and its text. Empty unless the text begins with one."""
    labels = list(_LABEL.finditer(text)) if _LABEL.match(text.lstrip()) else []
    ends = [label.start() for label in labels[1:]] + [len(text)]
    return [
        (str(label.lastgroup), text[label.end() : end].strip(" \t\n,;"))
        for label, end in zip(labels, ends, strict=False)
    ]
