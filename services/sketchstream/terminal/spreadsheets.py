"""An answer as CSV, for --csv."""

import csv
import io
import json
from collections.abc import Mapping
from typing import Any

from sketchstream.tables.columns import columns_of, with_bounds
from sketchstream.tables.nested import flattened
from sketchstream.terminal.text import printable

# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def as_csv(request: Mapping[str, Any], answer: Mapping[str, Any]) -> str:
    """The rows of SQL and of `examples` have only their own columns. Any other answer is flattened."""
    columns = with_bounds(columns_of(request, answer) or flattened(answer))
    rows = zip(*([column.name, *column.values] for column in columns), strict=True)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, bool | list | dict):
        value = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA) else text
