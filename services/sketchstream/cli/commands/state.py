"""`sketchstream state`: lists, exports, imports, rebuilds and resumes checkpoints, and erases values from them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO, TextIO

import click

from sketchstream.cli.flags.settings import with_settings, with_topologies
from sketchstream.cli.forgetting import forget
from sketchstream.cli.state_listing import erased_facts, facts_of, print_state
from sketchstream.config.settings import Settings
from sketchstream.errors import SketchstreamError
from sketchstream.store import backups
from sketchstream.store.checkpoints import Cause, Checkpoints, Heartbeat, LeaseLostError, connected
from sketchstream.store.erasures import Erasures
from sketchstream.store.keys import Place, stored_ledgers, stored_partitions, stored_streams
from sketchstream.terminal.text import printable
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import choices, quoted
from sketchstream_topologies.state.progress import PROGRESS, Progress, is_backfill


class _ListByDefault(click.Group):
    """A group of commands that runs `list` when no subcommand is named."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        named = args and (not args[0].startswith("-") or args[0] in ctx.help_option_names)
        return super().parse_args(ctx, args if named else ["list", *args])


@click.group("state", cls=_ListByDefault)
def command() -> None:
    """List, back up, restore and rebuild the checkpoints, and erase values from them. Agents may keep running."""


def _partitions(checkpoints: Checkpoints, stream: str) -> list[Place]:
    """Those of a stream's topic."""
    return [place for place in _places(checkpoints, _streams(checkpoints, (stream,))) if not is_backfill(place[1])]


def _counted(places: list[Place]) -> str:
    backfills = sum(is_backfill(number) for _, number in places)
    return f"{len(places) - backfills} partitions" + f" and {backfills} backfill{'s' * (backfills > 1)}" * (
        backfills > 0
    )


def _streams(checkpoints: Checkpoints, streams: tuple[str, ...]) -> list[str]:
    """Those that are named, or else all."""
    stored = stored_streams(checkpoints)
    for stream in streams:
        if stream not in stored:
            raise SketchstreamError(f"Redis has no checkpoint of {quoted(stream)}. {choices(stream, stored)}")
    return [stream for stream in stored if not streams or stream in streams]


def _places(checkpoints: Checkpoints, streams: list[str]) -> list[Place]:
    return [place for place in stored_partitions(checkpoints) if place[0] in streams]


@command.command("list")
@click.argument("streams", nargs=-1, metavar="[STREAM]...")
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="One line of JSON for each partition, backfill and field with erased values.",
)
@with_settings
def list_(streams: tuple[str, ...], as_json: bool, settings: Settings) -> None:
    """Each partition's offset, lag and size, the backfills, the erased values, and the standing queries' places."""
    with connected(settings) as checkpoints:
        named = _streams(checkpoints, streams)
        rows = [facts for place in _places(checkpoints, named) if (facts := facts_of(checkpoints, place))]
        rows += [facts for stream in named for facts in erased_facts(checkpoints, stream)]
        ledgers = {} if as_json else stored_ledgers(checkpoints, named)
    if as_json:
        click.echo("".join(json.dumps(row) + "\n" for row in rows), nl=False)
    else:
        print_state(rows, ledgers)


@command.command("export")
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path))
@click.argument("streams", nargs=-1, metavar="[STREAM]...")
@with_settings
def export(file: Path, streams: tuple[str, ...], settings: Settings) -> None:
    """Write the checkpoints, backfills, erased values and standing queries' places to FILE, or for - to stdout."""
    with connected(settings) as checkpoints:
        if not (named := _streams(checkpoints, streams)):
            raise SketchstreamError("There are no checkpoints to export. Check --redis and --prefix.")
        places = _places(checkpoints, named)
        # An export that fails must not take the place of an earlier one.
        partial = file.with_name(f"{file.name}.partial")
        try:
            with click.open_file("-" if str(file) == "-" else partial, "wb") as output:
                backups.export(checkpoints, named, places, output)  # type: ignore[arg-type]
            if str(file) != "-":
                partial.replace(file)
        except OSError as error:
            raise SketchstreamError(f"Cannot write {file}: {error.strerror}. Choose another place.") from None
        finally:
            partial.unlink(missing_ok=True)
    click.echo(f"Exported {_counted(places)}.", err=True)


@command.command("import")
@click.argument("file", type=click.File("rb"))
@click.option("--replace", is_flag=True, help="Overwrite the checkpoints that Redis has of the same partitions.")
@with_settings
def import_(file: BinaryIO, replace: bool, settings: Settings) -> None:
    """Restore the checkpoints in FILE. The agents read on from their offsets."""
    with connected(settings) as checkpoints:
        places = backups.restore(checkpoints, file, replace=replace)
    click.echo(f"Imported {_counted(places)}.", err=True)


@command.command("rebuild")
@click.argument("stream")
@click.option("--partition", "partitions", type=int, multiple=True, help="Only this partition. Repeatable.")
@click.option("--yes", is_flag=True, help="Do not ask first.")
@with_settings
def rebuild(stream: str, partitions: tuple[int, ...], yes: bool, settings: Settings) -> None:
    """Delete a stream's checkpoints, so that the agents count it again from what Kafka still holds.

    Its backfills stay, and so does the list of its erased values.
    """
    with connected(settings) as checkpoints:
        places = [place for place in _partitions(checkpoints, stream) if not partitions or place[1] in partitions]
        if not places:
            raise SketchstreamError(f"{stream} has no such partition. `sketchstream state` lists them.")
        if not yes:
            question = f"Delete {len(places)} checkpoints of {stream}? What Kafka no longer holds is lost for good."
            click.confirm(question, abort=True, err=True)
        for place in places:
            backups.clear(checkpoints, place)
    click.echo(f"Deleted {len(places)} checkpoints. The agents count {stream} again from Kafka.", err=True)


@command.command("forget")
@click.argument("stream")
@click.argument("field")
@click.argument("values", nargs=-1, metavar="[VALUE]...")
@click.option("--file", type=click.File(encoding="utf-8-sig"), help="More values, one on each line. - is stdin.")
@with_topologies
@with_settings
def forget_(
    stream: str,
    field: str,
    values: tuple[str, ...],
    file: TextIO | None,
    topologies: Mapping[str, Topology],
    settings: Settings,
) -> None:
    """Erase values of a key FIELD for good, with the sampled rows that have them. Their events still count.

    It needs no --topology for a stream that has checkpoints.
    """
    try:
        lines = [line.strip() for line in file or ()]
    except UnicodeError:
        raise SketchstreamError("The --file is not UTF-8 text. Save it as that, with one value on each line.") from None
    with connected(settings) as checkpoints:
        said = forget(Erasures(checkpoints, stream), stream, topologies.get(stream), field, [*values, *lines])
    click.echo(printable(said), err=True)


@command.command("resume")
@click.argument("stream")
@with_settings
def resume(stream: str, settings: Settings) -> None:
    """After a topic was made anew: keep the counts, note a gap, and read on from the topic's start."""
    with connected(settings) as checkpoints:
        snapshots = checkpoints.snapshots(stream, [number for _, number in _partitions(checkpoints, stream)])[1]
        halted = [each.status.partition for each in snapshots if each.cause is Cause.REPLACED]
        if not halted:
            raise SketchstreamError(f"No agent has found a partition of {stream} replaced, so nothing was changed.")
        for partition in halted:
            _start_over(checkpoints, (stream, partition))
    click.echo(f"The agents read on in {len(halted)} partitions of {stream}.", err=True)


def _start_over(checkpoints: Checkpoints, place: Place) -> None:
    store = checkpoints.partition(*place)
    while True:
        claim = store.claim()
        progress = Progress.from_bytes(claim.progress or b"")
        progress.open_gap("replaced", 0)
        try:
            store.commit(claim, 0, {PROGRESS: progress.to_bytes()}, [], Heartbeat(None, None, live=False))
            return
        except LeaseLostError:
            # The halted agent tried again in between.
            continue
