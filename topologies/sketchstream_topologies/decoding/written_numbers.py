"""Parses one number as people write it, for `as_number` and for the tables of files.

Examples are `1.234,5`, `1 234`, `(5)` and `3 kWh`.
"""

import re

POINT, COMMA = "point", "comma"
_LONGEST = 400


def _shape(mark: str, group: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[+-]?(?=[{mark}]?\d)(?:{groups}|\d*)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", re.ASCII)


_SHAPES = {POINT: _shape(".", ","), COMMA: _shape(",", ".")}
_PLAIN = {POINT: str.maketrans("", "", ",' "), COMMA: str.maketrans(",", ".", ".' ")}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~"))}
_TYPOGRAPHY = _FULL_WIDTH | str.maketrans("\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   ")
_ACCOUNTS_MINUS = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")


def meanings_of(cell: str, unit: str = "") -> dict[str, str]:
    """The plain number that a cell stands for, under each decimal mark that it fits."""
    if len(cell) > _LONGEST:
        return {}
    text = cell.translate(_TYPOGRAPHY).removeprefix("'").lower().removesuffix(unit).strip()
    if negative := _ACCOUNTS_MINUS.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    return {mark: text.translate(_PLAIN[mark]) for mark, shape in _SHAPES.items() if shape.fullmatch(text)}


def unit_of(field: str) -> str:
    """A field's name ends in its unit, as `latency_ms` and `kwh` do."""
    return re.sub(".*[^a-z]", "", field.lower())
