"""`sketchstream backfill`: counts files into a stream's history, fills a later sketch, or takes either out again."""

import re
from collections.abc import Mapping
from functools import partial

import click

from sketchstream.backfilling.events import backfill_events
from sketchstream.backfilling.sketches import backfill_sketch
from sketchstream.backfilling.stream import Target, reading
from sketchstream.cli.flags.files import chosen, with_file_arguments
from sketchstream.cli.flags.registry import with_registry
from sketchstream.cli.flags.settings import with_settings
from sketchstream.config.settings import Settings
from sketchstream.errors import SketchstreamError
from sketchstream.files.choices import Choices
from sketchstream.files.reading import Reading
from sketchstream.process.memory import tune_collector
from sketchstream.registry.address import RegistryAddress, require_registry
from sketchstream.store.backfills import Backfills
from sketchstream.store.checkpoints import connected
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import choices, quoted
from sketchstream_topologies.ingest.backfill import BackfillError, refusal
from sketchstream_topologies.state.progress import Progress


def _name(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    if name is not None and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", name):
        raise click.BadParameter(f"{quoted(name)} will not do. Use up to 64 letters, digits and .-_, as in 2026-march.")
    return name


@click.command("backfill")
@partial(with_file_arguments, required=False)
@click.option("--name", callback=_name, metavar="NAME", help="What to call it. It replaces a backfill of that name.")
@click.option("--sketch", metavar="SKETCH", help="Fill only this sketch, or the groups of this field, from the topic.")
@click.option("--remove", callback=_name, metavar="NAME", help="Take that backfill out again.")
@click.option("--allow-overlap", is_flag=True, help="Count the rows even if other events are counted in their time.")
@with_registry
@with_settings
def command(
    stream: str,
    topologies: Mapping[str, Topology],
    conditions: tuple[str, ...],
    paths: tuple[str, ...],
    choices: Choices,
    name: str | None,
    sketch: str | None,
    remove: str | None,
    allow_overlap: bool,
    registry: RegistryAddress | None,
    settings: Settings,
) -> None:
    """Count files into a stream's history, without Kafka, whole or not at all. Agents may keep running.

    A FILE is anything that `scan` reads, in any order of time. With --sketch, a sketch that was added later gets the
    events from before it: from the topic, and from any files for the time that the topic no longer has.

    Give the --topology that the agents have. --remove needs none.
    """
    if remove and not (paths or name or sketch):
        with connected(settings) as checkpoints:
            _remove(Backfills(checkpoints, stream), stream, remove)
        return
    if remove or not (name and (paths or sketch)):
        raise click.UsageError("Give a --name with files or with --sketch, or else --remove NAME alone.")
    topology, choices = chosen(stream, topologies, choices, conditions)
    if why := refusal(topology):
        raise SketchstreamError(f"{topology.stream} takes no backfill, since {why}. Use `sketchstream send`.")
    require_registry(registry, [topology] if sketch else [])

    tune_collector()
    with connected(settings) as checkpoints:
        target, files = Target(checkpoints, topology, name), Reading(topology, paths, choices)
        try:
            for line in (
                backfill_sketch(target, sketch, files if paths else None, registry, allow_overlap=allow_overlap)
                if sketch
                else backfill_events(target, files, allow_overlap=allow_overlap)
            ):
                click.echo(line, err=True)
        except BackfillError as error:
            raise SketchstreamError(str(error)) from None


def _remove(backfills: Backfills, stream: str, name: str) -> None:
    if not backfills.remove(name):
        names = reading(
            lambda: sorted(Progress.from_bytes(each.progress or b"").backfill for each in backfills.stored())
        )
        raise SketchstreamError(f"{stream} has no backfill {quoted(name)}. {choices(name, names)}")
    click.echo(f"Removed the backfill {name} of {stream}.", err=True)
