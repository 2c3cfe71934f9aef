"""A check by which `AvroSchema` keeps a record from taking unbounded time or stack.

fastavro's compiled reader follows a recursive schema until the process crashes, and reads an array of nulls for as long
as its count says. A record of such a schema is walked here first. Other schemas are bounded by the record's length.
"""

from collections.abc import Mapping
from typing import Any

from sketchstream_topologies.decoding.limits import MAX_DEPTH, TOO_DEEP
from sketchstream_topologies.decoding.records import Rejection

MAX_EMPTY_VALUES = 10_000
_TOO_MANY = Rejection("too_large", f"the record has more than {MAX_EMPTY_VALUES:,} values that take no bytes")
_WIDTHS = {"null": 0, "boolean": 1, "float": 4, "double": 8}


class _PastLimitError(Exception):
    """Ends a walk at a limit. Its argument is the record's `Rejection`."""


class Bounds:
    """The check of one schema's records against the limits on depth and on values that take no bytes."""

    def __init__(self, schema: Any, named: Mapping[str, Any]) -> None:
        self._schema, self._named = schema, named
        self._heights: dict[str, float] = {}
        self._is_bounded = self._height(schema) <= MAX_DEPTH

    def check(self, body: bytes) -> Rejection | None:
        """The rejection of a record past a limit, or None. A malformed one raises LookupError or ValueError."""
        try:
            if not self._is_bounded:
                _Walk(body, self._named).skip(self._schema, 1)
        except _PastLimitError as error:
            rejection: Rejection = error.args[0]
            return rejection
        return None

    def _height(self, schema: Any) -> float:
        """How deep its values can be. Infinite if it is recursive, or has an array whose items may take no bytes."""
        if isinstance(schema, list):
            return max(map(self._height, schema), default=0)
        schema, kind = _resolved(schema, self._named)
        if kind in ("record", "error"):
            if schema["name"] not in self._heights:
                self._heights[schema["name"]] = float("inf")
                self._heights[schema["name"]] = 1 + self._height([field["type"] for field in schema["fields"]])
            return self._heights[schema["name"]]
        if kind == "array":
            return 1 + self._height(schema["items"]) if self._has_bytes(schema["items"]) else float("inf")
        return 1 + self._height(schema["values"]) if kind == "map" else 0

    def _has_bytes(self, schema: Any) -> bool:
        """False where it cannot tell at a glance."""
        schema, kind = _resolved(schema, self._named)
        types = [field["type"] for field in schema["fields"]] if kind in ("record", "error") else [schema]
        leaves = (_resolved(each, self._named) for each in types)
        return any(
            leaf["size"] if kind == "fixed" else kind not in ("null", "record", "error") for leaf, kind in leaves
        )


def _resolved(schema: Any, named: Mapping[str, Any]) -> tuple[Any, str]:
    if isinstance(schema, list):
        return schema, "union"
    name = schema if isinstance(schema, str) else schema["type"]
    return (named[name], named[name]["type"]) if name in named else (schema, name)


class _Walk:
    """A cursor that skips through one record's bytes without building its values."""

    def __init__(self, body: bytes, named: Mapping[str, Any]) -> None:
        self._body, self._named = body, named
        self._place, self._empty = 0, 0

    def skip(self, schema: Any, depth: int) -> None:
        began = self._place
        while isinstance(schema, list):
            schema = schema[self._number()]
        schema, kind = _resolved(schema, self._named)
        if depth > MAX_DEPTH and kind in ("record", "error", "array", "map"):
            raise _PastLimitError(TOO_DEEP)
        if kind in ("record", "error"):
            for field in schema["fields"]:
                self.skip(field["type"], depth + 1)
        elif kind in ("array", "map"):
            while count := self._number():
                if count < 0:
                    self._number()
                for _ in range(abs(count)):
                    if kind == "map":
                        self._pass(self._number())
                    self.skip(schema["values" if kind == "map" else "items"], depth + 1)
        elif kind in ("int", "long", "enum"):
            self._number()
        else:
            self._pass(schema["size"] if kind == "fixed" else _WIDTHS[kind] if kind in _WIDTHS else self._number())
        self._empty += self._place == began
        if self._empty > MAX_EMPTY_VALUES:
            raise _PastLimitError(_TOO_MANY)

    def _pass(self, count: int) -> None:
        if not 0 <= count <= len(self._body) - self._place:
            raise ValueError
        self._place += count

    def _number(self) -> int:
        """A zigzag varint of 64 bits."""
        number = 0
        for shift in range(0, 64, 7):
            byte = self._body[self._place]
            self._place += 1
            number |= (byte & 0x7F) << shift
            if byte < 0x80 and number < 1 << 64:
                return (number >> 1) ^ -(number & 1)
        raise ValueError
