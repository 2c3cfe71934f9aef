"""The manifest: a partition's list of every pane, held chunk and page of readings.

`Partition` rewrites it once a block, and the reader indexes it. Its blob is stored under the name "head".
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sketchcore.encoding import pack, unpack
from sketchstream_topologies.definition.topology import Rollup, Topology
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.stream_time import Clock, Leap
from sketchstream_topologies.times.grid import BEGINNING


class PaneMeta(NamedTuple):
    """A pane's metadata: what is known of it without reading it.

    `revision` is the position at which it was last written.
    """

    events: int
    first: int
    last: int
    revision: int


def _metas_state(metas: Mapping[Any, PaneMeta]) -> Any:
    keys = sorted(metas)
    rows = np.column_stack([np.array(keys, np.int64), np.array([metas[key] for key in keys], np.int64)])
    return list(np.diff(rows, axis=0, prepend=0).T) if metas else []


def _metas_from(state: Any) -> dict[Any, PaneMeta]:
    if not state:
        return {}
    columns = np.cumsum(state, axis=1).tolist()
    keys = columns[0] if len(columns) == 5 else zip(*columns[:-4], strict=True)
    return dict(zip(keys, map(partial(tuple.__new__, PaneMeta), zip(*columns[-4:], strict=True)), strict=True))


# The tier above the last has three panes at most: these two, and one among the early panes.
ALL_TIME, ARCHIVE = 0, 1


@dataclass
class RollupIndex:
    """The manifest's list of one rollup's panes, by tier and start, with one more tier on top.

    A pane of a coarser tier is built once, when it closes, and from then on holds every event in its time. `ALL_TIME`
    holds everything before the last tier's `closed`, and `ARCHIVE` everything before its `kept_from`. An `early` pane
    holds the events that came too far ahead of stream time for the tier below to take them.
    """

    panes: list[dict[int, PaneMeta]]
    early: list[dict[int, PaneMeta]]
    closed: list[int]
    kept_from: list[int]

    @classmethod
    def new(cls, rollup: Rollup) -> "RollupIndex":
        tiers = range(len(rollup.tiers) + 1)
        return cls([{} for _ in tiers], [{} for _ in tiers], [BEGINNING for _ in tiers], [BEGINNING for _ in tiers])

    def every_pane(self) -> Iterator[tuple[int, int, PaneMeta, bool]]:
        """Yields each pane's tier, start and metadata, and whether it is early."""
        for early, tiers in ((False, self.panes), (True, self.early)):
            for tier, metas in enumerate(tiers):
                yield from ((tier, start, meta, early) for start, meta in metas.items())

    def state(self) -> Any:
        return [
            list(map(_metas_state, self.panes)),
            list(map(_metas_state, self.early)),
            self.closed,
            self.kept_from,
        ]

    @classmethod
    def restored(cls, state: Any) -> "RollupIndex":
        return cls(list(map(_metas_from, state[0])), list(map(_metas_from, state[1])), *state[2:])


class Night(NamedTuple):
    """The two passes through an hour that the clocks repeat. `revision` is None once their readings are forgotten."""

    start: int
    end: int
    doubts: int
    revision: int | None


@dataclass
class MeterIndex:
    """The manifest's part for meters: pages of readings by day and shard, and each shard's list of meters."""

    pages: dict[tuple[int, int], PaneMeta] = field(default_factory=dict)
    # The revision of each shard's list of meters.
    rosters: dict[int, int] = field(default_factory=dict)
    kept_from: int = BEGINNING
    # `duplicates`, `corrections`, and readings counted without that check: `over_cap` and `out_of_reach`.
    counts: Counter[str] = field(default_factory=Counter)
    # The first and last time of the readings that were over the cap.
    over_cap: list[int] = field(default_factory=list)
    # The revision of the list of settled spans, if there is one, and the time before which that list may lack some.
    settled: int | None = None
    forgotten: int = BEGINNING
    # By the start of their local day.
    nights: dict[int, Night] = field(default_factory=dict)

    def state(self) -> Any:
        rosters, counts = dict(sorted(self.rosters.items())), dict(sorted((+self.counts).items()))
        since_format_2 = [self.settled, self.forgotten, dict(sorted(self.nights.items()))]
        return [_metas_state(self.pages), rosters, self.kept_from, counts, self.over_cap, *since_format_2]

    @classmethod
    def restored(cls, state: Any) -> "MeterIndex":
        index = cls(_metas_from(state[0]), state[1], state[2], Counter(state[3]), *state[4:])
        index.nights = {day: Night(*night) for day, night in index.nights.items()}
        return index


@dataclass
class Manifest:
    """One partition's index of its panes, held rows and readings. `Partition` writes it, and `Indexer` reads it.

    `stream_time` is the stream's own idea of now, which `clock` moves.
    """

    rollups: dict[str, RollupIndex]
    stream_time: int = BEGINNING
    held: dict[int, PaneMeta] = field(default_factory=dict)
    meters: MeterIndex = field(default_factory=MeterIndex)
    clock: Clock = field(default_factory=Clock)

    @classmethod
    def load(cls, topology: Topology, blob_reader: BlobReader, name: str | None) -> "Manifest":
        return blob_reader.load(name, cls.from_bytes) if name else cls.new(topology)

    @classmethod
    def new(cls, topology: Topology) -> "Manifest":
        return cls({rollup.name: RollupIndex.new(rollup) for rollup in topology.rollups})

    def to_bytes(self) -> bytes:
        rollups = {name: index.state() for name, index in sorted(self.rollups.items())}
        clock = [self.clock.front, self.clock.lead, self.clock.leaps]
        return pack("head", [rollups, self.stream_time, _metas_state(self.held), self.meters.state(), clock])

    @classmethod
    def from_bytes(cls, data: bytes) -> "Manifest":
        rollups, stream_time, held, meters, *since_format_2 = unpack(data, "head")[1]
        indexes = {name: RollupIndex.restored(state) for name, state in rollups.items()}
        manifest = cls(
            indexes, stream_time, _metas_from(held), MeterIndex.restored(meters), Clock.of_unknown_past(stream_time)
        )
        if since_format_2:
            front, lead, leaps = since_format_2[0]
            manifest.clock = Clock(front, lead, [Leap(*leap) for leap in leaps])
        elif any(any(index.every_pane()) for index in indexes.values()):
            # Format 1 did not note whose registers had gone into panes.
            manifest.meters.forgotten = manifest.meters.kept_from
        return manifest


def held_name(revision: int) -> str:
    return f"held/{revision}"
