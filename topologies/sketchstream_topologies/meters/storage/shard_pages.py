"""Enters new readings into one shard's pages for `ReadingStore`, with a day of them in memory at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from sketchcore.arrays import Hashes, Ints, Mask
from sketchcore.keys import hash_keys
from sketchstream_topologies.definition.topology import MeterRules
from sketchstream_topologies.meters.readings import LEVEL, REGISTER, latest_of_each
from sketchstream_topologies.meters.storage.pages import page_from_bytes, page_to_bytes
from sketchstream_topologies.meters.storage.registers import Steps, Stretches, with_energy
from sketchstream_topologies.meters.storage.settled import Settled
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.manifest import PaneMeta
from sketchstream_topologies.times.grid import Grid

_READINGS_AT_ONCE = 250_000


class ShardPages:
    """One shard's pages during one update. `metas` has each stored page's metadata by day, and `load` reads a page."""

    def __init__(
        self, rules: MeterRules, days: Grid, metas: Mapping[int, PaneMeta], load: Callable[[int], Rows]
    ) -> None:
        self._rules, self._days, self._metas, self._load = rules, days, metas, load
        # Pages that some of the meters have changed already.
        self._changed: dict[int, bytes] = {}

    def updated(
        self, new: Rows, settled: Callable[[], Settled], kept_from: int, counts: Counter[str]
    ) -> Iterator[tuple[int, Rows]]:
        """The day and the new rows of every page that changes."""
        # Registers need all their readings between the first new one and the last. If many, meters take turns.
        times = new.times[~np.isnan(new.numbers(REGISTER))]
        first, last = (times.min(), times.max()) if len(times) else (0, -1)
        between = sum(meta.events for meta in self._metas.values() if first <= meta.last and meta.first <= last)
        if len(times) == 0 or between <= _READINGS_AT_ONCE:
            yield from self._updated(new, settled, kept_from, counts)
            return
        meters = np.unique(new.keys(self._rules.id).codes, return_inverse=True)[1]
        turns = meters * (between // _READINGS_AT_ONCE + 1) // max(self._meters_on(int(last)), meters.max() + 1)
        for turn in np.unique(turns).tolist():
            for day, page in self._updated(new[turns == turn], settled, kept_from, counts):
                self._changed[day] = page_to_bytes(page)
        yield from ((day, page_from_bytes(page)) for day, page in sorted(self._changed.items()))

    def _meters_on(self, time: int) -> int:
        """About how many meters the shard has: those in the last page that begins by then."""
        return len(self._load(max(day for day in self._metas if day <= time)).keys(self._rules.id).labels)

    def _page(self, day: int) -> Rows:
        return page_from_bytes(self._changed[day]) if day in self._changed else self._load(day)

    def _updated(
        self, new: Rows, settled: Callable[[], Settled], kept_from: int, counts: Counter[str]
    ) -> Iterator[tuple[int, Rows]]:
        meter, stored = self._rules.id, self._metas.keys() | self._changed.keys()
        new = new.by_time()
        days, stretches = set(np.unique(self._days.floors(new.times)).tolist()), None
        if not np.isnan(new.numbers(REGISTER)).all():
            stretches, readings = self._neighbours(new, sorted(stored), kept_from)
            steps = Steps.between(readings, settled().values_of_kept(readings, meter, kept_from), self._rules)
            del readings
            # Kept times may be settled: after a register ran far ahead, or stream time went back.
            steps = steps[settled().leave_open(steps, meter)]
            starts = self._days.starts(self._days.floor(int(stretches.low.min())), int(stretches.high.max()))
            has_rows = np.isin(starts, list(stored)) | _touched(starts, steps.sources.times, steps.until)
            days.update(starts[has_rows & _touched(starts, stretches.low, stretches.high)].tolist())

        for day in sorted(days):
            end = self._days.end(day)
            arrived = new[slice(*new.times.searchsorted([day, end]))]
            rows, repeats = latest_of_each([self._page(day), arrived] if day in stored else [arrived], meter)
            counts.update(repeats)
            if stretches:
                shares, redone = steps.shares(day, end), stretches.hold(rows.keys(meter), rows.times)
                shares = shares[stretches.hold(shares.keys(meter), shares.times)]
                if len(shares) or redone.any():
                    rows = with_energy(rows, redone, shares, meter)
                elif not len(arrived):
                    continue
            yield day, rows

    def _neighbours(self, new: Rows, stored: list[int], kept_from: int) -> tuple[Stretches, Rows]:
        """The stretches that new registers affect, and the readings around them.

        A register means something only beside its neighbours, so this reads outward until every meter has enough.
        """
        meter, registers = self._rules.id, new[~np.isnan(new.numbers(REGISTER))]

        def readings(days: list[int], meters: Hashes) -> Iterator[Rows]:
            for page in map(self._page, days):
                stands_in = (page.times == kept_from) & ~np.isnan(page.numbers(LEVEL))
                wanted = np.isin(page.keys(meter).hashes, meters)[page.keys(meter).codes]
                yield page[wanted & (stands_in | ~np.isnan(page.numbers(REGISTER)))]

        first, last = self._days.floors(registers.times[[0, -1]])
        low, high = np.searchsorted(stored, [first, last + 1]).tolist()
        found = list(readings(stored[low:high], np.unique(hash_keys(registers.keys(meter)))))
        while True:
            rows = latest_of_each([*found, new], meter)[0]
            stretches, more = Stretches.around(rows, registers, meter), high - low + 1
            earlier = stored[max(0, low - more) : low] if stretches.wants_earlier.any() else []
            later = stored[high : high + more] if stretches.wants_later.any() else []
            if not earlier and not later:
                return stretches, rows
            found += readings(earlier, stretches.meters[stretches.wants_earlier])
            found += readings(later, stretches.meters[stretches.wants_later])
            low, high = low - len(earlier), high + len(later)


def _touched(starts: Ints, lows: Ints, highs: Ints) -> Mask:
    """Which of the days that begin at `starts` have a part in any of the ranges [low, high)."""
    first, stop = np.maximum(starts.searchsorted(lows, "right") - 1, 0), starts.searchsorted(highs)
    open_ranges = np.bincount(first, minlength=len(starts) + 1) - np.bincount(stop, minlength=len(starts) + 1)
    return open_ranges.cumsum()[:-1] > 0
