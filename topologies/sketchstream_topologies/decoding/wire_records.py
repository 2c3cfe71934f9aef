"""Decodes Confluent's wire format for the `Decoder`: a zero byte, a schema's id in four, and then Avro or JSON.

The schemas come from the caller, which asks a registry for the ids that `schema_ids` finds.
"""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from sketchstream_topologies.decoding.json_records import json_object
from sketchstream_topologies.decoding.limits import unreadable_size
from sketchstream_topologies.decoding.records import Records, Rejection, of_objects

_HEADER = 5
_NO_HEADER = Rejection("no_schema_id", "the record does not begin with a zero byte and a schema's id")


class Schema(Protocol):
    """A decoder of the records that were written with one registered schema."""

    def __call__(self, body: bytes, /) -> dict[str, Any] | Rejection:
        """Reads what follows the header."""


# It has every id of the batch that the registry knows.
Schemas: TypeAlias = Mapping[int, Schema]


def schema_id(value: bytes | None) -> int | None:
    return int.from_bytes(value[1:_HEADER], signed=True) if value and len(value) >= _HEADER and not value[0] else None


def schema_ids(values: Iterable[bytes | None]) -> list[int]:
    """The schema ids that the records name, the commonest first. No registry gives out a negative one."""
    counts = Counter(map(schema_id, values))
    return [number for number, _ in counts.most_common() if number is not None and number >= 0]


def parse_schema(kind: str, text: str, referenced: Sequence[str] = ()) -> Schema:
    """Makes the decoder for a registry's schema.

    `referenced` are the schemas that it names, each after those that it needs itself.
    """
    if kind == "JSON":
        return json_object
    if kind != "AVRO":
        return refusing(f"the record's schema is {kind[:20]}; only Avro and JSON Schema can be read")
    from sketchstream_topologies.decoding.avro_records import AvroSchema

    try:
        return AvroSchema(json.loads(text), list(map(json.loads, referenced)))
    except Exception as error:
        # fastavro lets out whatever a malformed schema trips over.
        return refusing(f"the record's Avro schema cannot be read: {type(error).__name__}: {error}"[:200])


def refusing(detail: str) -> Schema:
    return lambda _: Rejection("unusable_schema", detail)


def unframed(value: bytes | None, schemas: Schemas) -> dict[str, Any] | Rejection:
    if problem := unreadable_size(value):
        return problem
    if value is None or (number := schema_id(value)) is None:
        return _NO_HEADER
    if number not in schemas:
        return Rejection("unknown_schema", f"the Schema Registry has no schema with the id {number}")
    return schemas[number](value[_HEADER:])


def read_framed(values: Sequence[bytes | None], sources: Collection[str], schemas: Schemas) -> Records:
    return of_objects([unframed(value, schemas) for value in values], sources)
