"""The parts that panes and answers are merged from: stored panes, and slices of rows."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from sketchcore import CounterOverflowError
from sketchcore.arrays import Ints
from sketchcore.encoding import pack, unpack
from sketchcore.grouped import Grouped
from sketchstream_topologies.definition.topology import GROUPS, Kept, Ladder
from sketchstream_topologies.state.feed import Feed
from sketchstream_topologies.state.head import Entry
from sketchstream_topologies.state.shelf import Shelf

OTHER = "(other)"
# Stored in place of a sketch whose counters would have wrapped. It spoils only the answers that need that sketch.
OVERFLOWED = pack("overflowed", None)
NOTHING = pack("nothing", None)


@dataclass(frozen=True, slots=True)
class Groups:
    """A part's groups, numbered by their place here, with the events of each.

    In a `full` part, OTHER holds the groups that found no room, and perhaps some events of those in `partial`.
    """

    labels: list[str]
    events: list[int]
    full: bool = False
    partial: frozenset[str] = frozenset()

    def may_lack(self, label: str) -> bool:
        return self.full and label != OTHER and (label in self.partial or label not in self.labels)

    def to_bytes(self) -> bytes:
        return pack("groups", [self.labels, self.events, self.full, sorted(self.partial)])

    @classmethod
    def from_bytes(cls, data: bytes) -> "Groups":
        labels, events, full, partial = unpack(data, "groups")[1]
        return cls(labels, events, full, frozenset(partial))


class Part(ABC):
    """Events from the time `first` to the time `last`, as one ladder's sketches."""

    first: int
    last: int

    @property
    @abstractmethod
    def groups(self) -> Groups: ...

    @abstractmethod
    def table(self, kept: Kept) -> Grouped[Any] | None:
        """None where no event had the sketch's fields."""


class RowsPart(Part):
    def __init__(self, feed: Feed, ladder: Ladder, low: int, high: int) -> None:
        self._feed, self._group, self._low, self._high = feed, ladder.group, low, high
        self.first, self.last = int(feed.rows.times[low]), int(feed.rows.times[high - 1])

    @classmethod
    def within(cls, feed: Feed, ladder: Ladder, start: int, end: int) -> list[Part]:
        """The rows in a range of time as one part, or as none."""
        low, high = feed.span(start, end)
        return [cls(feed, ladder, low, high)] if low < high else []

    @cached_property
    def _grouping(self) -> tuple[Ints | None, Groups]:
        counted = None if self._feed.counted is None else self._feed.counted[self._low : self._high]
        if self._group is None:
            return None, Groups([""], [self._high - self._low if counted is None else int(counted.sum())])
        codes, labels = self._feed.groups(self._group)
        codes = codes[self._low : self._high]
        used = np.bincount(codes) > 0
        codes = (used.cumsum() - 1)[codes]
        events = np.bincount(codes, counted).astype(np.int64)
        return codes, Groups([labels[code] for code in used.nonzero()[0].tolist()], events.tolist())

    @property
    def groups(self) -> Groups:
        return self._grouping[1]

    def table(self, kept: Kept) -> Grouped[Any] | None:
        return self._feed.batch(kept, self._low, self._high, self._grouping[0])


class StoredPane(Part):
    """A pane has a blob for each sketch, so that an answer fetches only the one it needs, and one for its groups."""

    def __init__(self, shelf: Shelf, ladder: Ladder, tier: int, start: int, entry: Entry, *, early: bool) -> None:
        self.shelf, self._ladder, self._events = shelf, ladder, entry.events
        self.tier, self.start, self.first, self.last = tier, start, entry.first, entry.last
        self._prefix = pane_prefix(ladder.name, tier, start, entry, early)

    def name(self, kept: Kept | None) -> str:
        """The blob of a sketch, or of the groups."""
        return self._prefix + (kept.name if kept else GROUPS)

    def names(self) -> list[str]:
        return [self._prefix + blob for blob in self._ladder.blobs]

    @cached_property
    def groups(self) -> Groups:
        return (
            self.shelf.load(self.name(None), Groups.from_bytes) if self._ladder.group else Groups([""], [self._events])
        )

    def table(self, kept: Kept) -> Grouped[Any] | None:
        return unwrapped(kept, self.shelf.load(self.name(kept), partial(parse_table, kept)))


def pane_prefix(ladder: str, tier: int, start: int, entry: Entry, early: bool) -> str:
    return f"{'early' if early else 'pane'}/{ladder}/{tier}/{start}/{entry.revision}/"


def parse_table(kept: Kept, data: bytes) -> Grouped[Any] | bytes:
    return data if data in (OVERFLOWED, NOTHING) else kept.empty.read(data)


def unwrapped(kept: Kept, table: Grouped[Any] | bytes) -> Grouped[Any] | None:
    """What `parse_table` gave, or None for a pane in which no event had the sketch's fields."""
    if table == OVERFLOWED:
        raise CounterOverflowError(f"the weights in the sketch {kept.name} have added up to more than 2**63")
    return None if isinstance(table, bytes) else table


def fetch_ahead(parts: Iterable[Part], ladder: Ladder, sketches: Sequence[Kept]) -> None:
    """Fetches the groups and some sketches of the stored panes among the parts, in a few round trips."""
    by_shelf = defaultdict(list)
    for part in parts:
        if isinstance(part, StoredPane):
            by_shelf[part.shelf].append(part)
    for shelf, panes in by_shelf.items():
        if ladder.group:
            shelf.fetch_ahead([pane.name(None) for pane in panes], Groups.from_bytes)
        for kept in sketches:
            shelf.fetch_ahead([pane.name(kept) for pane in panes], partial(parse_table, kept))


def merged_table(
    kept: Kept, parts: Iterable[tuple[Part, Ints | None]], *, bounded: bool, onto: Grouped[Any] | None = None
) -> Grouped[Any] | None:
    """One sketch of all the parts. Beside each part is the new number of each of its groups."""
    tables = [(table, renumbered) for part, renumbered in parts if (table := part.table(kept)) is not None]
    tables += [(onto, None)] if onto else []
    return kept.empty.combined(tables, bounded=bounded) if tables else None
