"""Numbers with their units, and satellites by name."""

import re

# By the ending of a key's name.
_UNITS = {
    "_m_s2": r"m/s(\^?2|²)",
    "_m": r"m|met(re|er)s?",
    "_km": r"km",
    "_s": r"s|sec(ond)?s?",
    "_deg": r"°|deg(ree)?s?",
    "_dbhz": r"db(-?hz)?",
    "_mb": r"mb",
    "_h": r"h|hours?",
    "_hz": r"hz",
    "_times": r"x|×",
}
_MINUS_SIGNS = str.maketrans("−–‑", "---")
# With three digits after it, a comma may as well part thousands.
_DECIMAL_COMMA = re.compile(r"([+-]?\d+),(\d{1,2}|\d{4,})")
_SATELLITE = re.compile(r"([A-Za-z])\s?(\d{1,2})")


def plain_minus(text: str) -> str:
    return text.translate(_MINUS_SIGNS)


def number(text: str, key_name: str = "") -> float:
    """It may be followed by the unit that the key's name ends in. ValueError if it is no number."""
    text = plain_minus(text.strip())
    unit = next((pattern for ending, pattern in _UNITS.items() if key_name.endswith(ending)), None)
    if unit and (match := re.fullmatch(rf"([^a-z]+(e[+-]?\d+)?) ?({unit})", text[:100], re.IGNORECASE)):
        text = match[1].strip()
    return float(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text)


def satellite_name(text: str) -> str:
    """`g7` and `G 07` are G07. Other text is only trimmed and put in capitals."""
    match = _SATELLITE.fullmatch(text.strip())
    return (match[1] + match[2].zfill(2) if match else text.strip()).upper()


def satellite_names(text: str) -> list[str]:
    words = re.findall(r"\b[A-Za-z]\s\d{1,2}\b|[^\s,;\[\]\"']+", text)
    return [satellite_name(word) for word in words]
