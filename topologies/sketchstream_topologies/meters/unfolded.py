"""The query-time view of a partition's meter readings that are not in panes.

It consists of the partition's pages, with its tail entered into copies of them.
"""

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.meters.overlaps import remainders
from sketchstream_topologies.meters.storage.pages import ROW_BYTES, page_from_bytes, page_name, page_to_bytes
from sketchstream_topologies.meters.storage.reading_store import ReadingStore, entry_of, span_of
from sketchstream_topologies.reading.spans import Job, Leaf, Read, Segment, Source, Span, Unfolded
from sketchstream_topologies.reading.summaries import Summary
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader, parsed
from sketchstream_topologies.state.blobs import WriteBatch, compressed
from sketchstream_topologies.state.cache import Cache
from sketchstream_topologies.state.fingerprints import RangeFingerprints
from sketchstream_topologies.state.manifest import Manifest, PaneMeta
from sketchstream_topologies.state.progress import Progress, chunk_name
from sketchstream_topologies.state.sketch_inputs import SketchInputs

# The shard of the tail's rows that no page can keep.
LOOSE = -2
_METER_BYTES = 150
_MOST_UNPACKED_ROWS = 200_000
# Holding the pages at a range's edges would take memory in proportion to the fleet, so only these shards' are cached.
_HELD_SHARDS = 2
_PAGES_AT_ONCE = 64


@dataclass(frozen=True, slots=True, eq=False)
class Page:
    """One day's readings of one shard. Its `content` is at hand if the tail has changed it, and else it is stored."""

    source: Source
    day: int
    shard: int
    entry: PaneMeta
    content: Rows | bytes | None = None

    @property
    def name(self) -> str:
        return page_name(self.day, self.shard, self.entry.revision)

    @property
    def key(self) -> Hashable:
        return self.source.epoch, self.name

    def parsed(self, found: Rows | bytes) -> Rows:
        return found if isinstance(found, Rows) else parsed(self.name, found, page_from_bytes)


def load_pages(pages: Sequence[Page], read: Read, cache: Cache) -> Iterator[Rows]:
    """The rows of each page, with those that are not in memory fetched at once.

    Each is parsed only when its turn comes, since rows are large.
    """
    found = [page.content or cache.get(page.key) for page in pages]
    blobs = iter(read([page.name for page, known in zip(pages, found, strict=True) if known is None]))

    def rows(page: Page, known: Rows | bytes | None) -> Rows:
        if known is None:
            known = page.parsed(next(blobs))
            cache.put(page.key, known)
        return page.parsed(known)

    return map(rows, pages, found)


class Readings(Unfolded):
    """One partition's kept readings at one checkpoint, which asks get from `readings_of`.

    `shards` has each meter's shard, and `counts` are for `status`.
    """

    def __init__(
        self,
        topology: Topology,
        source: Source,
        manifest: Manifest,
        progress: Progress,
        new_chunks: Mapping[str, Rows],
        blob_reader: BlobReader,
        last: Unfolded | None,
    ) -> None:
        known = {**(last._tail if isinstance(last, Readings) else {}), **new_chunks}
        self._tail: dict[str, Rows] = {name: known[name] for name in map(chunk_name, progress.tail())}
        assert topology.meters
        self.chunks, self._meter = self._tail, topology.meters.id
        nights = dict(manifest.meters.nights)
        store = ReadingStore(topology, replace(manifest.meters, nights=nights), blob_reader)
        self.kept_from, self.over_cap = manifest.meters.kept_from, manifest.meters.over_cap
        self.counts: Counter[str] = manifest.meters.counts.copy()
        self.shards = store.meter_shards.shards
        pages = {place: Page(source, *place, meta) for place, meta in manifest.meters.pages.items()}
        self.extra_bytes = len(self.shards) * _METER_BYTES + sum(map(len, self._tail.values())) * ROW_BYTES
        unpacked = 0
        for day, shard, rows in self._entered(store, manifest) if self._tail else ():
            pages.pop((day, shard), None)
            if len(rows):
                unpacked += len(rows)
                content = rows if unpacked <= _MOST_UNPACKED_ROWS else compressed(page_to_bytes(rows))
                pages[day, shard] = Page(source, day, shard, entry_of(rows, progress.rows), content)
                self.extra_bytes += len(content) * (ROW_BYTES if content is rows else 1)
        self._pages, self.nights = [pages[place] for place in sorted(pages)], list(nights.values())

    def _entered(self, store: ReadingStore, manifest: Manifest) -> Iterator[tuple[int, int, Rows]]:
        """The day, shard and rows of every page that the tail changes or adds."""
        kept, shards, loose, over_cap = store.sort_out(
            Rows.joined(list(self._tail.values())), manifest.stream_time, self.counts
        )
        self.over_cap = span_of(self.over_cap, over_cap)
        loose_pages = ((number, LOOSE, rows) for number, rows in enumerate(loose))
        return chain(loose_pages, store.updated_pages(kept, shards, self.counts))

    def beside(self, rivals: Sequence[Unfolded], fetch: Callable[[int, str], bytes], cache: Cache) -> Unfolded:
        def rows_of(page: Page) -> Rows:
            return page.parsed(page.content or fetch(page.source.partition, page.name))

        theirs = [page for rival in rivals if isinstance(rival, Readings) for page in rival._pages]
        if not (left := dict(remainders(self._pages, theirs, rows_of, self._meter, cache))):
            return self
        view, pages = copy.copy(self), [page for page in self._pages if page not in left]
        pages += [Page(page.source, page.day, page.shard, *remainder) for page, remainder in left.items() if remainder]
        view._pages = sorted(pages, key=lambda page: (page.day, page.shard))
        repeats = sum(page.entry.events for page in self._pages) - sum(page.entry.events for page in pages)
        view.counts = self.counts + Counter(duplicates=repeats)
        return view

    def store(self, manifest: Manifest, writes: WriteBatch, revision: int) -> int:
        index, pages = manifest.meters, {(page.day, page.shard): page for page in self._pages}
        for place, meta in list(index.pages.items()):
            if (page := pages.get(place)) is None or page.content:
                writes.remove([page_name(*place, meta.revision)])
                del index.pages[place]
            if page and isinstance(page.content, bytes):
                index.pages[place] = page.entry._replace(revision=revision)
                writes.write(page_name(*place, revision), page.content)
        repeats, index.counts["duplicates"] = (
            self.counts["duplicates"] - index.counts["duplicates"],
            self.counts["duplicates"],
        )
        return repeats

    def pages(self, start: int, end: int) -> list[Page]:
        return [page for page in self._pages if page.entry.first < end and start <= page.entry.last]

    def spans(self, start: int, end: int) -> list[Span]:
        return [_PageSpan(page, start, end) for page in self.pages(start, end)]

    def fingerprints(self, read: Read, cache: Cache) -> list[RangeFingerprints]:
        """Fingerprints of each interval's content. Revisions would not do: any one reading rewrites its page."""
        found = {page: cache.get((page.key, "fingerprints")) for page in self._pages}
        wanted = [page for page, fingerprints in found.items() if fingerprints is None]
        for first in range(0, len(wanted), _PAGES_AT_ONCE):
            some = wanted[first : first + _PAGES_AT_ONCE]
            for page, rows in zip(some, load_pages(some, read, Cache(0)), strict=True):
                found[page] = RangeFingerprints.of_rows(rows.by_time())
                cache.put((page.key, "fingerprints"), found[page])
        return [RangeFingerprints.joined(list(found.values()))]


class _PageSpan(Span):
    """A page's readings in a range. Its summary is cached, so that a long range reads each page once and holds none."""

    __slots__ = ("_page",)

    def __init__(self, page: Page, start: int, end: int) -> None:
        meta = page.entry
        self.source, self.key, self._page = page.source, page.key, page
        self.extent = self.first, self.last = max(meta.first, start), min(meta.last, end - 1)
        self.events = meta.events if self.extent == (meta.first, meta.last) else None

    def segments(self, job: Job) -> Iterable[tuple[Segment, Span]]:
        page, scan = self._page, job.scan
        return [
            (
                Segment(
                    self.source.group, -1, max(scan.start, page.day), scan.end if scan.end <= page.entry.last else None
                ),
                self,
            )
        ]

    def leaves(self, job: Job) -> Iterable[Leaf]:
        page, partition = self._page, self.source.partition
        if self.events is not None and not (job.sketches or job.rollup.group):
            return [Leaf(partition, (), lambda _: [Summary.counting(page.entry.events, self.first, self.last)])]
        key = page.key, self.extent, job.wanted
        if (known := job.caches.segments.get(key)) is not None:
            return [Leaf(partition, (), lambda _: known)]
        found = job.caches.leaves.get((page.key, "inputs")) or page.content or job.caches.leaves.get(page.key)
        return [Leaf(partition, () if found else [page.name], partial(self._summaries, job, key, found))]

    def _summaries(
        self, job: Job, key: Hashable, found: SketchInputs | Rows | bytes | None, blobs: Sequence[bytes]
    ) -> list[Summary]:
        page, is_held = self._page, self.events is None and 0 <= self._page.shard < _HELD_SHARDS
        if isinstance(found, SketchInputs):
            inputs = found
        else:
            rows = page.parsed(found or blobs[0])
            if self.events is None and not is_held:
                if not found:
                    job.caches.leaves.put(page.key, rows)
                rows = rows[(rows.times >= self.first) & (rows.times <= self.last)]
            inputs = SketchInputs(job.topology, self.source.partition, rows)
            if is_held:
                job.caches.leaves.put((page.key, "inputs"), inputs, len(rows) * ROW_BYTES)
        summaries = job.summary_of(inputs, self.first, self.last + 1)
        if not is_held:
            summaries = [job.merged(summaries)] if summaries else []
            job.caches.segments.put(key, summaries)
        return summaries
