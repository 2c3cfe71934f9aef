"""Query-time access to single meters' readings, for the asks that look at meters one by one.

A fleet's readings do not fit in memory, so the reader hands them over a shard at a time while they are rendered.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from sketchcore.hashing import hash_key
from sketchstream_topologies.meters.unfolded import LOOSE, Readings, load_pages
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.window import Window
from sketchstream_topologies.reading.merging import RangeExpiredError
from sketchstream_topologies.reading.reader import ReadSession, RowReader
from sketchstream_topologies.reading.snapshots import PartitionIndex
from sketchstream_topologies.reading.spans import Read
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.times.grid import BEGINNING, END


def readings_of(partition: PartitionIndex) -> Readings:
    """The kept readings of one partition of a meter stream."""
    assert isinstance(partition.unfolded, Readings)
    return partition.unfolded


class Fleet(RowReader):
    """The reader of a meter stream's kept readings, for one answer. Asks get it from `fleet_of`."""

    def __init__(self, session: ReadSession) -> None:
        super().__init__(session)
        self._meters: dict[str, list[Rows]] = {}
        self._planned_on, self._is_read = dict(session.indexes), False

    def confirm(self, start: int, end: int) -> None:
        """Raises RangeExpiredError if the range's panes have changed since the answer was planned.

        Pages and panes are read at different moments, so readings that expired in between are in both or neither.
        """
        totals = self._session.reader.topology.totals.name

        def panes(index: PartitionIndex) -> list[Hashable]:
            cover = index.folded.rollups[totals].cover(start, end)
            return [(span.key, span.extent) for span in (*cover.spans, *cover.doubtful)]

        for number, was in self._planned_on.items() if self._is_read else ():
            if panes(was) != panes(self._session.indexes[number]):
                raise RangeExpiredError(f"the readings of partition {number}")

    def of_shard(self, partition: int, shard: int, start: int, end: int) -> Iterator[Rows]:
        """Yields a shard's rows in a range, a page at a time."""

        def fetch(index: PartitionIndex, read: Read) -> Iterator[Rows]:
            pages = [page for page in readings_of(index).pages(start, end) if page.shard == shard]
            return load_pages(pages, read, self._session.reader.caches.leaves)

        self._is_read = True
        for rows in self._session.from_partition(partition, fetch):
            self._session.pace()
            inside = (rows.times >= start) & (rows.times < end)
            yield rows if inside.all() else rows[inside]

    def of_meter(self, meter: str) -> list[Rows]:
        """All of a meter's rows that are not in panes."""
        reader = self._session.reader
        assert reader.topology.meters
        field = reader.topology.meters.id

        def fetch(index: PartitionIndex, read: Read) -> list[Rows]:
            readings = readings_of(index)
            pages = [
                page for page in readings.pages(BEGINNING, END) if page.shard in (readings.shards.get(meter), LOOSE)
            ]
            found = {page: reader.caches.segments.get((page.key, "meter", meter)) for page in pages}
            wanted = [page for page in pages if found[page] is None]
            for page, rows in zip(wanted, load_pages(wanted, read, reader.caches.leaves), strict=True):
                self._session.pace()
                keys = rows.keys(field)
                found[page] = Rows.joined([rows[(keys.hashes == np.uint64(hash_key(meter)))[keys.codes]]])
                reader.caches.segments.put((page.key, "meter", meter), found[page])
            return [rows for rows in found.values() if rows]

        self._is_read = True
        if meter not in self._meters:
            numbers = list(self._session.indexes)
            self._meters[meter] = [rows for number in numbers for rows in self._session.from_partition(number, fetch)]
        return self._meters[meter]


def fleet_of(window: Window) -> Fleet:
    """The readings behind a window of a meter stream."""
    assert isinstance(window.row_reader, Fleet)
    return window.row_reader


def asked_meter(question: Question) -> str | None:
    """The meter in a request's `key`, if it names one."""
    assert question.topology.meters
    key = question.members.key
    return None if key is None else question.label(key, question.topology.meters.id)
