"""Decodes a topic's MessagePack records, of one map each."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import msgpack

from sketchstream_topologies.decoding.limits import MAX_DEPTH, TOO_DEEP, is_too_deep, unreadable_size
from sketchstream_topologies.decoding.records import Records, Rejection, of_objects
from sketchstream_topologies.times.instants import as_time_value

# Each byte that can begin a map or an array.
_OPENINGS = bytes([*range(0x80, 0xA0), *range(0xDC, 0xE0)])


class MsgpackFormat:
    """The reader of MessagePack records."""

    def __init__(self, sources: Collection[str]) -> None:
        self._sources = list(sources)

    def read(self, values: Sequence[bytes | None]) -> Records:
        records = of_objects(list(map(unpacked, values)), self._sources)
        timed = {name: each for name, each in records.columns.items() if msgpack.Timestamp in set(map(type, each))}
        return replace(
            records, columns={**records.columns, **{n: list(map(_plain, each)) for n, each in timed.items()}}
        )


def unpacked(value: bytes | None) -> dict[str, Any] | Rejection:
    if problem := unreadable_size(value):
        return problem
    assert value
    try:
        found = msgpack.unpackb(value, strict_map_key=False, unicode_errors="backslashreplace")
    except (msgpack.StackError, RecursionError):
        return TOO_DEEP
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        return Rejection("invalid_msgpack", "the record is not one MessagePack value")
    if len(value) - len(value.translate(None, _OPENINGS)) > MAX_DEPTH and is_too_deep(found):
        return TOO_DEEP
    return found if isinstance(found, dict) else Rejection("not_an_object", "the record is MessagePack, but not a map")


def _plain(value: Any) -> Any:
    return as_time_value(value.to_unix_nano() // 10**6) if isinstance(value, msgpack.Timestamp) else value
