"""Decodes Confluent's wire format for the `Decoder`: a schema's id, and then Avro, Protobuf or JSON.

The id is a zero byte and a number in four, at the start of the value or in a header. A header may instead have a byte
of 1 and a GUID. The schemas come from the caller, which asks a registry for the ids that `schema_ids` finds.
"""

import json
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias
from uuid import UUID

from sketchstream_topologies.decoding.formats import FormatName
from sketchstream_topologies.decoding.json_records import json_object
from sketchstream_topologies.decoding.limits import unreadable_size
from sketchstream_topologies.decoding.records import Records, Rejection, of_objects

ID_HEADER = "__value_schema_id"
_LONGEST_HEADER = 1024
_NUMBER_END, _GUID_END = 5, 17
_NO_PREFIX = Rejection("no_schema_id", "the record does not begin with a zero byte and a schema's id")
_BAD_HEADER = Rejection("no_schema_id", f"the record's header {ID_HEADER} is not a schema's id")

SchemaId: TypeAlias = int | UUID


class Schema(Protocol):
    """A decoder of the records that were written with one registered schema."""

    @property
    def format(self) -> FormatName | None: ...

    def __call__(
        self, body: bytes, /, indexes: bytes | None = None, sources: Collection[str] | None = None
    ) -> dict[str, Any] | Rejection:
        """Reads the value after its id. Where the id was in a header, `indexes` is what followed it there.

        It may leave out members that are not among `sources`.
        """


# It has every id of the batch that the registry knows.
Schemas: TypeAlias = Mapping[SchemaId, Schema]


class Registered(NamedTuple):
    """A schema that another refers to, under the name by which it does."""

    name: str
    text: str


@dataclass(frozen=True, slots=True)
class _WholeSchema:
    """The `Schema` of a format that has no message indexes, and is always decoded whole."""

    format: FormatName
    decode: Callable[[bytes], dict[str, Any] | Rejection]

    def __call__(
        self, body: bytes, /, indexes: bytes | None = None, sources: Collection[str] | None = None
    ) -> dict[str, Any] | Rejection:
        return _BAD_HEADER if indexes else self.decode(body)


@dataclass(frozen=True, slots=True)
class _UnusableSchema:
    """The `Schema` that rejects every record."""

    rejection: Rejection
    format: None = None

    def __call__(self, body: bytes, /, indexes: object = None, sources: object = None) -> Rejection:
        return self.rejection


class KafkaRecord(Protocol):
    """What `wire_values` needs of a record or a dead letter."""

    @property
    def value(self) -> bytes | None: ...

    @property
    def headers(self) -> Sequence[tuple[str, bytes | None]]: ...


class _Headed(bytes):
    """The value of a record whose schema's id is in a header."""

    header: bytes


def id_header(record: KafkaRecord) -> list[tuple[str, bytes]]:
    """The record's header with a schema's id, if any, for a copy of it to have too. One that is too long is cut."""
    return [(name, value[:_LONGEST_HEADER]) for name, value in record.headers if name == ID_HEADER and value][-1:]


def wire_values(records: Iterable[KafkaRecord]) -> list[bytes | None]:
    """The records' values, each of which remembers the id in its header for the functions below."""
    values = []
    for record in records:
        value = record.value
        if value is not None and record.headers and (found := id_header(record)):
            value = _Headed(value)
            value.header = found[0][1]
        values.append(value)
    return values


def schema_id(value: bytes | None) -> SchemaId | None:
    """As in Confluent's own readers, a header wins over the start of the value."""
    if isinstance(value, _Headed):
        value = value.header
        if value[0] == 1 and len(value) >= _GUID_END:
            return UUID(bytes=value[1:_GUID_END])
    has_number = value and len(value) >= _NUMBER_END and not value[0]
    return int.from_bytes(value[1:_NUMBER_END], signed=True) if value and has_number else None


def schema_ids(values: Iterable[bytes | None]) -> list[SchemaId]:
    """The schema ids that the records name, the commonest first. No registry gives out a negative one."""
    counts = Counter(map(schema_id, values))
    return [each for each, _ in counts.most_common() if each is not None and int(each) >= 0]


def parse_schema(kind: str, text: str, referenced: Sequence[Registered] = ()) -> Schema:
    """Makes the decoder for a registry's schema. Protobuf's are descriptors in base64, not .proto text.

    `referenced` are the schemas that it names, each after those that it needs itself.
    """
    try:
        if kind == "AVRO":
            from sketchstream_topologies.decoding.avro_records import AvroSchema

            texts = dict.fromkeys(each.text for each in referenced)
            return _WholeSchema("avro", AvroSchema(json.loads(text), list(map(json.loads, texts))))
        if kind == "PROTOBUF":
            from sketchstream_topologies.decoding.protobuf_records import ProtobufSchema

            return ProtobufSchema(text, dict(referenced))
    except Exception as error:
        # The libraries let out whatever a malformed schema trips over.
        return refusing(f"the record's {kind.title()} schema cannot be read: {type(error).__name__}: {error}"[:250])
    if kind == "JSON":
        return _WholeSchema("json-schema", json_object)
    return refusing(f"the record's schema is {kind[:20]}; only Avro, Protobuf and JSON Schema can be read")


def refusing(detail: str) -> Schema:
    return _UnusableSchema(Rejection("unusable_schema", detail))


def unframed(
    value: bytes | None, schemas: Schemas, sources: Collection[str] | None = None
) -> dict[str, Any] | Rejection:
    header = value.header if isinstance(value, _Headed) else None
    # A Protobuf message of nothing but defaults has no bytes.
    if problem := unreadable_size(value or header):
        return problem
    if value is None or (named := schema_id(value)) is None:
        return _BAD_HEADER if header else _NO_PREFIX
    if named not in schemas:
        return Rejection("unknown_schema", f"the Schema Registry has no schema with the id {named}")
    if header:
        return schemas[named](value, header[_GUID_END if header[0] else _NUMBER_END :], sources)
    return schemas[named](value[_NUMBER_END:], None, sources)


def read_framed(values: Sequence[bytes | None], sources: Collection[str], schemas: Schemas) -> Records:
    return of_objects([unframed(value, schemas, sources) for value in values], sources)
