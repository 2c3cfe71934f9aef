"""A stream's state with every tier full, built in seconds.

It is the state of a log whose traffic repeats after a cycle of the finest panes, with each partition at another point
of the cycle. Those panes are folded from events, and each coarser pane is merged from its children, both by the agent's
own code. Panes with the same content are made once and stored under each one's name.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from benchmarks.service.bench import PARTITIONS
from benchmarks.service.seeding import NamedBlobs, manifest_and_progress
from sketchstream_topologies.definition.topology import Rollup, Topology
from sketchstream_topologies.ingest.decoder import Decoder
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.blobs import NoBlobs, WriteBatch, compressed
from sketchstream_topologies.state.cache import Cache
from sketchstream_topologies.state.folding import Reach
from sketchstream_topologies.state.manifest import ALL_TIME, Manifest, PaneMeta, RollupIndex
from sketchstream_topologies.state.panes import pane_blobs
from sketchstream_topologies.state.parts import Part, RowsPart, StoredPane, pane_prefix
from sketchstream_topologies.state.progress import CHUNK, chunk_name
from sketchstream_topologies.state.sketch_inputs import SketchInputs
from sketchstream_topologies.state.stream_time import Clock

# Unless a history is told otherwise, its cycle has this many panes for each partition.
CYCLE = 6
_CACHE_BYTES = 200_000_000


@dataclass(frozen=True)
class Asked:
    """What some questions read: these sketches of the totals, in panes up to an age for each tier."""

    sketches: Collection[str]
    ages: Sequence[int]


class History:
    def __init__(
        self, topology: Topology, values: Sequence[bytes], partitions: int = PARTITIONS, each: int | None = None
    ) -> None:
        """The events are shared out among the panes of a cycle, `each` to a pane. Their own times are ignored."""
        self._topology, self._partitions, self._step = topology, partitions, topology.totals.grid.length
        self._each = each or len(values) // (partitions * CYCLE)
        if len(values) % self._each:
            raise ValueError(f"give a multiple of {self._each} events")
        self._panes = _Panes(topology, values, self._each)
        # Partitions that are whole panes of the second tier apart have those panes in common.
        cycle, coarse = len(values) // self._each, topology.totals.tiers[1].grid.length // self._step
        self._stride = coarse if cycle % coarse == 0 else cycle // partitions
        # The coarser ones are made now, so that little time passes between a chosen present and the stored state.
        for rollup, number in product(topology.rollups, range(partitions)):
            self._panes.blobs(rollup, number * self._stride, 0, rollup.tiers[-1].grid.length)

    def partitions(self, present: int, tails: Sequence[int] = (), asked: Asked | None = None) -> list[NamedBlobs]:
        """Each partition's blobs, with events up to the end of the pane that holds `present`.

        `tails` has the rows of each partition's tail, whose last pane then falls short. With `asked`, blobs that
        neither those questions nor an agent will read are left out. The head still lists their panes.
        """
        return [self._blobs(number, present, tail, asked) for number, tail in enumerate(self._lengths(tails))]

    def events(self, present: int, start: int, end: int, tails: Sequence[int] = ()) -> int:
        """How many the state at `present` has in a range of whole panes."""
        first, last = self._extent(present)
        lacking = sum(-tail % self._each for tail in tails) if start < last <= end else 0
        return self._partitions * self._each * max(0, min(end, last) - max(start, first)) // self._step - lacking

    def _lengths(self, tails: Sequence[int]) -> Sequence[int]:
        return tails or [0] * self._partitions

    def _extent(self, present: int) -> tuple[int, int]:
        totals = self._topology.totals
        return Reach.at(present, totals, RollupIndex.new(totals)).kept_from[-2], totals.grid.end(present)

    def _blobs(self, number: int, present: int, tail: int, asked: Asked | None) -> NamedBlobs:
        (first, last), shift = self._extent(present), number * self._stride
        if tail:
            # The present is then the median of the last block that was folded.
            last -= -(-tail // self._each) * self._step
            present = last - self._topology.block // 2 * self._step // self._each
        rows, manifest = self._each * (last - first) // self._step, Manifest({}, present, clock=Clock(last - 1, 0))
        for rollup in self._topology.rollups:
            index = manifest.rollups[rollup.name] = RollupIndex.new(rollup)
            reach, top = Reach.at(present, rollup, index), len(rollup.tiers)
            index.closed, index.kept_from = reach.closed, reach.kept_from
            spans = [(top, ALL_TIME, first, reach.closed[top])]
            for tier, each in enumerate(rollup.tiers):
                starts = each.grid.starts(max(first, reach.kept_from[tier]), reach.closed[tier] if tier else last)
                spans += [(tier, start, start, min(last, each.grid.end(start))) for start in starts.tolist()]
            for tier, name, start, end in spans:
                entry = index.panes[tier][name] = PaneMeta(
                    self._each * (end - start) // self._step, start, end - 1, rows
                )
                # An agent reads the children of open panes, the pane that expires next, and that of all time.
                if asked is None or start == first or start >= reach.closed[tier + 1]:
                    wanted: Collection[str] = rollup.blobs
                elif rollup is self._topology.totals and end > last - asked.ages[tier]:
                    wanted = asked.sketches
                else:
                    continue
                prefix = pane_prefix(rollup.name, tier, name, entry, False)
                blobs = zip(rollup.blobs, self._panes.blobs(rollup, shift, start, end), strict=True)
                yield from ((prefix + blob, data) for blob, data in blobs if blob in wanted)
        places = np.arange(tail)
        times = last + places * self._step // self._each
        for chunk in np.split(places, range(CHUNK, tail, CHUNK)) if tail else ():
            events = self._panes.rows[((last // self._step + shift) * self._each + chunk) % len(self._panes.rows)]
            events = replace(events, times=times[chunk], positions=rows + chunk, stamps=times[chunk])
            yield chunk_name((rows + int(chunk[0]), rows + int(chunk[-1]) + 1)), compressed(events.to_bytes())
        yield from manifest_and_progress(self._topology, manifest, rows, int(times.max(initial=last - 1)), tail)


class _Panes:
    """The distinct panes. Two are alike if they are as long, and begin at the same point of the cycle."""

    def __init__(self, topology: Topology, values: Sequence[bytes], each: int) -> None:
        self._grids = [tier.grid for tier in topology.totals.tiers]
        self._step, self._each, self._cycle = self._grids[0].length, each, len(values) // each
        self._stored = WriteBatch(NoBlobs())
        self._blob_reader = BlobReader(self._stored, Cache(_CACHE_BYTES))
        self._made: dict[tuple[str, int, int], StoredPane] = {}
        parts = []
        for place in range(self._cycle):
            decoded = Decoder(topology).decode(values[place :: self._cycle], np.full(each, -1))
            if len(decoded.rows) != each:
                raise SystemExit(f"The history's events were not all accepted: {list(decoded.rejected.values())[:1]}")
            parts.append(decoded.rows)
            inputs = SketchInputs(topology, place, decoded.rows)
            for rollup in topology.rollups:
                self._make(rollup, place, 1, [RowsPart(inputs, rollup, 0, each)])
        self._parts = parts

    @cached_property
    def rows(self) -> Rows:
        """Those of the whole cycle."""
        return Rows.joined(self._parts)

    def blobs(self, rollup: Rollup, shift: int, start: int, end: int) -> list[bytes]:
        """For a partition that is `shift` panes ahead in the cycle."""
        pane = self._pane(rollup, start // self._step + shift, (end - start) // self._step)
        return [self._stored.written[name] for name in pane.names()]

    def _pane(self, rollup: Rollup, place: int, steps: int) -> StoredPane:
        place = place % self._cycle if steps % self._cycle else 0
        if (rollup.name, place, steps) not in self._made:
            size = max(grid.length // self._step for grid in self._grids if grid.length < steps * self._step)
            children = [self._pane(rollup, place + at, min(size, steps - at)) for at in range(0, steps, size)]
            self._make(rollup, place, steps, children)
        return self._made[rollup.name, place, steps]

    def _make(self, rollup: Rollup, place: int, steps: int, parts: Sequence[Part]) -> None:
        entry = PaneMeta(self._each * steps, 0, 0, steps)
        pane = self._made[rollup.name, place, steps] = StoredPane(
            self._blob_reader, rollup, 0, place, entry, early=False
        )
        for name, blob in zip(pane.names(), pane_blobs(rollup, parts), strict=True):
            self._stored.write(name, blob)
