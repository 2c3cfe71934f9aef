"""An answer as a pandas DataFrame, for `Answer.to_pandas`. Nothing else imports pandas."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sketchstream.tables.columns import Values, columns_of, with_bounds
from sketchstream.tables.nested import flattened

TIME_MEMBERS = frozenset(
    {"from", "until", "before_from", "before_until", "with_from", "with_until", "peak_at", "at", "newest"}
)
_INSTANT = "TIMESTAMP WITH TIME ZONE"
_WHOLE = {sign + size for sign in ("", "U") for size in ("TINYINT", "SMALLINT", "INTEGER", "BIGINT", "HUGEINT")}
_ATTRIBUTES = "exact", "confidence", "complete", "sources", "warnings"


def as_frame(request: Mapping[str, Any], answer: Mapping[str, Any]) -> pd.DataFrame:
    columns = columns_of(request, answer)
    if columns is None:
        columns = _of_ask(request, answer)
    elif "columns" not in answer:
        columns = [column._replace(type=_INSTANT) if column.name == "ts" else column for column in columns]
    columns = with_bounds(columns)
    # By place, since SQL may give two columns one name.
    frame = pd.DataFrame(dict(enumerate(map(_series, columns))))
    frame.columns = [column.name for column in columns]
    frame.attrs = {name: answer[name] for name in _ATTRIBUTES if name in answer}
    return frame


def _of_ask(request: Mapping[str, Any], answer: Mapping[str, Any]) -> list[Values]:
    """With a list in `by`, each of its fields has a column in front."""
    times = TIME_MEMBERS | ({"key"} if request.get("ask") == "retention" else set())
    columns = {name: _of_member(name, values, name in times) for name, values, *_ in flattened(answer)}
    fields, groups = request.get("by"), columns.get("group") or columns.get("key")
    if not (isinstance(fields, list | tuple) and groups):
        return list(columns.values())
    of_fields = [
        Values(f"by_{field}" if field in columns else field, [group[place] for group in groups.values])
        for place, field in enumerate(fields)
    ]
    return [*of_fields, *columns.values()]


def _of_member(name: str, values: list[Any], is_time: bool) -> Values:
    if is_time:
        return Values(name, values, type=_INSTANT)
    if name in ("group", "key"):
        # pandas cannot group or join by a list.
        return Values(name, [tuple(value) if isinstance(value, list) else value for value in values])
    return Values(name, values, type="DOUBLE" if all(value is None for value in values) else None)


def _series(column: Values) -> pd.Series:
    kind, values = column.type or "", column.values
    if kind == "DATE" or (kind.startswith("TIMESTAMP") and not kind.endswith("]")):
        # An infinite time becomes NaT.
        return pd.to_datetime(pd.Series(values, dtype=object), utc=kind == _INSTANT, format="ISO8601", errors="coerce")
    if kind == "INTERVAL":
        return pd.to_timedelta(pd.Series(values, dtype=float), unit="s")
    if kind in ("DOUBLE", "FLOAT") or (kind.startswith("DECIMAL") and not kind.endswith("]")):
        return pd.Series(values, dtype=float)
    if kind in _WHOLE and all(value is None for value in values):
        return pd.Series(values, dtype=float)
    return pd.Series(values)
