"""The read step for samples of whole rows: from each partition's panes and tail to the pieces that cover a range.

A piece is one pane's sample, or one chunk of the tail as a sample that has every row. Where there are more rows than an
answer may use, each piece is thinned as it is read, to the same share of its events, and is cached in that form.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sketchcore import EntitySample, EventSample
from sketchcore.keys import hash_keys
from sketchcore.samples.entity_sample import all_entities, entity_draws
from sketchcore.samples.event_sample import all_events, thinned
from sketchcore.samples.row_batch import RowBatch
from sketchcore.samples.row_sample import EVERYTHING, RowSample
from sketchcore.tails import first_true
from sketchstream_topologies.definition.topology import Rollup, SketchConfig
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.reading.snapshots import PartitionIndex, Snapshot
from sketchstream_topologies.reading.spans import Read
from sketchstream_topologies.reading.tails import RowSpan
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import parsed
from sketchstream_topologies.state.parts import parse_table, unwrapped
from sketchstream_topologies.state.progress import CHUNK
from sketchstream_topologies.state.sketch_inputs import SketchInputs

# The rows that one answer works on, and the stored rows that it may read to get them.
ROW_BUDGET, MOST_ROWS_READ = 400_000, 20_000_000
_ROWS_AT_ONCE = 200_000
# So that every piece says something of its own events.
_LEAST_ROWS = 32
_STEPS_AN_OCTAVE = 4


class _Place(NamedTuple):
    """Where a piece is, and how many events and rows it has. `span` is set for a chunk of the tail."""

    name: str
    events: int
    rows: int
    span: RowSpan | None = None


@dataclass(frozen=True)
class SamplePlan:
    """What to read of one sample: its panes up to the tier `finest`, and the `share` of the events to thin them to.

    It is made from the partitions' indexes alone. `may_be_whole` is false where some rows are known to be missing.
    """

    rollup: Rollup
    config: SketchConfig
    start: int
    end: int
    finest: int
    share: float
    may_be_whole: bool

    @classmethod
    def of(cls, snapshot: Snapshot, rollup: Rollup, config: SketchConfig, start: int, end: int) -> "SamplePlan":
        """The finest panes that fit the budget, or else the coarsest."""
        for finest in range(len(rollup.tiers)):
            plan = cls(rollup, config, start, end, finest, 1, may_be_whole=False)
            places = [place for index in snapshot.partitions for place in plan.places(index)]
            events, rows = (np.array([place[column] for place in places], np.int64) for column in (1, 2))
            if rows.sum() <= ROW_BUDGET:
                return replace(plan, may_be_whole=bool((events == rows).all()))
        if rows.sum() > MOST_ROWS_READ:
            problem = f"the range holds {rows.sum():,} rows of {config.name}, and an answer reads {MOST_ROWS_READ:,}"
            raise RequestError("too_large", f"{problem}. Ask about a shorter one.")

        # Shares come in steps, so that the cached pieces still serve when the stream has grown a little.
        def fits(step: int) -> bool:
            return bool(np.minimum(rows, events * 2 ** (-step / _STEPS_AN_OCTAVE)).sum() <= ROW_BUDGET)

        return replace(plan, share=2 ** (-first_true(fits, 1, 64 * _STEPS_AN_OCTAVE) / _STEPS_AN_OCTAVE))

    def places(self, index: PartitionIndex) -> list[_Place]:
        size = self.config.empty.like.size
        panes = index.folded.rollups[self.rollup.name].sample_panes(self.start, self.end, self.finest)
        spans = [span for span in index.unfolded.spans(self.start, self.end) if isinstance(span, RowSpan)]
        return [
            *(_Place(prefix + self.config.name, meta.events, min(meta.events, size)) for prefix, meta in panes),
            *(_Place(span.chunk.name, span.events or 0, span.events or 0, span) for span in spans),
        ]


def read_sample(session: ReadSession, plan: SamplePlan) -> list[Any]:
    """The pieces of every partition. Each is a sample of the plan's kind."""
    cache, topology = session.reader.caches.segments, session.reader.topology

    def of_partition(index: PartitionIndex, read: Read) -> list[Any]:
        places = plan.places(index)
        keys = [
            (index.source.epoch, plan.config.name, place.name, place.span and place.span.extent, plan.share)
            for place in places
        ]
        pieces = list(map(cache.get, keys))
        wanted = [number for number, piece in enumerate(pieces) if piece is None]
        at_once = max(1, _ROWS_AT_ONCE // max(plan.config.empty.like.size, CHUNK))
        for first in range(0, len(wanted), at_once):
            some = wanted[first : first + at_once]
            names = [place.name for number in some if not ((place := places[number]).span and place.span.chunk.rows)]
            blobs = dict(zip(names, read(names), strict=True))
            for number in some:
                session.pace()
                name, _, _, span = places[number]
                if span is None:
                    table = unwrapped(plan.config, parsed(name, blobs[name], partial(parse_table, plan.config)))
                    piece = table[0] if table else plan.config.empty.like
                else:
                    rows = span.chunk.rows or parsed(name, blobs[name], Rows.from_bytes)
                    piece = _all_of(SketchInputs(topology, index.number, rows[span.places]), plan.config)
                pieces[number] = _thinned_to(plan.share, piece)
                if not (span and span.chunk.rows):
                    cache.put(keys[number], pieces[number])
        return pieces

    pieces = [piece for number in sorted(session.indexes) for piece in session.from_partition(number, of_partition)]
    return [piece for piece in pieces if piece.count]


def _all_of(inputs: SketchInputs, config: SketchConfig) -> RowSample:
    like, batch = config.empty.like, inputs.whole_rows(config)
    return all_events(like, batch, inputs.row_ids) if isinstance(like, EventSample) else all_entities(like, batch)


def _thinned_to(share: float, piece: Any) -> Any:
    if share == 1:
        return piece
    if isinstance(piece, EventSample):
        return thinned(piece, max(_LEAST_ROWS, math.ceil(share * piece.count)))
    smaller: EntitySample = piece.copy()
    smaller.threshold = min(piece.threshold, math.ceil(share * EVERYTHING))
    smaller.batch = RowBatch.joined([piece.batch[entity_draws(hash_keys(piece.entities)) < smaller.threshold]])
    return smaller
