"""The store of a partition's readings that can still change, kept as they are in pages of a day and a shard.

A correction takes energy back, which Misra-Gries and DDSketch cannot do. So a reading goes into the sketches only when
its interval expires. Readings that cannot be kept go there at once, checked only against the rest of their block
and, if they are registers, against what is settled.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain, pairwise

import numpy as np

from sketchcore.arrays import Hashes, Ints, Mask, lengths_of_runs, run_starts, stable_order
from sketchcore.keys import hash_keys
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.meters.readings import FIRST_PASS, REGISTER, cells, latest_of_each, were_sent
from sketchstream_topologies.meters.storage.nights import Nights
from sketchstream_topologies.meters.storage.pages import SPARE_PAGES, load_page, page_name, page_to_bytes
from sketchstream_topologies.meters.storage.registers import with_energy
from sketchstream_topologies.meters.storage.settled import Settled, settled_name
from sketchstream_topologies.meters.storage.shard_pages import ShardPages
from sketchstream_topologies.meters.storage.shards import NO_SHARD, MeterShards
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import WriteBatch, compressed
from sketchstream_topologies.state.manifest import MeterIndex, PaneMeta
from sketchstream_topologies.times.grid import BEGINNING, END, Grid
from sketchstream_topologies.times.lengths import DAY
from sketchstream_topologies.times.repeated import second_passes

# A meter's own stream time is its newest reading but for this share of them, which may have a bad clock.
_DOUBTED = 0.02
_ROWS_AT_ONCE = 100_000
# One that grows as readings expire, and one for history that is being loaded.
_SPANS_A_METER = 2


class ReadingStore:
    """One partition's kept readings, with the rules for entering new ones and expiring old ones.

    The meter stream type folds blocks into it. `Readings` uses it to enter the tail into copies of pages for queries.
    """

    def __init__(self, topology: Topology, index: MeterIndex, blob_reader: BlobReader) -> None:
        assert topology.meters
        self._rules, self._index, self._blob_reader = topology.meters, index, blob_reader
        self._days = Grid(DAY, topology.zone)
        self._local_zone = topology.time.zone
        self.meter_shards = MeterShards(index.rosters, blob_reader, self._rules.max_meters)
        self._nights = Nights(topology, index.nights, blob_reader)

    @cached_property
    def _settled(self) -> Settled:
        revision = self._index.settled
        return (
            Settled.none() if revision is None else self._blob_reader.load(settled_name(revision), Settled.from_bytes)
        )

    def admit(self, rows: Rows) -> Mask:
        """Finds room for new meters. Returns the rows that cannot be counted: registers of meters past the cap."""
        past_cap: Mask = self.meter_shards.admit(rows.keys(self._rules.id)) == NO_SHARD
        return past_cap & ~np.isnan(rows.numbers(REGISTER))

    def stream_time_of(self, block: Rows) -> int:
        """A block's stream time: the median over meters of how far each has got.

        A median over rows would lie mid-way through an export.
        """
        meters = block.keys(self._rules.id).codes
        order = np.argsort(cells(meters, block.times))
        starts = run_starts(meters[order])
        counts = lengths_of_runs(starts, len(block))
        reached = np.sort(block.times[order[starts + ((counts - 1) * (1 - _DOUBTED)).astype(np.int64)]])
        return int(reached[(len(reached) - 1) // 2])

    def newest_second_pass(self, rows: Rows) -> int:
        """The last interval that a reading from a repeated hour may turn out to be in."""
        if FIRST_PASS not in rows.columns:
            return BEGINNING
        rows = rows[~np.isnan(rows.numbers(FIRST_PASS))]
        seconds = second_passes(rows.numbers(FIRST_PASS).astype(np.int64), self._local_zone)
        return self._rules.tier.grid.floor(int(seconds[seconds <= rows.all_stamps].max(initial=BEGINNING)))

    def reopen(self, since: int) -> None:
        """Keeps readings from `since` on again, after stream time has gone back.

        The day of `since` may be in the sketches, so it stays out of reach.
        """
        self._index.kept_from = min(self._index.kept_from, self._days.ceil(max(since, self._index.forgotten)))

    def sort_out(self, rows: Rows, stream_time: int, counts: Counter[str]) -> tuple[Rows, Ints, Iterator[Rows], Ints]:
        """The rows for pages and their shards; the others, ready for the sketches; and the times over the cap."""
        rows, resent = self._nights.resolved(rows)
        counts["corrections"] -= resent
        shards = self.meter_shards.admit(rows.keys(self._rules.id))
        kept_until = END if stream_time == BEGINNING else self._days.ceil(stream_time + self._rules.tier.ahead)
        ahead = (rows.times >= kept_until) & ~self._registers_kept_ahead(rows, shards, kept_until)
        in_reach = (rows.times >= self._index.kept_from) & ~ahead
        kept = in_reach & (shards != NO_SHARD)
        counts.update(out_of_reach=int((~in_reach).sum()), over_cap=int((in_reach & ~kept).sum()))
        loose, repeats = latest_of_each([rows[~kept]], self._rules.id)
        counts.update(repeats)
        over_cap = rows.times[in_reach & ~kept]
        paged = self._paged_until(rows.times[kept], shards[kept]) if ahead.any() else None
        return rows[kept], shards[kept], self._with_registers_read(loose, rows, self._index.kept_from, paged), over_cap

    def _paged_until(self, times: Ints, shards: Ints) -> Ints:
        """By shard, the last time in its pages once these readings are. NO_SHARD's place has END."""
        last = np.full(max(self.meter_shards.shards.values(), default=0) + 2, self._index.kept_from)
        np.maximum.at(last, shards, times)
        for (_, shard), meta in self._index.pages.items():
            last[shard] = max(last[shard], meta.last)
        last[NO_SHARD] = END
        return last

    def _registers_kept_ahead(self, rows: Rows, shards: Ints, kept_until: int) -> Mask:
        """The readings past `kept_until` that have a spare page. A shard takes one for each day that it is ahead.

        The others go into the sketches, and may lack the steps that join them to kept ones.
        """
        kept: Mask = (rows.times >= kept_until) & ~np.isnan(rows.numbers(REGISTER)) & (shards != NO_SHARD)
        if not kept.any():
            return kept
        # Rounded, since a local day may have 23 or 25 hours.
        days = np.rint((self._days.floors(rows.times) - kept_until) / DAY).astype(np.int64) + 1
        taken: Counter[int] = Counter()
        for day, shard in self._index.pages:
            taken[shard] = max(taken[shard], round((day - kept_until) / DAY) + 1)
        for shard in np.unique(shards[kept]).tolist():
            its = shards == shard
            kept &= ~its | (days <= taken[shard] + max(0, SPARE_PAGES - taken.total()))
            taken[shard] = int(days[kept & its].max(initial=taken[shard]))
        return kept

    def _with_registers_read(self, loose: Rows, block: Rows, kept_from: int, paged: Ints | None) -> Iterator[Rows]:
        """A few meters at a time, since one reading after a long gap becomes thousands of rows."""
        meter = self._rules.id
        running = np.unique(hash_keys(loose.keys(meter))[~np.isnan(loose.numbers(REGISTER))])
        runs = np.isin(hash_keys(loose.keys(meter)), running)
        yield loose[~runs]
        if not len(running):
            return
        # The meters' kept rows supply the readings that their last loose ones lead up to.
        rows = block[np.isin(hash_keys(block.keys(meter)), running) & ~np.isnan(block.numbers(REGISTER))]
        steps = self._settled.new_steps(latest_of_each([rows], meter)[0], self._rules)
        outside_pages = steps.until <= kept_from
        if paged is not None and len(outside_pages):
            outside_pages |= steps.sources.times >= paged[self.meter_shards.admit(steps.sources.keys(meter))]
        steps = steps[(steps.sources.times >= self._index.forgotten) & outside_pages]
        loose, owners = loose[runs], hash_keys(steps.sources.keys(meter))
        senders = hash_keys(loose.keys(meter))
        intervals = np.append(0, ((steps.until - steps.sources.times) // self._rules.tier.grid.length).cumsum())
        firsts = running[run_starts(intervals[owners.searchsorted(running)] // _ROWS_AT_ONCE)]
        for some, its in zip(_slices(senders, firsts), _slices(owners, firsts), strict=True):
            rows = Rows.joined([loose[some]])
            yield with_energy(rows, np.ones(len(rows), bool), steps[its].shares(BEGINNING, END), meter)

    def updated_pages(self, rows: Rows, shards: Ints, counts: Counter[str]) -> Iterator[tuple[int, int, Rows]]:
        """The day, shard and new rows of every page that the readings change. A page may end up empty."""
        order = stable_order(shards)
        for chosen in np.split(order, run_starts(shards[order])[1:]) if len(order) else []:
            shard = int(shards[chosen[0]])
            metas = {day: meta for (day, number), meta in self._index.pages.items() if number == shard}
            pages = ShardPages(self._rules, self._days, metas, partial(self.page, shard=shard))
            for day, page in pages.updated(rows[chosen], lambda: self._settled, self._index.kept_from, counts):
                yield day, shard, page

    def page(self, day: int, shard: int) -> Rows:
        return load_page(self._blob_reader, day, shard, self._index.pages[day, shard].revision)

    def fold(self, block: Rows, stream_time: int, writes: WriteBatch, revision: int) -> Iterator[Rows]:
        """Enters a block. Yields the rows that are due for the sketches: those not kept, and those that expire."""
        index = self._index
        kept, shards, loose, over_cap = self.sort_out(block, stream_time, index.counts)
        index.over_cap = span_of(index.over_cap, over_cap)
        for day, shard, rows in self.updated_pages(kept, shards, index.counts):
            self._remove(day, shard, writes)
            if len(rows):
                index.pages[day, shard] = entry_of(rows, revision)
                writes.write(page_name(day, shard, revision), compressed(page_to_bytes(rows)))

        if stream_time != BEGINNING:
            index.kept_from = max(index.kept_from, self._days.floor(stream_time - self._rules.tier.keep))
        leaving = set(self.meter_shards.newcomers)

        def expired() -> Iterator[Rows]:
            for day, shard in sorted(page for page in index.pages if page[0] < index.kept_from):
                rows = self.page(day, shard)
                leaving.update(rows.keys(self._rules.id).labels)
                self._remove(day, shard, writes)
                yield rows

        due: list[Rows] = []
        spans: list[Settled] = []
        for rows in chain(loose, expired()):
            if sum(map(len, due)) >= (len(block) or _ROWS_AT_ONCE):
                yield Rows.joined(due)
                due = []
            due.append(rows)
            if len(settling := Settled.of(rows, self._rules)):
                spans.append(settling)
                if sum(map(len, spans[1:])) > len(spans[0]):
                    spans = [Settled.joined(spans)]
        yield Rows.joined(due)
        if spans:
            self._settle(spans, writes, revision)
        self._nights.store(writes, revision, index.kept_from)
        self.meter_shards.release(self._without_readings(leaving))
        self.meter_shards.store(writes, revision)

    def _settle(self, spans: list[Settled], writes: WriteBatch, revision: int) -> None:
        index, most = self._index, _SPANS_A_METER * self._rules.max_meters
        self._settled, forgotten = Settled.joined([self._settled, *spans]).newest(most)
        writes.remove([] if index.settled is None else [settled_name(index.settled)])
        index.settled, index.forgotten = revision, max(index.forgotten, forgotten)
        writes.write(settled_name(revision), compressed(self._settled.to_bytes()))

    def _remove(self, day: int, shard: int, writes: WriteBatch) -> None:
        if meta := self._index.pages.pop((day, shard), None):
            writes.remove([page_name(day, shard, meta.revision)])

    def _without_readings(self, labels: set[str]) -> list[str]:
        by_shard = defaultdict(set)
        for label in labels:
            by_shard[self.meter_shards.shards[label]].add(label)
        for day, shard in sorted(self._index.pages, reverse=True):
            if by_shard[shard]:
                by_shard[shard].difference_update(self.page(day, shard).keys(self._rules.id).labels)
        return [label for left in by_shard.values() for label in left]


def _slices(ordered: Hashes, firsts: Hashes) -> list[slice]:
    """Cuts sorted meters before each of `firsts`."""
    return [slice(*edges) for edges in pairwise([*ordered.searchsorted(firsts).tolist(), len(ordered)])]


def entry_of(page: Rows, revision: int) -> PaneMeta:
    return PaneMeta(int(were_sent(page).sum()), int(page.times.min()), int(page.times.max()), revision)


def span_of(span: list[int], times: Ints) -> list[int]:
    """The first and last of a span of times, which may be empty, and some more times."""
    both = np.append(np.array(span, np.int64), times)
    return [int(both.min()), int(both.max())] if len(both) else []
