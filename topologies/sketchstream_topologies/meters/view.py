"""One partition's kept readings, with its tail entered into copies of the pages."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

from sketchcore.grouped import Grouped
from sketchstream_topologies.definition.topology import Kept, Ladder, Topology
from sketchstream_topologies.meters.book import MeterBook, entry_of, span_of
from sketchstream_topologies.meters.pages import ROW_BYTES, load_page, page_from_bytes, page_name, page_to_bytes
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blobs import compressed, expanded
from sketchstream_topologies.state.feed import Feed
from sketchstream_topologies.state.head import Entry, Head, Night
from sketchstream_topologies.state.marks import Marks
from sketchstream_topologies.state.parts import Groups, Part, RowsPart
from sketchstream_topologies.state.shelf import Shelf

_METER_BYTES = 150
_HELD_SHARDS = 2
# The shard of the tail's rows that no page can keep.
_LOOSE = -2
_MOST_UNPACKED_ROWS = 500_000


@dataclass(frozen=True, slots=True)
class _Entered:
    entries: dict[tuple[int, int], Entry]
    changed: dict[tuple[int, int], Rows | bytes]
    shards: dict[str, int]
    counts: Counter[str]
    over_cap: list[int]
    nights: dict[int, Night]

    def size(self) -> int:
        pages = sum(len(page) * (ROW_BYTES if isinstance(page, Rows) else 1) for page in self.changed.values())
        return pages + len(self.shards) * _METER_BYTES


class MeterView:
    def __init__(self, topology: Topology, number: int, head: Head, shelf: Shelf, tail: list[Rows], rows: int) -> None:
        self._topology, self._number, self._shelf = topology, number, shelf
        self._state = shelf.remember("entered", partial(self._enter, head, tail, rows), _Entered.size, version=rows)
        self.kept_from, self.nights = head.meters.kept_from, list(self._state.nights.values())
        self.counts, self.over_cap, self.shards = self._state.counts, self._state.over_cap, self._state.shards

    def _enter(self, head: Head, tail: list[Rows], revision: int) -> _Entered:
        nights = dict(head.meters.nights)
        book = MeterBook(self._topology, replace(head.meters, nights=nights), self._shelf)
        entries, counts = dict(head.meters.pages), head.meters.counts.copy()
        if not tail:
            return _Entered(entries, {}, book.roster.shards, counts, head.meters.over_cap, nights)
        kept, shards, loose, over_cap = book.sort_out(Rows.joined(tail), head.present, counts)
        changed: dict[tuple[int, int], Rows | bytes] = {}
        row_count = 0
        loose_pages = ((number, _LOOSE, rows) for number, rows in enumerate(loose))
        for day, shard, rows in chain(loose_pages, book.updated_pages(kept, shards, counts)):
            entries.pop((day, shard), None)
            if len(rows):
                row_count += len(rows)
                entries[day, shard] = entry_of(rows, revision)
                changed[day, shard] = rows if row_count <= _MOST_UNPACKED_ROWS else compressed(page_to_bytes(rows))
        return _Entered(entries, changed, book.roster.shards, counts, span_of(head.meters.over_cap, over_cap), nights)

    def parts(self, ladder: Ladder, start: int, end: int) -> list[Part]:
        parts: list[Part] = []
        for page, entry in self._pages(start, end):
            name = page_name(*page, entry.revision)
            if start <= entry.first and entry.last < end:
                parts.append(_WholePage(self._shelf, name, ladder, entry, partial(self._feed, page)))
            elif 0 <= page[1] < _HELD_SHARDS:
                parts += RowsPart.within(self._feed(page), ladder, start, end)
            else:
                # Holding the pages at a range's edges would take memory in proportion to the fleet.
                rows = partial(self._rows_within, page, start, end)
                if len(inside := rows()):
                    feed = partial(self._feed_of, rows)
                    name = f"{name}/{start}/{end}"
                    parts.append(_WholePage(self._shelf, name, ladder, entry_of(inside, entry.revision), feed))
        return parts

    def readings(self, start: int, end: int, shard: int | None = None) -> Iterator[Rows]:
        """The kept rows in a range, a page at a time: of one shard, or of all."""
        for page, _ in self._pages(start, end):
            if page[1] == shard or (shard is None and page[1] != _LOOSE):
                yield self._rows_within(page, start, end)

    def loose_readings(self, start: int, end: int) -> Iterator[Rows]:
        """The tail's rows in a range that no page can keep."""
        return self.readings(start, end, _LOOSE)

    def marks(self) -> list[Marks]:
        """Pages are rewritten for any one of their readings, so these go by each interval's content."""
        found = [
            self._shelf.remember((page_name(*page, entry.revision), "marks"), partial(self._marks, page))
            for page, entry in self._sorted
        ]
        return [Marks.joined(found)]

    def _marks(self, page: tuple[int, int]) -> Marks:
        return Marks.of_rows(self._rows(page).by_time())

    def _pages(self, start: int, end: int) -> list[tuple[tuple[int, int], Entry]]:
        return [(page, entry) for page, entry in self._sorted if entry.first < end and start <= entry.last]

    @cached_property
    def _sorted(self) -> list[tuple[tuple[int, int], Entry]]:
        return sorted(self._state.entries.items())

    def _rows(self, page: tuple[int, int]) -> Rows:
        if (changed := self._state.changed.get(page)) is not None:
            return changed if isinstance(changed, Rows) else page_from_bytes(expanded(changed))
        return load_page(self._shelf, *page, self._state.entries[page].revision)

    def _rows_within(self, page: tuple[int, int], start: int, end: int) -> Rows:
        rows = self._rows(page)
        inside = (rows.times >= start) & (rows.times < end)
        return rows if inside.all() else rows[inside]

    def _feed_of(self, rows: Callable[[], Rows]) -> Feed:
        return Feed(self._topology, self._number, rows())

    def _feed(self, page: tuple[int, int]) -> Feed:
        return self._shelf.remember(
            (page_name(*page, self._state.entries[page].revision), "feed"),
            lambda: Feed(self._topology, self._number, self._rows(page)),
            lambda feed: len(feed.rows) * ROW_BYTES,
        )


class _WholePage(Part):
    """Remembers a page's sketches, so that a long range reads each page once and holds none of them."""

    def __init__(self, shelf: Shelf, name: str, ladder: Ladder, entry: Entry, feed: Callable[[], Feed]) -> None:
        self._shelf, self._name, self._ladder, self._feed, self._events = shelf, name, ladder, feed, entry.events
        self.first, self.last = entry.first, entry.last

    def _part(self) -> RowsPart:
        feed = self._feed()
        return RowsPart(feed, self._ladder, 0, len(feed.rows))

    @cached_property
    def groups(self) -> Groups:
        if self._ladder.group is None:
            return Groups([""], [self._events])
        key = (self._name, self._ladder.name)
        return self._shelf.remember(key, lambda: self._part().groups)

    def table(self, kept: Kept) -> Grouped[Any]:
        def compute() -> Grouped[Any]:
            raw = self._part().table(kept)
            return kept.empty.combined([] if raw is None else [(raw, None)], bounded=False)

        key = (self._name, self._ladder.name, kept.name)
        return self._shelf.remember(key, compute)
