"""`sketchstream dead-letters`: lists, replays or dismisses rejected records."""

import asyncio
import json
from collections.abc import Mapping

import click

from sketchstream.cli.flags.registry import with_registry
from sketchstream.cli.flags.settings import topology_of, with_settings, with_topologies
from sketchstream.config.settings import Settings
from sketchstream.dead_letters import settling
from sketchstream.dead_letters.judging import Verdict
from sketchstream.dead_letters.listing import list_letters
from sketchstream.registry.address import RegistryAddress, require_registry
from sketchstream.terminal.text import printable
from sketchstream_topologies.definition.topology import Topology


@click.command("dead-letters")
@click.argument("streams", nargs=-1, metavar="[STREAM]...")
@click.option("--reason", "reasons", multiple=True, metavar="CODE", help="Only these, such as missing_url. Repeatable.")
@click.option("--examples", type=click.IntRange(0), default=3, show_default=True, help="Of each stream and reason.")
@click.option("--json", "as_json", is_flag=True, help="Every letter as a line of JSON; or what a replay did.")
@click.option("--all", "everything", is_flag=True, help="Also list those that were replayed or dismissed.")
@click.option("--replay", is_flag=True, help="Produce again those that the topology now accepts, each only once.")
@click.option("--dismiss", is_flag=True, help="Mark them as never to be replayed.")
@click.option("--dry-run", is_flag=True, help="Only say what --replay or --dismiss would do.")
@with_topologies
@with_settings
@with_registry
def command(
    streams: tuple[str, ...],
    reasons: tuple[str, ...],
    examples: int,
    as_json: bool,
    everything: bool,
    replay: bool,
    dismiss: bool,
    dry_run: bool,
    topologies: Mapping[str, Topology],
    settings: Settings,
    registry: RegistryAddress | None,
) -> None:
    """List the records that agents have rejected, or replay them after a fix.

    Before --replay, restart the agents with the fixed topology, and give the same one here.
    """
    if (replay and dismiss) or (everything and (replay or dismiss)) or (dry_run and not (replay or dismiss)):
        raise click.UsageError("Give only one of --all, --replay and --dismiss. --dry-run goes with the last two.")
    if dismiss:
        count = asyncio.run(settling.dismiss(settings, streams, reasons, dry_run=dry_run))
        click.echo(json.dumps({"dismissed": count}) if as_json else f"{count:,} {'would be ' * dry_run}dismissed.")
    elif replay:
        read = {topology_of(topologies, stream).topic for stream in streams or topologies}
        require_registry(registry, (topology for topology in topologies.values() if topology.topic in read))
        outcomes = asyncio.run(settling.replay(settings, registry, topologies, streams, reasons, dry_run=dry_run))
        for (stream, verdict), count in sorted(
            outcomes.items(), key=lambda item: (item[0][0], -item[1], item[0][1].name)
        ):
            is_done = verdict is Verdict.GOOD and not dry_run
            code, text = ("replayed", "replayed") if is_done else (verdict.name.lower(), verdict.value)
            line = {"stream": stream, "outcome": code, "letters": count}
            click.echo(json.dumps(line) if as_json else printable(f"{stream}: {count:,} {text}"))
        if not outcomes and not as_json:
            click.echo("No such dead letters are waiting.")
    else:
        asyncio.run(list_letters(settings, streams, reasons, examples, as_json, everything))
