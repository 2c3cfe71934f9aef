"""The answer to an ask, whose items and points lie inside each other, as flat rows for CSV and pandas."""

from collections.abc import Iterator, Mapping
from typing import Any

from sketchstream.tables.columns import Values

_LEFT_OUT = {"ok", "id", "warnings", "sources", "items", "series"}
_LEADING = ("group", "key", "from", "until", "value", "lower", "upper")


def flattened(answer: Mapping[str, Any]) -> list[Values]:
    """A row for each innermost item or point, which also has the members of everything that it lies under.

    Where an item lies under a group, the group's key is in `group`.
    """
    rows = list(_rows(answer, {}))
    names = list(dict.fromkeys(name for row in rows for name in row))
    if not rows:
        names = [*(("from", "until") if "series" in answer else ("key",)), "value", "lower", "upper"]
    ordered = dict.fromkeys([*(name for name in _LEADING if name in names), *names])
    return [Values(name, [row.get(name) for row in rows]) for name in ordered]


def _rows(result: Mapping[str, Any], outer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    own = {name: value for name, value in result.items() if name not in _LEFT_OUT}
    if "key" in own and "key" in outer:
        outer = outer | {"group": outer["key"]}
    children = result.get("items", result.get("series"))
    if children is None:
        yield outer | own
    shared = {name: value for name, value in own.items() if name == "key" or not isinstance(value, list)}
    for child in children or ():
        yield from _rows(child, outer | shared)
