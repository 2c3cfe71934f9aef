"""Decodes an Avro record with the schema that it was written with, for `wire_records`."""

from collections.abc import Callable, Sequence
from io import BytesIO
from typing import Any
from uuid import UUID

import fastavro
from fastavro.read import LOGICAL_READERS

from sketchstream_topologies.decoding.avro_bounds import Bounds
from sketchstream_topologies.decoding.decimals import scaled_number
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.times.instants import EARLIEST, LATEST, as_time_value, format_instant
from sketchstream_topologies.times.lengths import DAY

_INVALID = Rejection("invalid_avro", "the record does not fit its Avro schema")
_BUILT_IN = {"null", "boolean", "int", "long", "float", "double", "bytes", "string"}
_BUILT_IN |= {"record", "error", "enum", "array", "map", "fixed"}


def _wall_clock(milliseconds: int) -> Any:
    """With no offset, so that the time zone of the topology's field applies."""
    return format_instant(milliseconds)[:-1] if EARLIEST <= milliseconds < LATEST else [milliseconds]


def _date(days: int, _: Any) -> Any:
    return format_instant(days * DAY)[:10] if EARLIEST <= days * DAY < LATEST else [days]


def _decimal(data: bytes, schema: Any) -> Any:
    return scaled_number(data, schema.get("scale", 0))


def _in_units(convert: Callable[[int], Any], per_millisecond: int) -> Callable[[int, Any], Any]:
    return lambda number, _: convert(number // per_millisecond)


# fastavro's own readers raise on a value out of range, which would cost the event and not only the field. These give
# what JSON would hold, or a list, which is neither a key, a number nor a time. Other logical types stay as stored.
_READERS: dict[tuple[str, str], Callable[[Any, Any], Any]] = {
    ("int", "date"): _date,
    ("bytes", "decimal"): _decimal,
    ("fixed", "decimal"): _decimal,
    ("fixed", "uuid"): lambda data, _: str(UUID(bytes=data)) if len(data) == 16 else data,
    **{
        ("long", f"{name}-{unit}"): _in_units(convert, size)
        for name, convert in (("timestamp", as_time_value), ("local-timestamp", _wall_clock))
        for unit, size in (("millis", 1), ("micros", 10**3), ("nanos", 10**6))
    },
}


def _register(stored: str, logical: str, read: Callable[[Any, Any], Any]) -> None:
    def reader(data: Any, schema: Any = None, _: Any = None) -> Any:
        return read(data, schema)

    LOGICAL_READERS[f"{stored}-plain-{logical}"] = reader


for (_stored, _logical), _read in _READERS.items():
    _register(_stored, _logical, _read)


def _for_fastavro(schema: Any) -> Any:
    """The schema with our logical types, and without what registries hold but fastavro refuses."""
    if isinstance(schema, list):
        return list(map(_for_fastavro, schema))
    if not isinstance(schema, dict):
        return schema
    if not isinstance(kind := schema["type"], str) or kind not in _BUILT_IN:
        # {"type": "ns.Name"} is a long way to write "ns.Name".
        return _for_fastavro(kind)
    changed = _without_default(schema) | {
        key: _for_fastavro(schema[key]) for key in ("items", "values") if key in schema
    }
    if kind in ("record", "error"):
        changed["fields"] = [
            _without_default(each) | {"type": _for_fastavro(each["type"])} for each in schema["fields"]
        ]
    return changed | ({"logicalType": f"plain-{schema['logicalType']}"} if "logicalType" in schema else {})


def _without_default(part: dict[str, Any]) -> dict[str, Any]:
    """Defaults play no part in reading with the writer's schema."""
    return {key: value for key, value in part.items() if key != "default"}


class AvroSchema:
    """A parsed writer's schema, which `parse_schema` makes. Calling it decodes one record's body."""

    def __init__(self, schema: Any, referenced: Sequence[Any]) -> None:
        named: dict[str, Any] = {}
        for each in (*referenced, schema):
            self._parsed = fastavro.parse_schema(_for_fastavro(each), named)
        self._bounds = Bounds(self._parsed, named)
        self._is_wrapped = not isinstance(self._parsed, dict)
        if self._is_wrapped:
            # Only a record carries the types that it refers to, so a union of records is put inside one.
            wrapper = {"type": "record", "name": "sketchstream.Whole", "fields": [{"name": "v", "type": self._parsed}]}
            self._parsed = wrapper | {"__fastavro_parsed": True, "__named_schemas": named}

    def __call__(self, body: bytes, /) -> dict[str, Any] | Rejection:
        stream = BytesIO(body)
        try:
            if problem := self._bounds.check(body):
                return problem
            found: Any = fastavro.schemaless_reader(stream, self._parsed, handle_unicode_errors="backslashreplace")
        except (EOFError, ValueError, LookupError, ArithmeticError, TypeError, MemoryError):
            return _INVALID
        if stream.tell() != len(body):
            return _INVALID
        found = found["v"] if self._is_wrapped else found
        return found if isinstance(found, dict) else Rejection("not_an_object", "the Avro value is not a record")
