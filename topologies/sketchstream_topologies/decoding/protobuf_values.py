"""Reads a parsed Protobuf message by dotted paths, as the values that JSON would hold, for `ProtobufSchema`.

Only what a path names is read, since every message has all its fields: one that the record leaves out is a default.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from heapq import nsmallest
from itertools import islice
from typing import Any, Literal

import numpy as np
from google.protobuf.descriptor import Descriptor, FieldDescriptor

from sketchstream_topologies.decoding.decimals import scaled_number
from sketchstream_topologies.decoding.values import as_text
from sketchstream_topologies.times.instants import as_time_value

_MOST_PATHS, _MOST_KEYS = 1000, 100
_UNREAD = "…"
_INDEX = re.compile("[0-9]{1,9}")
_WHOLE = re.compile("-?[0-9]{1,20}")
_WRAPPED = ("Int32", "Int64", "UInt32", "UInt64", "Double", "Bool", "String", "Bytes")


def _as_written(single: float) -> float:
    """A float of 32 bits by its shortest decimal, so that 0.1 is not 0.10000000149."""
    return float(str(np.float32(single)))


# Messages that stand for one value. A path may still name their fields.
_SCALARS: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": lambda time: as_time_value(time.seconds * 1000 + time.nanos // 10**6),
    "google.protobuf.Duration": lambda span: (span.seconds * 10**9 + span.nanos) / 10**9,
    "google.protobuf.FloatValue": lambda wrapper: _as_written(wrapper.value),
    **{f"google.protobuf.{name}Value": lambda wrapper: wrapper.value for name in _WRAPPED},
    "google.type.Date": lambda date: f"{date.year:04}-{date.month:02}-{date.day:02}",
    "confluent.type.Decimal": lambda decimal: scaled_number(decimal.value, decimal.scale),
}
# Messages that stand for JSON, each with the field or oneof that a path passes through without naming it.
_JSON = {"google.protobuf.Struct": "fields", "google.protobuf.ListValue": "values", "google.protobuf.Value": "kind"}


@dataclass(frozen=True, slots=True)
class _Field:
    """How to read one field of a message type. For a list or a map, `message` and `convert` are about its items."""

    shape: Literal["always", "optional", "list", "map", "oneof"]
    message: Descriptor | None = None
    convert: Callable[[Any], Any] | None = None
    key_type: int = 0


def _field(field: Any) -> _Field:
    shape: Literal["always", "optional", "list", "map"] = "list" if field.is_repeated else "always"
    key_type = 0
    if field.message_type and field.message_type.GetOptions().map_entry:
        key, field = (field.message_type.fields_by_number[number] for number in (1, 2))
        shape, key_type = "map", key.cpp_type
    elif field.has_presence and not field.has_default_value:
        shape = "optional"
    return _Field(shape, field.message_type, _converter(field), key_type)


def _converter(field: Any) -> Callable[[Any], Any] | None:
    if field.enum_type:
        is_null = field.enum_type.full_name == "google.protobuf.NullValue"
        # Of aliases, the first is the name.
        names = {each.number: None if is_null else each.name for each in reversed(list(field.enum_type.values))}
        return lambda number: names.get(number, number)
    return _as_written if field.type == FieldDescriptor.TYPE_FLOAT else None


class Values:
    """The reader of one schema's messages."""

    def __init__(self) -> None:
        self._types: dict[Descriptor, dict[str, _Field]] = {}

    def at(self, message: Any, kind: Descriptor, steps: Sequence[str]) -> Any:
        """The value at a path, or None. A list or a map has its length, but its items are not read."""
        if kind.full_name in _JSON:
            name = _JSON[kind.full_name]
            name = message.WhichOneof(name) if name == "kind" else name
        elif steps:
            name, steps = steps[0], steps[1:]
        else:
            return scalar(message) if (scalar := _SCALARS.get(kind.full_name)) else {}
        field = self._fields(kind).get(name)
        if field is None or (field.shape == "optional" and not type(message).HasField(message, name)):
            return None
        if field.shape == "oneof":
            return None if steps else type(message).WhichOneof(message, name)
        value = getattr(message, name)
        if field.shape in ("list", "map"):
            if not steps:
                return [_UNREAD] * len(value) if field.shape == "list" else dict.fromkeys(value, _UNREAD)
            key, taken = _index(value, steps) if field.shape == "list" else _key(value, field.key_type, steps)
            if not taken:
                return None
            value, steps = value[key], steps[taken:]
        if field.message:
            return self.at(value, field.message, steps)
        return None if steps else field.convert(value) if field.convert else value

    def paths(self, message: Any, kind: Descriptor) -> list[str]:
        """The first paths at which a message may have a value, for `init`. None leads into a list."""
        return [".".join(steps) for steps in islice(self._paths(message, kind), _MOST_PATHS) if steps]

    def _paths(self, message: Any, kind: Descriptor | None) -> Iterator[tuple[str, ...]]:
        if kind is None or kind.full_name in _SCALARS or not self._fields(kind):
            yield ()
            return
        for name, field in self._fields(kind).items():
            if kind.full_name == "google.protobuf.Value" and name != message.WhichOneof("kind"):
                continue
            step = () if kind.full_name in _JSON else (name,)
            if field.shape == "map":
                for key in nsmallest(_MOST_KEYS, items := getattr(message, name), key=str):
                    yield from ((*step, as_text(key) or "", *rest) for rest in self._paths(items[key], field.message))
            elif field.shape != "optional" or not field.message:
                yield step
            elif type(message).HasField(message, name):
                yield from ((*step, *rest) for rest in self._paths(getattr(message, name), field.message))

    def _fields(self, kind: Descriptor) -> dict[str, _Field]:
        if (fields := self._types.get(kind)) is None:
            # The compiler makes up a oneof, with _ in front, for each `optional` field.
            fields = {each.name: _Field("oneof") for each in kind.oneofs if not each.name.startswith("_")}
            self._types[kind] = fields = fields | {each.name: _field(each) for each in kind.fields}
        return fields


def _index(items: Sequence[Any], steps: Sequence[str]) -> tuple[Any, int]:
    return (int(steps[0]), 1) if _INDEX.fullmatch(steps[0]) and int(steps[0]) < len(items) else (None, 0)


def _key(items: Any, key_type: int, steps: Sequence[str]) -> tuple[Any, int]:
    """The key of a map that the path begins with, and how many steps it takes, since it may have dots in it."""
    keys: list[tuple[Any, int]]
    if key_type == FieldDescriptor.CPPTYPE_STRING:
        keys = [(".".join(steps[:taken]), taken) for taken in range(len(steps), 0, -1)]
    elif key_type == FieldDescriptor.CPPTYPE_BOOL:
        keys = [(steps[0] == "true", 1)] if steps[0] in ("true", "false") else []
    else:
        keys = [(int(steps[0]), 1)] if _WHOLE.fullmatch(steps[0]) else []
    try:
        return next((each for each in keys if each[0] in items), (None, 0))
    except ValueError:
        # The number is out of the keys' range.
        return None, 0
