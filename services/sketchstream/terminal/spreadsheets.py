"""An answer as CSV, for --csv."""

import csv
import io
import json
from collections.abc import Iterator, Mapping
from typing import Any

from sketchstream.terminal.text import printable

# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_LEFT_OUT = {"ok", "id", "warnings", "items", "series"}


def as_csv(answer: Mapping[str, Any]) -> str:
    """A row for each innermost item or point, which also has the members of everything that it lies under."""
    rows = list(_rows(answer, {}))
    names = list(dict.fromkeys(name for row in rows for name in row)) or ["key", "value", "lower", "upper"]
    leading = [name for name in ("group", "key", "from", "until", "value", "lower", "upper") if name in names]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(leading + names)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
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
