"""The stored form of a page: one day's readings of one shard of meters, sorted by meter and time.

`ReadingStore` writes pages, and queries read them through `meters.unfolded`.
"""

from typing import Any

import numpy as np

from sketchcore.arrays import Floats, Ints
from sketchcore.columns import Column, restored_keys
from sketchcore.encoding import pack, unpack
from sketchcore.keys import Keys
from sketchstream_topologies.rows import UNUSABLE, Rows, is_unusable
from sketchstream_topologies.state.blob_reader import BlobReader

# How many pages a partition may have, beyond `keep`, for registers that are ahead of its stream time.
SPARE_PAGES = 400
# About what a reading takes in memory.
ROW_BYTES = 120


def page_name(day: int, shard: int, revision: int) -> str:
    return f"readings/{day}/{shard}/{revision}"


def load_page(blob_reader: BlobReader, day: int, shard: int, revision: int) -> Rows:
    return blob_reader.load(page_name(day, shard, revision), page_from_bytes)


def page_to_bytes(rows: Rows) -> bytes:
    rows = Rows.joined([rows])
    columns = {
        name: {"codes": _pack_whole(column.codes), "labels": column.labels.state()}
        if isinstance(column, Keys)
        else _pack_numbers(column)
        for name, column in rows.columns.items()
    }
    return pack("readings", [_pack_whole(rows.times), columns])


def page_from_bytes(data: bytes) -> Rows:
    packed_times, stored = unpack(data, "readings")[1]
    times = _unpack_whole(packed_times)
    columns: dict[str, Column] = {
        name: restored_keys(_unpack_whole(column["codes"]), column["labels"])
        if isinstance(column, dict)
        else _unpack_numbers(column, len(times))
        for name, column in stored.items()
    }
    return Rows(times, np.zeros(len(times), np.int64), columns)


def _pack_numbers(numbers: Floats) -> list[Any]:
    present = ~np.isnan(numbers)
    values = numbers[present]
    whole = (values == np.rint(values)).all() and np.abs(values).max(initial=0) <= 2**53
    packed = [np.packbits(present), _pack_whole(values.astype(np.int64)) if whole else values]
    return [*packed, np.packbits(unusable)] if (unusable := is_unusable(numbers)).any() else packed


def _unpack_numbers(packed: list[Any], count: int) -> Floats:
    numbers = np.full(count, np.nan)
    present, values, *unusable = packed
    if unusable:
        numbers[np.unpackbits(unusable[0], count=count).view(bool)] = UNUSABLE
    numbers[np.unpackbits(present, count=count).view(bool)] = (
        _unpack_whole(values) if isinstance(values, list) else values
    )
    return numbers


def _pack_whole(values: Ints) -> list[Any]:
    """Differences over their common divisor, in planes of one byte each: the high ones compress to nothing."""
    steps = np.diff(values)
    divisor = max(1, int(np.gcd.reduce(steps)))
    steps //= divisor
    unsigned = (steps << 1 ^ steps >> 63).astype("<u8")
    planes = (int(unsigned.max(initial=0)).bit_length() + 7) // 8
    return [values[:1], divisor, unsigned.view(np.uint8).reshape(-1, 8)[:, :planes].T]


def _unpack_whole(packed: list[Any]) -> Ints:
    first, divisor, planes = packed
    unsigned = np.zeros(planes.shape[1], np.int64)
    for place, plane in enumerate(planes):
        unsigned |= plane.astype(np.int64) << 8 * place
    return np.append(first, (unsigned >> 1 ^ -(unsigned & 1)) * divisor).cumsum()
