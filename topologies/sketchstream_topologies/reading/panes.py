"""Finds the fewest panes of one partition that make up a range, for the planner and the merge step."""

from array import array
from bisect import bisect_left
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import accumulate

import numpy as np

from sketchstream_topologies.definition.topology import GROUPS, Rollup
from sketchstream_topologies.reading.spans import RUN, Job, Leaf, Segment, Source, Span
from sketchstream_topologies.reading.summaries import Summary
from sketchstream_topologies.state.blob_reader import parsed
from sketchstream_topologies.state.fingerprints import RangeFingerprints
from sketchstream_topologies.state.manifest import ALL_TIME, ARCHIVE, PaneMeta, RollupIndex
from sketchstream_topologies.state.parts import Groups, pane_prefix, parse_table, unwrapped
from sketchstream_topologies.times.grid import BEGINNING, END

_COVERS_REMEMBERED = 32


class _Tier:
    """The metadata of one tier's panes, as columns in order of time, which take a fifth of the memory.

    `events` and `revisions` are running sums from 0.
    """

    def __init__(self, number: int, metas: Mapping[int, PaneMeta], *, early: bool, open_from: int = END) -> None:
        # Where the panes begin whose parents have not been built yet.
        self.open_from = open_from
        self.number, self.early, self.starts = number, early, array("q", sorted(metas))
        events, firsts, lasts, revisions = zip(*map(metas.__getitem__, self.starts), strict=True) if metas else [()] * 4
        self.firsts, self.lasts = array("q", firsts), array("q", lasts)
        self.events, self.revisions = (array("q", accumulate(column, initial=0)) for column in (events, revisions))

    def meta(self, place: int) -> PaneMeta:
        events, revision = (column[place + 1] - column[place] for column in (self.events, self.revisions))
        return PaneMeta(events, self.firsts[place], self.lasts[place], revision)


class PaneSpan(Span):
    """A span of neighbouring panes of one tier. A revision only rises, so their sum tells if any has been rewritten."""

    __slots__ = ("_high", "_low", "_tier")

    def __init__(self, source: Source, tier: _Tier, low: int, high: int) -> None:
        self.source, self._tier, self._low, self._high = source, tier, low, high
        self.first, self.last = tier.firsts[low], tier.lasts[high - 1]
        self.events = tier.events[high] - tier.events[low]
        self.key, self.extent = (source.epoch, tier.number, tier.early, tier.starts[low]), self._extent(high)

    def _extent(self, high: int) -> tuple[int, ...]:
        return (
            high - self._low,
            self._tier.starts[high - 1],
            self._tier.revisions[high] - self._tier.revisions[self._low],
        )

    @property
    def size(self) -> int:
        return self._high - self._low

    def added_since(self, extent: tuple[int, ...]) -> Span | None:
        known = self._low + extent[0]
        grown = known < self._high and self._extent(known) == extent
        return PaneSpan(self.source, self._tier, known, self._high) if grown else None

    def segments(self, job: Job) -> Iterator[tuple[Segment, Span]]:
        tier, scan, low = self._tier, job.scan, self._low
        if tier.early or tier.number == len(job.rollup.tiers):
            yield Segment(self.source.group, None, job.stretch(0, tier.firsts[low])[0], None), self
            return
        run = RUN * job.rollup.tiers[tier.number].grid.length
        # A fold rewrites the newest panes, and replaces others by their parent once that closes inside the range.
        changing_from = max(tier.open_from, job.steps[tier.number][1])
        if tier.number == 0:
            changing_from = min(changing_from, tier.starts[-1] - run)
        is_cut = scan.end <= tier.starts[-1]
        last_run = scan.end - scan.end % run if is_cut else END
        while low < self._high:
            begins = tier.starts[low]
            cut = None if not is_cut else scan.end if begins >= last_run else last_run
            if begins >= changing_from:
                (start, end), group = job.stretch(0, begins), self.source.group
                segment = Segment(group, tier.number or None, start, cut)
            else:
                start, end = job.stretch(tier.number, begins)
                # No more than some dozens of panes on each partition.
                long = RUN * run
                start, end = max(start, begins - begins % long), min(end, begins - begins % long + long)
                segment, end = (
                    Segment(None, tier.number, start, cut if end > last_run else None),
                    min(end, changing_from),
                )
            high = bisect_left(tier.starts, end if begins >= last_run else min(end, last_run), low + 1, self._high)
            yield segment, PaneSpan(self.source, tier, low, high)
            low = high

    def leaves(self, job: Job) -> Iterable[Leaf]:
        tier, blobs = self._tier, [*job.scan.sketches, *([GROUPS] if job.rollup.group else [])]
        for place in range(self._low, self._high):
            meta = tier.meta(place)
            prefix = pane_prefix(job.rollup.name, tier.number, tier.starts[place], meta, tier.early)
            key = self.source.epoch, prefix, job.scan.sketches
            if known := job.caches.leaves.get(key):
                yield Leaf(self.source.partition, (), partial(_known, known))
            else:
                names = [prefix + blob for blob in blobs]
                # A long run is cached once it is merged. A short one is at a range's end, and soon needed again.
                cached_as = key if self.size <= RUN else None
                yield Leaf(self.source.partition, names, partial(_pane, job, meta, names, cached_as))


def _known(summary: Summary, blobs: Sequence[bytes]) -> list[Summary]:
    return [summary]


def _pane(job: Job, meta: PaneMeta, names: list[str], key: Hashable, blobs: Sequence[bytes]) -> list[Summary]:
    groups = parsed(names[-1], blobs[-1], Groups.from_bytes) if job.rollup.group else Groups([""], [meta.events])
    groups = groups if meta.events else replace(groups, events=[0] * len(groups.events))
    tables = tuple(
        unwrapped(config, parsed(names[place], blobs[place], partial(parse_table, config)))
        for place, config in enumerate(job.sketches)
    )
    summary = Summary(groups, meta.first, meta.last, tables)
    if key and names:
        job.caches.leaves.put(key, summary)
    return [summary]


@dataclass
class Cover:
    """The panes of one partition that make up a range, as `PaneIndex.cover` finds them.

    `spans` hold only events in the range. `doubtful` ones reach over its edge and cannot be split. Where the edge fell
    inside a pane whose children have expired, `start` or `end` has moved out to that pane's edge.
    """

    start: int
    end: int
    spans: list[Span] = field(default_factory=list)
    doubtful: list[Span] = field(default_factory=list)


class PaneIndex:
    """A searchable index of one rollup's panes on one partition.

    `Indexer` makes it, and it serves every answer until that partition's next fold. Without `counts` its panes have no
    events, only sketches of those that other partitions have counted.
    """

    def __init__(self, source: Source, rollup: Rollup, index: RollupIndex, *, counts: bool = True) -> None:
        if not counts:
            index = replace(index, panes=list(map(_uncounted, index.panes)), early=list(map(_uncounted, index.early)))
        self._source, self._rollup = source, rollup
        self._closed, self._kept_from = index.closed, index.kept_from
        self._panes = [
            _Tier(number, metas, early=False, open_from=open_from)
            for number, (metas, open_from) in enumerate(zip(index.panes, [*index.closed[1:-1], END, END], strict=True))
        ]
        self._early = [_Tier(number, metas, early=True) for number, metas in enumerate(index.early)]
        self._covers: dict[tuple[int, int, bool], Cover] = {}

    @cached_property
    def fingerprints(self) -> RangeFingerprints:
        tiers = [*self._panes[:-1], *self._early]
        firsts = np.concatenate([np.asarray(tier.firsts, np.int64) for tier in tiers])
        revisions = np.concatenate([np.diff(tier.revisions) for tier in tiers])
        order = np.argsort(firsts)
        return RangeFingerprints.of(firsts[order], revisions[order].astype(np.uint64))

    def cover(self, start: int, end: int, *, all_time: bool = True) -> Cover:
        """The fewest panes that make up [start, end). The result is not to be changed.

        Without `all_time`, the last tier's panes stand in for the all-time one.
        """
        if (cover := self._covers.get((start, end, all_time))) is None:
            if len(self._covers) >= _COVERS_REMEMBERED:
                self._covers = {}
            cover = self._covers[start, end, all_time] = self._cover(start, end, all_time)
        return cover

    def sample_panes(self, start: int, end: int, finest: int) -> list[tuple[str, PaneMeta]]:
        """For a sample of whole rows: the panes with events in a range, each with the prefix of its blob's name.

        They are of the tier `finest` or below wherever those are kept, and at the range's edges the finest there are.
        """
        found, regions = [], [(BEGINNING, END)]

        def overlapping(tier: _Tier) -> Iterator[tuple[int, PaneMeta]]:
            for low, high in regions:
                first = bisect_left(tier.starts, max(low, self._rollup.tiers[tier.number].grid.floor(start)))
                for place in range(first, bisect_left(tier.starts, min(high, end))):
                    if tier.firsts[place] < end and start <= tier.lasts[place]:
                        yield tier.starts[place], tier.meta(place)

        for tier in reversed(self._panes[:-1]):
            number, below = tier.number, []
            for begins, meta in overlapping(tier):
                is_cut = meta.first < start or end <= meta.last
                if number and begins >= self._kept_from[number - 1] and (number > finest or is_cut):
                    below.append((begins, self._rollup.tiers[number].grid.end(begins)))
                else:
                    found.append((pane_prefix(self._rollup.name, number, begins, meta, False), meta))
            regions = below + [
                (max(low, self._closed[number]), high) for low, high in regions if high > self._closed[number]
            ]
            early = overlapping(self._early[number])
            found += [(pane_prefix(self._rollup.name, number, begins, meta, True), meta) for begins, meta in early]
        return found

    def rows_lost(self, start: int, end: int) -> tuple[int, bool]:
        """For a sample of whole rows: the time before which some of a range's have expired, or else BEGINNING.

        Beside it, whether some came too far ahead for any tier to take them.
        """
        top, ahead = self._panes[-1], self._early[-1]
        expired = [place for place, name in enumerate(top.starts) if name == ARCHIVE]
        since = max(
            (self._kept_from[-2] for place in expired if top.firsts[place] < end and start <= top.lasts[place]),
            default=BEGINNING,
        )
        return since, any(first < end and start <= last for first, last in zip(ahead.firsts, ahead.lasts, strict=True))

    def _cover(self, start: int, end: int, all_time: bool) -> Cover:
        cover, top = Cover(start, end), self._panes[-1]
        places = {name: place for place, name in enumerate(top.starts)}
        whole, archive = places.get(ALL_TIME), places.get(ARCHIVE)
        regions = [(BEGINNING, END)]
        if all_time and whole is not None and start <= top.firsts[whole] and top.lasts[whole] < end:
            cover.spans.append(PaneSpan(self._source, top, whole, whole + 1))
            regions = [(self._closed[-1], END)]
        elif archive is not None and top.firsts[archive] < end and start <= top.lasts[archive]:
            grid = self._rollup.tiers[-1].grid
            _widen(cover, top, archive, grid.floor(top.firsts[archive]), grid.end(top.lasts[archive]))
            cover.spans.append(PaneSpan(self._source, top, archive, archive + 1))
        self._take_early(cover, top.number, [(BEGINNING, END)])
        for tier in reversed(self._panes[:-1]):
            regions = [below for region in regions for below in self._descend(cover, tier, *region, start, end)]
            self._take_early(cover, tier.number, regions)
        return cover

    def _descend(self, cover: Cover, tier: _Tier, low: int, high: int, start: int, end: int) -> list[tuple[int, int]]:
        """Takes this tier's panes in the region [low, high), and returns what the tier below has to fill of it."""
        grid, below = self._rollup.tiers[tier.number].grid, []
        first, stop = bisect_left(tier.starts, max(low, grid.floor(start))), bisect_left(tier.starts, min(high, end))
        # Only the two outer panes can have events outside the range.
        for place in sorted({first, stop - 1}) if first < stop else ():
            begins = tier.starts[place]
            if start <= tier.firsts[place] and tier.lasts[place] < end:
                continue
            if start <= tier.lasts[place] and tier.firsts[place] < end:
                if tier.number == 0 or begins < self._kept_from[tier.number - 1]:
                    _widen(cover, tier, place, begins, grid.end(begins))
                    continue
                below.append((begins, grid.end(begins)))
            first, stop = (first + 1, stop) if place == first else (first, stop - 1)
        if first < stop:
            cover.spans.append(PaneSpan(self._source, tier, first, stop))
        if high > self._closed[tier.number]:
            below.append((max(low, self._closed[tier.number]), high))
        return below

    def _take_early(self, cover: Cover, number: int, regions: list[tuple[int, int]]) -> None:
        """Widening to an early pane would let one sender's bad clock coarsen everybody's answers."""
        tier = self._early[number]
        for place, begins in enumerate(tier.starts):
            first, last = tier.firsts[place], tier.lasts[place]
            if first < cover.end and cover.start <= last and any(low <= begins < high for low, high in regions):
                inside = cover.start <= first and last < cover.end
                (cover.spans if inside else cover.doubtful).append(PaneSpan(self._source, tier, place, place + 1))


def _uncounted(metas: Mapping[int, PaneMeta]) -> dict[int, PaneMeta]:
    return {start: meta._replace(events=0) for start, meta in metas.items()}


def _widen(cover: Cover, tier: _Tier, place: int, begins: int, ends: int) -> None:
    if tier.firsts[place] < cover.start or tier.lasts[place] >= cover.end:
        cover.start, cover.end = min(cover.start, begins), max(cover.end, ends)
