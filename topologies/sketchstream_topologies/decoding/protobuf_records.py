"""Decodes a Protobuf record with the schema that it was written with, for `wire_records`."""

from collections.abc import Collection, Mapping
from typing import Any, Final

from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from sketchstream_topologies.decoding.protobuf_bounds import MAX_DEPTH, Bounds, varint
from sketchstream_topologies.decoding.protobuf_files import message_types
from sketchstream_topologies.decoding.protobuf_values import Values
from sketchstream_topologies.decoding.records import Rejection

_INVALID = Rejection("invalid_protobuf", "the record does not fit its Protobuf schema")
_NO_TYPE = Rejection("invalid_protobuf", "the record's message indexes name no message of its Protobuf schema")
_REDEFINED = Rejection("unusable_schema", "the record's Protobuf schema redefines a well-known type")


class ProtobufSchema:
    """A registry's Protobuf schema, which `parse_schema` makes. Calling it decodes one record, as `Schema` says."""

    format: Final = "protobuf"

    def __init__(self, text: str, referenced: Mapping[str, str]) -> None:
        types = message_types(text, referenced)
        self._types = {indexes: (kind, GetMessageClass(kind)) for indexes, kind in types.items()}
        self._bounds, self._values = Bounds(types.values()), Values()

    def __call__(
        self, body: bytes, /, indexes: bytes | None = None, sources: Collection[str] | None = None
    ) -> dict[str, Any] | Rejection:
        """Each member of the result has a whole dotted path for its name."""
        try:
            path, end = _message_indexes(body if indexes is None else indexes)
            kind, message_class = self._types[path]
        except LookupError:
            return _NO_TYPE
        if indexes is None:
            body = body[end:]
        elif end != len(indexes):
            return _NO_TYPE
        is_long = len(body) > self._bounds.safe_length
        if is_long and (problem := self._bounds.check(body, kind.full_name)):
            return problem
        try:
            message = message_class.FromString(body)
        except DecodeError:
            return _INVALID if is_long else self._bounds.check(body, kind.full_name) or _INVALID
        sources = self._values.paths(message, kind) if sources is None else sources
        try:
            return {source: self._values.at(message, kind, source.split(".")) for source in sources}
        except (AttributeError, TypeError, ValueError):
            return _REDEFINED


def _message_indexes(data: bytes) -> tuple[tuple[int, ...], int]:
    """The places of a message's type and of those around it in their file, and where that list ends.

    It is a count and then the places, as zigzag varints, in which an odd number is negative. A lone 0 is short for [0].
    """
    count, end = varint(data, 0)
    if count & 1 or count > 2 * MAX_DEPTH:
        raise IndexError
    path = []
    for _ in range(count // 2):
        index, end = varint(data, end)
        path.append(-1 if index & 1 else index // 2)
    return tuple(path) or (0,), end
