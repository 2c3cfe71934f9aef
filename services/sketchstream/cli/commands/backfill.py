"""`sketchstream backfill`: counts files into a stream's history, or takes them out again."""

import re
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TypeVar

import click

from sketchcore.encoding import UNREADABLE
from sketchstream.cli.flags.files import with_files
from sketchstream.cli.flags.settings import with_settings
from sketchstream.config.settings import Settings
from sketchstream.errors import SketchstreamError
from sketchstream.files.choices import Choices
from sketchstream.files.events import now
from sketchstream.files.reading import Reading
from sketchstream.process.memory import tune_collector
from sketchstream.store.backfills import Backfills
from sketchstream.store.checkpoints import Checkpoints, connected
from sketchstream.store.streams import StreamStore, checkpoint_of, read_beside_agents
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import StateMismatchError, choices, quoted
from sketchstream_topologies.ingest.backfill import MOST_BACKFILLS, Backfill, refusal
from sketchstream_topologies.reading.spans import Caches
from sketchstream_topologies.state.progress import Progress, backfill_number, layout_of
from sketchstream_topologies.stream_types import stream_reader
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import format_length

T = TypeVar("T")


def _name(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    if name is not None and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", name):
        raise click.BadParameter(f"{quoted(name)} will not do. Use up to 64 letters, digits and .-_, as in 2026-march.")
    return name


@click.command("backfill")
@partial(with_files, required=False)
@click.option("--name", callback=_name, metavar="NAME", help="What to call it. It replaces a backfill of that name.")
@click.option("--remove", callback=_name, metavar="NAME", help="Take that backfill out again.")
@click.option("--allow-overlap", is_flag=True, help="Count the rows even if other events are counted in their time.")
@with_settings
def command(
    topology: Topology,
    paths: tuple[str, ...],
    choices: Choices,
    name: str | None,
    remove: str | None,
    allow_overlap: bool,
    settings: Settings,
) -> None:
    """Count files into a stream's history, without Kafka, whole or not at all. Agents may keep running.

    A FILE is anything that `scan` reads, in any order of time. Give the --topology that the agents have.
    """
    if remove and not (paths or name):
        with connected(settings) as checkpoints:
            _remove(Backfills(checkpoints, topology.stream), topology.stream, remove)
        return
    if remove or not (paths and name):
        raise click.UsageError("Give files and a --name for them, or else --remove NAME alone.")
    if why := refusal(topology):
        raise SketchstreamError(f"{topology.stream} takes no backfill, since {why}. Use `sketchstream send`.")

    with connected(settings) as checkpoints:
        backfills = Backfills(checkpoints, topology.stream)
        _reading(partial(_require_room, checkpoints, topology, name))
        stream_time = _reading(backfills.live_stream_time)
        backfill, reading = Backfill(topology, name, stream_time, now()), Reading(topology, paths, choices)
        _count(reading, backfill)
        blobs, when = backfill.blobs(), f"from {format_instant(backfill.first)} to {format_instant(backfill.last)}"
        # A long file leaves time for a roll-out.
        replaces = _reading(partial(_require_room, checkpoints, topology, name))
        if not allow_overlap and (others := _reading(partial(_overlapping, checkpoints, topology, name, backfill))):
            raise SketchstreamError(
                f"The rows run {when}, and in that time there are already events of {' and '.join(others)}. Any that "
                "are in both would count twice, so nothing was stored. Cut the files to the time that is missing, or "
                "add --allow-overlap if these are other events."
            )
        backfills.put(name, blobs)
    verb = "Replaced" if replaces else "Stored"
    click.echo(f"{verb} the backfill {name} of {topology.stream}: {reading.taken:,} events {when}.", err=True)
    keep = topology.totals.tiers[-1].keep
    if stream_time != BEGINNING and backfill.first < stream_time - keep:
        click.echo(f"Events over {format_length(keep)} old have no panes, and count only as one lump.", err=True)


def _count(reading: Reading, backfill: Backfill) -> None:
    tune_collector()
    with closing(reading.batches()) as batches:
        for events in batches:
            backfill.add(events.decoded.rows)
            reading.done(events, events.decoded.rejected)
    reading.report("read")
    reading.require_rows()


def _reading(work: Callable[[], T]) -> T:
    """Runs work that reads checkpoints, and words its failure."""
    try:
        return read_beside_agents(work)
    except StateMismatchError as error:
        raise SketchstreamError(f"Give the --topology that the agents have. {error}") from None
    except UNREADABLE as error:
        problem = f"A checkpoint cannot be read: {str(error).partition('; ')[0]}. Nothing was stored."
        raise SketchstreamError(f"{problem} `sketchstream state` says which.") from None


def _require_room(checkpoints: Checkpoints, topology: Topology, name: str) -> bool:
    """Refuses a backfill too many, or one with other sketches than the agents keep. Returns whether it replaces one."""
    stream, layout = topology.stream, layout_of(topology)
    numbers = {each.status.partition for each in Backfills(checkpoints, stream).stored()}
    if len(numbers | {backfill_number(name)}) > MOST_BACKFILLS:
        raise SketchstreamError(
            f"{stream} has {MOST_BACKFILLS} backfills, which is the most. Remove one, or give one name several files."
        )
    for each in checkpoints.counted(stream)[1]:
        if (kept := Progress.load(topology, each.progress).layout) != layout:
            theirs, ours = ({(rollup, blob) for rollup in one for blob in one[rollup]} for one in (kept, layout))
            different = ", ".join(sorted({blob if blob[0] != "_" else rollup for rollup, blob in theirs ^ ours}))
            raise SketchstreamError(
                f"The agents of {stream} keep other sketches than this topology does ({different}). Give the "
                "--topology and --set that they have."
            )
    return backfill_number(name) in numbers


def _overlapping(checkpoints: Checkpoints, topology: Topology, name: str, backfill: Backfill) -> list[str]:
    """The topic, and the other backfills, if they may have events between this one's first and last."""
    stream = topology.stream
    present, stored = checkpoints.counted(stream)
    stored += [
        each for each in Backfills(checkpoints, stream).stored() if each.status.partition != backfill_number(name)
    ]
    reader = stream_reader(topology, StreamStore(checkpoints, stream), Caches.within(0))
    found = {
        f"the backfill {each.progress.backfill}" if each.progress.backfill else "the topic"
        for each in reader.open(list(map(checkpoint_of, stored)), present, None).snapshot.partitions
        if each.spans(topology.totals, backfill.first, backfill.last + 1)
    }
    return sorted(found, reverse=True)


def _remove(backfills: Backfills, stream: str, name: str) -> None:
    if not backfills.remove(name):
        names = _reading(
            lambda: sorted(Progress.from_bytes(each.progress or b"").backfill for each in backfills.stored())
        )
        raise SketchstreamError(f"{stream} has no backfill {quoted(name)}. {choices(name, names)}")
    click.echo(f"Removed the backfill {name} of {stream}.", err=True)
