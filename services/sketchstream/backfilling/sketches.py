"""The backfill of a sketch or a grouping that was added later, from the topic and from files."""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from contextlib import aclosing, nullcontext
from functools import partial

import numpy as np

from sketchstream.backfilling.events import read_files
from sketchstream.backfilling.stream import Target
from sketchstream.config.settings import Settings
from sketchstream.dead_letters.copies import original_of
from sketchstream.errors import SketchstreamError
from sketchstream.files.reading import Reading
from sketchstream.kafka.reading import read_topic
from sketchstream.registry.address import RegistryAddress
from sketchstream.registry.client import connected
from sketchstream.terminal.progress import progress_bar
from sketchstream_topologies.decoding.wire_records import wire_values
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.ingest.decoder import Decoder
from sketchstream_topologies.ingest.late_sketches import LateSketches
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.reading.stores import OnePartition
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.instants import format_instant


def backfill_sketch(
    target: Target, sketch: str, files: Reading | None, registry: RegistryAddress | None, *, allow_overlap: bool
) -> Iterator[str]:
    """Counts what the sketch lacks, and stores it. Yields what there is to say."""
    topology, settings = target.topology, target.checkpoints.settings
    late = target.with_others(partial(_late_sketches, target, sketch))
    read = partial(_read, settings, registry, topology)
    firsts = asyncio.run(read("Finding the seam", late.ends, late.measure))
    late.begin(has_files=files is not None)
    again = asyncio.run(read("Counting", None, late.add_from_topic))
    if any(again.get(number) != first for number, first in firsts.items()):
        raise SketchstreamError("Kafka has deleted records while they were being read. Run the command again.")
    if files:
        read_files(files, partial(late.add_from_file, since=target.with_others(_first_event)))
    taken, lacking = late.counts
    if late.may_overlap and not allow_overlap:
        raise SketchstreamError(
            f"The records are not those that the agents counted before {sketch} was added, as after a change of "
            f"`filter`, or files with more in them. It lacks {lacking:,} events, and {taken:,} were found. Some could "
            "count twice, so nothing was stored. Add --allow-overlap to store them all the same."
        )
    if not taken:
        found = f"{sketch} lacks {lacking:,} events, and the topic has none of them. Give files that do."
        raise SketchstreamError(found if lacking else f"{sketch} lacks no event, so there is nothing to fill.")
    since = target.with_others(lambda session: late.finish(partial(_events_before, session)))
    verb = "Replaced" if target.store() else "Stored"
    found = f"{taken:,} of the {lacking:,} events that {sketch} lacked"
    yield f"{verb} the backfill {target.name} of {topology.stream}: {found}."
    if since != BEGINNING:
        yield f"It is whole from {format_instant(since)} on. For the time before, give files that have those events."


def _late_sketches(target: Target, sketch: str, session: ReadSession) -> LateSketches:
    snapshot = session.snapshot
    partitions = {each.number: (each.progress, OnePartition(session.store, each.number)) for each in snapshot.of_topic}
    late = LateSketches(target.topology, sketch, partitions, target.backfill)
    for other in (each.progress for each in snapshot.partitions):
        if not late.names.keys().isdisjoint(other.fills or ()):
            problem = f"The backfill {other.backfill} fills {sketch} already."
            raise SketchstreamError(f"{problem} Give that --name to replace it, or remove it first.")
    return late


async def _read(
    settings: Settings,
    address: RegistryAddress | None,
    topology: Topology,
    title: str,
    ends: Mapping[int, int] | None,
    take: Callable[[int, Rows], None],
) -> dict[int, int]:
    """One pass over the topic, up to some offsets or else its end. Returns each partition's first offset."""
    decoder, firsts = Decoder(topology), dict[int, int]()
    async with (
        connected(address) if address else nullcontext() as registry,
        aclosing(read_topic(settings, settings.named(topology.topic), until=ends)) as batches,
    ):
        with progress_bar(title) as report:
            async for batch in batches:
                first = firsts.setdefault(batch[0].partition, batch[0].offset)
                # A replayed dead letter is one event with its original.
                records = [each for each in batch if (original_of(each) or (-1,))[0] < first]
                values = wire_values(records) if topology.format.needs_schemas else [each.value for each in records]
                schemas = await registry.schemas_for(values) if registry and topology.format.needs_schemas else None
                stamps = np.array([each.timestamp for each in records], np.int64)
                take(batch[0].partition, decoder.decode(values, stamps, schemas).rows)
                report(len(batch), sum(end - firsts.get(number, 0) for number, end in ends.items()) if ends else None)
    return firsts


def _first_event(session: ReadSession) -> int:
    totals = session.reader.topology.totals
    return min((each.extent(totals)[0] for each in session.snapshot.of_topic), default=END)


def _events_before(session: ReadSession, time: int) -> tuple[int, int]:
    """The first edge from a time on that cuts no pane of the topic's, and the events before that."""
    totals, partitions = session.reader.topology.totals, session.snapshot.of_topic
    edge = totals.grid.ceil(time)
    while (wider := max(each.folded.rollups[totals.name].cover(BEGINNING, edge).end for each in partitions)) > edge:
        edge = wider
    return edge, sum(span.events or 0 for each in partitions for span in each.spans(totals, BEGINNING, edge))
