"""An answer as CSV, for --csv."""

import csv
import io
import json
from collections.abc import Iterator, Mapping
from typing import Any

from sketchstream.terminal.rows import Values, columns_of
from sketchstream.terminal.text import printable

# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_LEFT_OUT = {"ok", "id", "warnings", "sources", "items", "series"}


def as_csv(request: Mapping[str, Any], answer: Mapping[str, Any]) -> str:
    """A row for each innermost item or point, which also has the members of everything that it lies under.

    The rows of SQL and of `examples` have only their own columns.
    """
    if (columns := columns_of(request, answer)) is not None:
        return _of_columns(columns)
    rows = list(_rows(answer, {}))
    names = list(dict.fromkeys(name for row in rows for name in row)) or ["key", "value", "lower", "upper"]
    leading = [name for name in ("group", "key", "from", "until", "value", "lower", "upper") if name in names]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(leading + names)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def _of_columns(columns: list[Values]) -> str:
    """An estimate `x` is followed by `x_lower` and `x_upper`."""
    headed = []
    for name, values, bounds in columns:
        headed.append([name, *values])
        if bounds:
            headed += [[f"{name}_lower", *bounds[0]], [f"{name}_upper", *bounds[1]]]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in zip(*headed, strict=True))
    return text.getvalue()


def _rows(result: Mapping[str, Any], outer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    own = {name: value for name, value in result.items() if name not in _LEFT_OUT}
    if "key" in own and "key" in outer:
        outer = outer | {"group": outer["key"]}
    children = result.get("items", result.get("series"))
    if children is None:
        yield outer | own
    shared = {name: value for name, value in own.items() if not isinstance(value, list)}
    for child in children or ():
        yield from _rows(child, outer | shared)


def _cell(value: object) -> object:
    if isinstance(value, bool | list | dict):
        value = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA) else text
