"""Decodes an Avro record with the schema that it was written with, for `wire_records`."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from io import BytesIO
from typing import Any
from uuid import UUID

import fastavro
from fastavro.read import LOGICAL_READERS

from sketchstream_topologies.decoding.avro_bounds import Bounds
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.times.instants import EARLIEST, LATEST, as_time_value, format_instant
from sketchstream_topologies.times.lengths import DAY

_INVALID = Rejection("invalid_avro", "the record does not fit its Avro schema")
_LONGEST_DECIMAL = 64


def _wall_clock(milliseconds: int) -> Any:
    """With no offset, so that the time zone of the topology's field applies."""
    return format_instant(milliseconds)[:-1] if EARLIEST <= milliseconds < LATEST else [milliseconds]


def _date(days: int, _: Any) -> Any:
    return format_instant(days * DAY)[:10] if EARLIEST <= days * DAY < LATEST else [days]


def _decimal(data: bytes, schema: Any) -> Any:
    if len(data) > _LONGEST_DECIMAL:
        return [len(data)]
    number = Decimal(f"{int.from_bytes(data, signed=True)}e{-schema.get('scale', 0)}")
    return int(number) if number == number.to_integral_value() else float(number)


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


def _with_plain_values(schema: Any) -> Any:
    if isinstance(schema, list):
        return list(map(_with_plain_values, schema))
    if not isinstance(schema, dict):
        return schema
    # Defaults play no part in reading with the writer's schema, and registries hold many that fastavro refuses.
    changed = {key: _with_plain_values(value) for key, value in schema.items() if key != "default"}
    return changed | ({"logicalType": f"plain-{schema['logicalType']}"} if "logicalType" in schema else {})


class AvroSchema:
    """A parsed writer's schema, which `parse_schema` makes. Calling it decodes one record's body."""

    def __init__(self, schema: Any, referenced: Sequence[Any]) -> None:
        named: dict[str, Any] = {}
        for each in (*referenced, schema):
            self._parsed = fastavro.parse_schema(_with_plain_values(each), named)
        self._bounds = Bounds(self._parsed, named)
        if not isinstance(self._parsed, dict):
            # Only a record carries the types that it refers to, so a union of records is put inside one.
            wrapper = {"type": "record", "name": "sketchstream.Whole", "fields": [{"name": "v", "type": self._parsed}]}
            self._parsed = wrapper | {"__fastavro_parsed": True, "__named_schemas": named}
        self._is_wrapped = not isinstance(schema, dict)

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
