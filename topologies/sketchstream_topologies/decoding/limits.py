"""The limits on a record's size and depth of nesting, which the reader of each format checks.

Parsers give up at a depth that depends on the stack they were called from. The state must depend on the log alone, so
the depth is measured here, far below where any of them would.
"""

import re
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from sketchcore.arrays import Ints
from sketchstream_topologies.decoding.records import Rejection

MAX_RECORD_BYTES = 4_000_000
MAX_DEPTH = 200

EMPTY = Rejection("empty_record", "the record has no value")
TOO_LARGE = Rejection("too_large", f"the record has more than {MAX_RECORD_BYTES:,} bytes")
TOO_DEEP = Rejection("too_deep", f"the record is nested more than {MAX_DEPTH} levels deep")

# A string that is never closed runs to the end, so that no part is looked at twice.
_NO_BRACKET = re.compile(rb'(?:"(?:[^"\\]++|\\.?)*+"?|[^"\[\]{}]++)++', re.DOTALL)
_STEPS = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}


def unreadable_size(value: bytes | None) -> Rejection | None:
    if not value:
        return EMPTY
    return TOO_LARGE if len(value) > MAX_RECORD_BYTES else None


def json_is_too_deep(text: bytes) -> bool:
    if text.count(b"[") + text.count(b"{") <= MAX_DEPTH:
        return False
    return any(map(MAX_DEPTH.__lt__, accumulate(map(_STEPS.__getitem__, _NO_BRACKET.sub(b"", text)))))


def _most_openings(texts: list[bytes], lengths: Ints) -> Ints:
    """At least the number of [ and { in each. They are counted in runs of 64 bytes, which two texts may share."""
    ends = lengths.cumsum()
    letters = np.frombuffer(b"".join([*texts, bytes(-int(ends[-1]) % 64)]), np.uint8)
    # The two differ in one bit.
    runs = np.bitwise_count(np.packbits(letters | 0x20 == ord("{")).view(np.uint64))
    before = np.concatenate([[0], runs.cumsum(dtype=np.int64)])
    return np.asarray(before[(ends + 63) // 64] - before[(ends - lengths) // 64])


def json_past_limits(values: Sequence[Any]) -> dict[int, Rejection]:
    """The rejections, by row, of JSON values that a parser might take but that are too large or too deep.

    Valid JSON needs two bytes a level, so short ones cost nothing.
    """
    try:
        if max(map(len, values), default=0) <= 2 * MAX_DEPTH:
            return {}
    except TypeError:
        return json_past_limits([value or b"" for value in values])
    lengths = np.fromiter(map(len, values), np.int64, len(values))
    found = dict.fromkeys((lengths > MAX_RECORD_BYTES).nonzero()[0].tolist(), TOO_LARGE)
    long = ((lengths > 2 * MAX_DEPTH) & (lengths <= MAX_RECORD_BYTES)).nonzero()[0]
    # In pieces that stay in the processor's cache.
    for start in range(0, len(long), 128):
        rows = long[start : start + 128]
        counts = _most_openings(list(map(values.__getitem__, rows.tolist())), lengths[rows])
        found |= {row: TOO_DEEP for row in rows[counts > MAX_DEPTH].tolist() if json_is_too_deep(values[row])}
    return found


def is_too_deep(value: Any) -> bool:
    """Whether a value that has been decoded already nests lists and dictionaries past the limit."""
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        holders = [each for each in level if isinstance(each, list | dict)]
        if not holders:
            return False
        level = [inner for each in holders for inner in (each.values() if isinstance(each, dict) else each)]
    return True
