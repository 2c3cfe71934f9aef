"""The readings that can still change, kept as they are in pages of a day and a shard.

A correction takes energy back, which Misra-Gries and DDSketch cannot do. So a reading goes into the sketches only when
its interval expires. Readings that cannot be kept go there at once, checked only against the rest of their block.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from sketchcore.arrays import Ints, Mask, lengths_of_runs, run_starts, stable_order
from sketchcore.keys import hash_keys
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.meters.pages import load_page, page_name, page_to_bytes
from sketchstream_topologies.meters.readings import REGISTER, cells, latest_of_each, were_sent
from sketchstream_topologies.meters.registers import Stretches, with_energy
from sketchstream_topologies.meters.roster import NO_SHARD, Roster
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blobs import Changes, compressed
from sketchstream_topologies.state.head import Entry, MeterIndex
from sketchstream_topologies.state.shelf import Shelf
from sketchstream_topologies.times.grid import BEGINNING, END, Grid
from sketchstream_topologies.times.lengths import DAY

# A meter's own present is its newest reading but for this share of them, which may have a bad clock.
_DOUBTED = 0.02
_ROWS_AT_ONCE = 200_000


class MeterBook:
    def __init__(self, topology: Topology, index: MeterIndex, shelf: Shelf) -> None:
        assert topology.meters
        self._rules, self._index, self._shelf = topology.meters, index, shelf
        self._days = Grid(DAY, topology.zone)
        self.roster = Roster(index.rosters, shelf, self._rules.max_meters)

    def admit(self, rows: Rows) -> Mask:
        """Finds room for new meters. Returns the rows that cannot be counted: registers of meters past the cap."""
        past_cap: Mask = self.roster.admit(rows.keys(self._rules.id)) == NO_SHARD
        return past_cap & ~np.isnan(rows.numbers(REGISTER))

    def present_of(self, block: Rows) -> int:
        """The median over meters of how far each has got. A median over rows would lie mid-way through an export."""
        meters = block.keys(self._rules.id).codes
        order = np.argsort(cells(meters, block.times))
        starts = run_starts(meters[order])
        counts = lengths_of_runs(starts, len(block))
        reached = np.sort(block.times[order[starts + ((counts - 1) * (1 - _DOUBTED)).astype(np.int64)]])
        return int(reached[(len(reached) - 1) // 2])

    def reopen(self, since: int) -> None:
        """For a present that has gone back. The day of `since` may be in the sketches, so it stays out of reach."""
        self._index.kept_from = min(self._index.kept_from, self._days.ceil(since))

    def sort_out(self, rows: Rows, present: int, counts: Counter[str]) -> tuple[Rows, Ints, Iterator[Rows], Ints]:
        """The rows for pages and their shards; the others, ready for the sketches; and the times over the cap."""
        shards = self.roster.admit(rows.keys(self._rules.id))
        kept_until = END if present == BEGINNING else self._days.ceil(present + self._rules.tier.ahead)
        in_reach = (rows.times >= self._index.kept_from) & (rows.times < kept_until)
        kept = in_reach & (shards != NO_SHARD)
        counts.update(out_of_reach=int((~in_reach).sum()), over_cap=int((in_reach & ~kept).sum()))
        loose, repeats = latest_of_each([rows[~kept]], self._rules.id)
        counts.update(repeats)
        over_cap = rows.times[in_reach & ~kept]
        reach = self._index.kept_from, kept_until
        return rows[kept], shards[kept], self._with_registers_read(loose, rows, *reach), over_cap

    def _with_registers_read(self, loose: Rows, block: Rows, kept_from: int, kept_until: int) -> Iterator[Rows]:
        """A few meters at a time, since one reading after a long gap becomes thousands of rows."""
        meter = self._rules.id
        running = loose.keys(meter).hashes[loose.keys(meter).codes[~np.isnan(loose.numbers(REGISTER))]]
        yield loose[~np.isin(hash_keys(loose.keys(meter)), running)]
        if not len(running):
            return
        # The meters' kept rows supply the readings that their last loose ones lead up to.
        rows = latest_of_each([block[np.isin(hash_keys(block.keys(meter)), running)]], meter)[0]
        starts = run_starts(rows.keys(meter).codes)
        spans = np.clip(np.diff(rows.times, prepend=rows.times[0]), 0, self._rules.tier.keep)
        intervals_before = (spans.cumsum() // self._rules.tier.grid.length)[starts]
        for low, high in pairwise([*starts[run_starts(intervals_before // _ROWS_AT_ONCE)], len(rows)]):
            some = Rows.joined([rows[low:high]])
            some = with_energy(some, Stretches.around(some, some, meter), self._rules, BEGINNING)[0]
            outside = (some.times < kept_from) | (some.times >= kept_until)
            yield some[outside | (self.roster.admit(some.keys(meter)) == NO_SHARD)]

    def updated_pages(self, rows: Rows, shards: Ints, counts: Counter[str]) -> Iterator[tuple[int, int, Rows]]:
        """The day, shard and new rows of every page that the readings change. A page may end up empty."""
        order = stable_order(shards)
        for chosen in np.split(order, run_starts(shards[order])[1:]) if len(order) else []:
            shard = int(shards[chosen[0]])
            merged, changed = self._merged(shard, rows[chosen], counts)
            days = self._days.floors(merged.times)
            by_day = np.argsort(days, kind="stable")
            days = days[by_day]
            for day in np.unique(self._days.floors(changed)).tolist():
                yield day, shard, merged[by_day[slice(*days.searchsorted([day, day + 1]))]]

    def _merged(self, shard: int, new: Rows, counts: Counter[str]) -> tuple[Rows, Ints]:
        stored = sorted(day for day, number in self._index.pages if number == shard)
        touched = np.unique(self._days.floors(new.times)).tolist()
        if np.isnan(new.numbers(REGISTER)).all():
            pages = [self.page(day, shard) for day in touched if day in stored]
            rows, repeats = latest_of_each([*pages, new], self._rules.id)
            counts.update(repeats)
            return rows, new.times

        # A register means something only beside its neighbours, so read outward until every meter has enough of them.
        low, high = np.searchsorted(stored, [touched[0], touched[-1] + 1]).tolist()
        loaded: dict[int, Rows] = {}
        while True:
            loaded |= {day: self.page(day, shard) for day in stored[low:high] if day not in loaded}
            rows, repeats = latest_of_each([*loaded.values(), new], self._rules.id)
            stretches = Stretches.around(rows, new, self._rules.id)
            more = len(loaded) + 1
            wider = max(0, low - more * stretches.wants_earlier), min(len(stored), high + more * stretches.wants_later)
            if wider == (low, high):
                break
            low, high = wider
        counts.update(repeats)
        rows, changed = with_energy(rows, stretches, self._rules, self._index.kept_from)
        return rows, np.append(new.times, changed)

    def page(self, day: int, shard: int) -> Rows:
        return load_page(self._shelf, day, shard, self._index.pages[day, shard].revision)

    def fold(self, block: Rows, present: int, changes: Changes, revision: int) -> Iterator[Rows]:
        """Enters a block. Yields the rows that are due for the sketches: those not kept, and those that expire."""
        index = self._index
        kept, shards, loose, over_cap = self.sort_out(block, present, index.counts)
        index.over_cap = span_of(index.over_cap, over_cap)
        for day, shard, rows in self.updated_pages(kept, shards, index.counts):
            self._remove(day, shard, changes)
            if len(rows):
                index.pages[day, shard] = entry_of(rows, revision)
                changes.write(page_name(day, shard, revision), compressed(page_to_bytes(rows)))

        index.kept_from = max(index.kept_from, self._days.floor(present - self._rules.tier.keep))
        leaving = set(self.roster.newcomers)

        def expired() -> Iterator[Rows]:
            for day, shard in sorted(page for page in index.pages if page[0] < index.kept_from):
                rows = self.page(day, shard)
                leaving.update(rows.keys(self._rules.id).labels)
                self._remove(day, shard, changes)
                yield rows

        due: list[Rows] = []
        for rows in chain(loose, expired()):
            if sum(map(len, due)) >= len(block):
                yield Rows.joined(due)
                due = []
            due.append(rows)
        yield Rows.joined(due)
        self.roster.release(self._without_readings(leaving))
        self.roster.store(changes, revision)

    def _remove(self, day: int, shard: int, changes: Changes) -> None:
        if entry := self._index.pages.pop((day, shard), None):
            changes.remove([page_name(day, shard, entry.revision)])

    def _without_readings(self, labels: set[str]) -> list[str]:
        by_shard = defaultdict(set)
        for label in labels:
            by_shard[self.roster.shards[label]].add(label)
        for day, shard in sorted(self._index.pages, reverse=True):
            if by_shard[shard]:
                by_shard[shard].difference_update(self.page(day, shard).keys(self._rules.id).labels)
        return [label for left in by_shard.values() for label in left]


def entry_of(page: Rows, revision: int) -> Entry:
    return Entry(int(were_sent(page).sum()), int(page.times.min()), int(page.times.max()), revision)


def span_of(span: list[int], times: Ints) -> list[int]:
    """The first and last of a span of times, which may be empty, and some more times."""
    both = np.append(np.array(span, np.int64), times)
    return [int(both.min()), int(both.max())] if len(both) else []
