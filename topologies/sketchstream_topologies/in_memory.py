"""A stream counted in this process alone, as one partition. `scan` is built on it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sketchstream_topologies.answers.answering import answer, failure, is_on_rows
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.answers.resolution import is_answered_by
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.definition.sketch_types import left_out_name
from sketchstream_topologies.definition.topology import Rollup, Topology
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.ingest.decoder import Decoded
from sketchstream_topologies.ingest.partition import Partition
from sketchstream_topologies.query.ask import Result
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.reading.reader import Pace
from sketchstream_topologies.reading.spans import Caches
from sketchstream_topologies.reading.stores import MemoryStore
from sketchstream_topologies.state.blobs import NoBlobs
from sketchstream_topologies.stream_types import stream_reader

_CACHE_BYTES = 128 << 20


class InMemoryStream:
    """A stream that is counted and answered in memory, with no Kafka or Redis. `scan` makes one for its files.

    Given the questions that will be asked, it keeps only the sketches and the tiers that they need.
    """

    def __init__(self, topology: Topology, questions: Iterable[Question] | None = None) -> None:
        self._topology = _for_files(topology, questions)
        self._partition = Partition(self._topology, 0, NoBlobs())
        self._store = MemoryStore([self._partition.writes])
        self._reader = stream_reader(self._topology, self._store, Caches.within(_CACHE_BYTES))

    def add(self, decoded: Decoded) -> dict[int, Rejection]:
        """Counts a batch, and returns its rejected records."""
        return self._partition.add(decoded)

    def ask(self, request: Any, now: int, pace: Pace = lambda: None, *, allows_rows: bool = True) -> Result:
        """The answer to a request, or its failure. `pace` is called between small steps of work."""
        self._partition.stage()
        try:
            question = parse_question(request, {self._topology.stream: self._topology}, allows_rows=allows_rows)
            return answer(question, self._reader.open(self._store.checkpoints([0]), now, None, pace))
        except RequestError as error:
            return failure(error)


def _for_files(topology: Topology, questions: Iterable[Question] | None) -> Topology:
    """The topology, fitted to files and to the questions.

    A file may be in any order, so its panes reach as far ahead of stream time as behind it.
    """
    # Nor does a sample forget a file's first days.
    longest = topology.totals.tiers[-1]
    rollups = [
        replace(each, tiers=(*each.tiers[:-1], longest)) if each.is_sample else each for each in topology.rollups
    ]
    rollups = [
        replace(rollup, tiers=tuple(replace(tier, ahead=max(tier.ahead, tier.keep)) for tier in rollup.tiers))
        for rollup in rollups
    ]
    if questions is None or topology.row_rules.can_be_replaced:
        return replace(topology, rollups=tuple(rollups))
    questions = list(questions)
    # A sample's finer panes hold more of the rows, so they all stay.
    rollups = [rollup if rollup.is_sample else _as_coarse_as_possible(rollup, questions) for rollup in rollups]
    if not any(map(is_on_rows, questions)):
        groups = {None, *(group for question in questions for group in question.groups)}
        questions += [question.partner for question in questions if question.partner]
        needed = {config.name for question in questions for _, config in question.sketches}
        needed |= set(map(left_out_name, needed))
        rollups = [
            replace(rollup, sketches={name: config for name, config in rollup.sketches.items() if name in needed})
            for rollup in rollups
            if rollup.group in groups and not rollup.is_sample
        ]
    return replace(topology, rollups=tuple(rollups))


def _as_coarse_as_possible(rollup: Rollup, questions: list[Question]) -> Rollup:
    """The rollup, keeping nothing in the tiers that are finer than the questions need.

    A thin stream's minutes cost far more than its rows. A tier that keeps nothing passes its rows to the next.
    """
    tiers = list(rollup.tiers)
    for number, coarser in enumerate([*(tier.grid for tier in tiers[1:]), None]):
        if not all(is_answered_by(question, coarser) for question in questions):
            break
        tiers[number] = replace(tiers[number], keep=0, ahead=0)
    return replace(rollup, tiers=tuple(tiers))
