"""TOML and JSON as they come from a web page, a chat or a word processor. What is quoted is never changed.

Line numbers stay as they are, so that a later error names the right line.
"""

import re
from collections.abc import Callable

_FENCE = re.compile(r"\A(\s*)(```|~~~)[\w-]*[^\S\n]*(\n.*\n)[^\S\n]*\2\s*\Z", re.DOTALL)
_SPACES = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff\x1a", "")
    | {"\N{MINUS SIGN}": "-"}
)
_CURLY = r"(?P<curly>[“„][^\"“”\\\n]*[”“]|‘[^'‘’\\\n\"]*’)"
# Possessive and with the closing mark optional, so that no text is scanned twice.
_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_TOML_QUOTED = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|'
    + r"'''(?:[^']|'(?!''))*+'{0,5}|"
    + _STRING
    + rf"|'[^'\n]*+'?|#.*|{_CURLY}"
)
_JSON_QUOTED = re.compile(rf"{_STRING}|(?P<comment>(?://|#).*|/\*(?:[^*]|\*(?!/))*+(?:\*/)?)|{_CURLY}")
_CAPITAL_TRUTH = re.compile(r"(=[ \t]*+)(True|TRUE|False|FALSE)\b")


def _cleaned(text: str, quoted: re.Pattern[str], change: Callable[[str], str]) -> str:
    pieces, end = [], 0
    text = _FENCE.sub(r"\1\3", text)
    for match in quoted.finditer(text):
        pieces.append(change(text[end : match.start()].translate(_SPACES)))
        if match.lastgroup == "comment":
            pieces.append(" " + "\n" * match[0].count("\n"))
        else:
            pieces.append(f'"{match[0][1:-1]}"' if match.lastgroup == "curly" else match[0])
        end = match.end()
    return "".join(pieces) + change(text[end:].translate(_SPACES))


def plain_toml(text: str) -> str:
    return _cleaned(text, _TOML_QUOTED, lambda bare: _CAPITAL_TRUTH.sub(lambda m: m[0].lower(), bare))


def unquoted_toml(text: str) -> str:
    """With one letter in the place of each string and comment, so that only the structure is left."""
    return _TOML_QUOTED.sub("x", text)


def plain_json(text: str) -> str:
    """Without comments, and then without the commas that trail."""
    text = _cleaned(text, _JSON_QUOTED, str)
    return _cleaned(text, _JSON_QUOTED, lambda bare: re.sub(r",(?=\s*+[]}])", " ", bare))
