"""Tables as MySQL result sets, whose columns have a type even when there are no rows."""

import json
from collections.abc import Callable, Sequence
from datetime import date, datetime, time
from typing import Any

from mysql_mimic.results import ResultColumn, ResultSet
from mysql_mimic.types import ColumnType

_Convert = Callable[[Any], Any]


def result_set(columns: Sequence[str], types: Sequence[str], rows: Sequence[Sequence[Any]]) -> ResultSet:
    """From the members of an answer to SQL. `types` are DuckDB's."""
    kinds = [_kind(name, [row[place] for row in rows]) for place, name in enumerate(types)]
    converted = [
        [None if value is None else convert(value) for value, (_, convert) in zip(row, kinds, strict=True)]
        for row in rows
    ]
    return ResultSet(converted, [ResultColumn(name, kind) for name, (kind, _) in zip(columns, kinds, strict=True)])


def plain_table(columns: Sequence[str], rows: Sequence[Sequence[Any]] = ()) -> ResultSet:
    """One of the server's own, which has only text and whole numbers."""
    types = [
        "BIGINT" if any(isinstance(row[place], int) for row in rows) else "VARCHAR" for place in range(len(columns))
    ]
    return result_set(columns, types, rows)


def _kind(name: str, values: Sequence[Any]) -> tuple[ColumnType, _Convert]:
    if name.endswith(("]", ")")) and not name.startswith(("DECIMAL", "ENUM")):
        return ColumnType.VAR_STRING, lambda value: json.dumps(value, ensure_ascii=False)
    if name.endswith(("INT", "INTEGER")):
        fits = all(value is None or -(2**63) <= value < 2**63 for value in values)
        return ColumnType.LONGLONG if fits else ColumnType.NEWDECIMAL, int
    if name.startswith(("DOUBLE", "FLOAT", "DECIMAL", "INTERVAL")):
        return ColumnType.DOUBLE, lambda value: value
    if name.startswith("TIMESTAMP"):
        return ColumnType.DATETIME, lambda text: datetime.fromisoformat(text).replace(tzinfo=None)
    return _SIMPLE.get(name, (ColumnType.VAR_STRING, str))


_SIMPLE: dict[str, tuple[ColumnType, _Convert]] = {
    "BOOLEAN": (ColumnType.TINY, int),
    "DATE": (ColumnType.DATE, date.fromisoformat),
    "TIME": (ColumnType.TIME, lambda text: datetime.combine(date.min, time.fromisoformat(text)) - datetime.min),  # noqa: DTZ901
}
