"""The answers whose columns the user names, which are SQL's and `examples`, as columns for tables and CSV."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sketchstream_topologies.definition.names import listed


class Values(NamedTuple):
    """One column of such an answer. `bounds` are its lower and upper ones, or None if it is no estimate.

    `type` is DuckDB's name for it, where the answer gives one.
    """

    name: str
    values: list[Any]
    bounds: tuple[list[Any], list[Any]] | None = None
    type: str | None = None


def columns_of(request: Mapping[str, Any], answer: Mapping[str, Any]) -> list[Values] | None:
    """None for an answer of any other kind."""
    if "columns" in answer:
        return [_of_sql(answer, place) for place in range(len(answer["columns"]))]
    return _of_examples(request, answer) if request.get("ask") == "examples" else None


def with_bounds(columns: list[Values]) -> list[Values]:
    """An estimate `x` is followed by `x_lower` and `x_upper`, unless the query has columns of those names."""
    taken, found = {column.name for column in columns}, []
    for column in columns:
        found.append(column._replace(bounds=None))
        for side, values in zip(("lower", "upper"), column.bounds or (), strict=False):
            if (name := f"{column.name}_{side}") not in taken:
                found.append(Values(name, values, type=column.type))
    return found


def _of_sql(answer: Mapping[str, Any], place: int) -> Values:
    values, lower, upper = ([row[place] for row in answer[part]] for part in ("rows", "lower", "upper"))
    is_estimate = any(bound is not None for bound in (*lower, *upper))
    kind = answer["types"][place] if "types" in answer else None
    return Values(answer["columns"][place], values, (lower, upper) if is_estimate else None, kind)


def _of_examples(request: Mapping[str, Any], answer: Mapping[str, Any]) -> list[Values]:
    """A row for each event, led by the fields of `by`. With `every`, its `ts` says which point it is of."""
    events = _events(answer)
    names = dict.fromkeys([*listed(request.get("by") or []), "ts", *(name for event in events for name in event)])
    return [Values(name, [event.get(name) for event in events]) for name in names]


def _events(result: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    if "event" in result:
        return [result["event"]]
    return [event for child in result.get("items") or result.get("series") or () for event in _events(child)]
