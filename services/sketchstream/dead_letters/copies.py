"""The headers by which an agent's lease recognises the copies that `dead-letters --replay` produces.

After a mended topology, a count from scratch accepts the original as well. The copy must then be left out.

An agent leaves a copy out, under `filtered`, if it has read the original with the same `format`, `fields` and `filter`
as the copy. Of the original's headers a copy has only `__value_schema_id`.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter

from sketchstream.kafka.internals.fetches import Record, RecordColumns

ORIGINAL_OFFSET = "sketchstream-replay-of"
ORIGINAL_REASON = "sketchstream-replay-reason"
_HEADERS = attrgetter("headers")


def original_of(record: Record) -> tuple[int, str] | None:
    """The offset of the record that this is a copy of, and why that was rejected."""
    if not record.headers or record.headers[0][0] != ORIGINAL_OFFSET:
        return None
    headers = dict(record.headers)
    offset = headers[ORIGINAL_OFFSET] or b""
    if not (offset.isdigit() and len(offset) < 20 and int(offset) < record.offset):
        return None
    return int(offset), (headers.get(ORIGINAL_REASON) or b"").decode(errors="replace")


def apart(records: Sequence[Record]) -> Iterator[tuple[bool, Sequence[Record]]]:
    """The records in runs that are all copies or have none, each beside which it is."""
    if not (
        records.may_have_header(ORIGINAL_OFFSET) if isinstance(records, RecordColumns) else any(map(_HEADERS, records))
    ):
        yield False, records
        return
    for are_copies, run in groupby(records, lambda record: original_of(record) is not None):
        yield are_copies, list(run)
