"""Fetches a statement's rows from DuckDB as plain JSON values, within the limits on a result."""

import math
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import msgspec
from sqlglot import exp

from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.sql.engine.database import Session
from sketchstream_topologies.sql.limits import MAX_RESULT_BYTES, MAX_ROWS

_ROWS_AT_ONCE = 2048


def fetch(session: Session, query: exp.Expr) -> list[list[Any]]:
    cursor, rows, size = session.execute(query), list[list[Any]](), 0
    while some := cursor.fetchmany(_ROWS_AT_ONCE):
        rows += (found := [list(map(_plain, row)) for row in some])
        if len(rows) > MAX_ROWS or (size := size + len(msgspec.json.encode(found))) > MAX_RESULT_BYTES:
            limit = f"{MAX_ROWS:,} rows and {MAX_RESULT_BYTES // 10**6} MB"
            raise RequestError("too_large", f"a result has at most {limit}; add a LIMIT, or group the rows")
    return rows


def _plain(value: Any) -> Any:
    """A time is ISO 8601 text, and a length of time is seconds. A number has no fraction if it is whole."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float | Decimal):
        return _number(float(value))
    if isinstance(value, datetime):
        digits = "microseconds" if value.microsecond % 1000 else "milliseconds" if value.microsecond else "seconds"
        return value.isoformat(timespec=digits).replace("+00:00", "Z")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return _plain(value.total_seconds())
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, dict):
        return {str(_plain(name)): _plain(each) for name, each in value.items()}
    return value.hex() if isinstance(value, bytes) else str(value)


def _number(value: float) -> float | None:
    if not math.isfinite(value):
        return None
    # The last digits of a sum of doubles are noise: 0.1 + 0.2 is 0.3.
    rounded = round(value, 6 if abs(value) < 1e5 else 3)
    value = rounded if abs(rounded - value) <= 1e-12 * abs(value) else value
    return int(value) if value.is_integer() and abs(value) < 2**63 else value
