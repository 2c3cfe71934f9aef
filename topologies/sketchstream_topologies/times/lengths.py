"""Parses and formats the lengths of time in topologies and requests: `90s`, `15m`, `1h30m`, `7d`, `8w`."""

import re
from fractions import Fraction

from sketchstream_topologies.errors import quoted

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
_LONGEST = 110_000 * DAY

_UNITS = {"w": WEEK, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": 1}
_PART = re.compile(r"([0-9]{1,12}(?:\.[0-9]{1,9})?)\s*(ms|[smhdw])\s*")


def parse_length(text: str, *, zero: bool = False) -> int:
    if re.fullmatch(f"(?:{_PART.pattern}){{1,6}}", text.strip()):
        length = round(sum(Fraction(number) * _UNITS[unit] for number, unit in _PART.findall(text)))
        if (length > 0 or zero) and length <= _LONGEST:
            return length
    raise ValueError(f"{quoted(text)} is not a length of time; write it like 90s, 15m, 24h, 7d or 8w")


def format_length(length: int) -> str:
    unit = next(unit for unit, size in _UNITS.items() if unit != "w" and length % size == 0)
    return f"{length // _UNITS[unit]}{unit}"
