"""`sketchstream check`: validates topologies, and prints their memory budget or how a sample would be read."""

from collections.abc import Mapping
from shlex import quote

import click
from rich import box
from rich.table import Table

from sketchstream.cli.flags.files import require_fields, with_choices
from sketchstream.cli.flags.registry import with_registry
from sketchstream.cli.flags.settings import topology_of, with_settings, with_topologies
from sketchstream.config.settings import Settings
from sketchstream.files.choices import Choices
from sketchstream.infer.preview import preview_file, preview_topic, print_preview
from sketchstream.infer.topics import is_file, sample_topic
from sketchstream.registry.address import RegistryAddress, require_registry
from sketchstream.terminal.text import console, literal, size
from sketchstream_topologies.answers.catalogue import menu
from sketchstream_topologies.definition.fields import names_an_end
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.ingest.backfill import MOST_BACKFILLS, refusal
from sketchstream_topologies.loading.budget import accuracy_notes, budget_of
from sketchstream_topologies.loading.cuts import cuts_of

# Above this bound, `check` says what to cut.
_LARGE = 4_000_000_000


@click.command("check")
@click.argument("streams", nargs=-1, metavar="[STREAM]...")
@click.option("--partitions", type=click.IntRange(1), default=4, show_default=True, help="Of each stream's topic.")
@click.option("--sample", metavar="FILE|TOPIC", help="Show how its first events would be read, in place of the memory.")
@click.option("--events", type=click.IntRange(1, 1000), default=10, show_default=True, help="How many --sample shows.")
@click.option("--backfills", type=click.IntRange(0, MOST_BACKFILLS), default=0, help="To allow for, in each stream.")
@click.option(
    "--against-state",
    is_flag=True,
    help="Say what agents would do with the checkpoints in Redis. Exits with 1 if they would refuse.",
)
@with_choices
@with_topologies
@with_settings
@with_registry
def command(
    streams: tuple[str, ...],
    partitions: int,
    sample: str | None,
    events: int,
    backfills: int,
    against_state: bool,
    choices: Choices,
    topologies: Mapping[str, Topology],
    settings: Settings,
    registry: RegistryAddress | None,
) -> None:
    """Validate the topologies, and print the most memory that their state can take in Redis."""
    chosen = [topology_of(topologies, stream) for stream in dict.fromkeys(streams or topologies)]
    from_file = sample is not None and is_file(sample)
    if choices != Choices() and not from_file:
        raise click.UsageError("--field, --format and the like go with --sample FILE. For a topic, edit the topology.")
    if against_state:
        if sample is not None:
            raise click.UsageError("--against-state and --sample are two checks. Run one at a time.")
        # Only this check needs Redis's client.
        from sketchstream.cli.against_state import print_verdicts

        if not print_verdicts(chosen, settings):
            raise click.exceptions.Exit(1)
        return
    if sample is None:
        _print_budgets(chosen, partitions, backfills)
        return
    topology = _only(chosen if len(chosen) == 1 else [each for each in chosen if each.topic == sample], topologies)
    if from_file:
        require_fields(topology, choices)
        preview = preview_file(sample, topology, choices)
    else:
        require_registry(registry, [topology])
        needed = registry if topology.format.needs_schemas else None
        preview = preview_topic(sample_topic(settings, sample, needed), topology)
    print_preview(preview, topology, events)
    if not preview.events:
        raise click.exceptions.Exit(1)


def _only(candidates: list[Topology], topologies: Mapping[str, Topology]) -> Topology:
    if len(candidates) != 1:
        raise click.UsageError(f"Name the one stream to read the sample as. Choose from: {', '.join(topologies)}.")
    return candidates[0]


def _print_budgets(topologies: list[Topology], partitions: int, backfills: int) -> None:
    out = console()
    for topology in topologies:
        lines = budget_of(topology, partitions)
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        table.add_column("A partition keeps")
        for heading in ("at most", "each at most", "together"):
            table.add_column(heading, justify="right", no_wrap=True)
        for line in lines:
            table.add_row(line.name, f"{line.count:,} {line.unit}", size(line.each), size(line.bytes))
        total = partitions * sum(line.bytes for line in lines)
        parts = f"{partitions} partition{'s' * (partitions > 1)}"
        if backfills and not refusal(topology):
            total += backfills * sum(line.bytes for line in lines if line.unit == "panes")
            parts += f" and {backfills} backfill{'s' * (backfills > 1)}"
        out.print(literal(f"{topology.stream} is valid. It reads the topic {topology.topic}.", "bold"))
        out.print(literal(menu(topology)), table, sep="\n")
        out.print(f"At most {size(total)} on {parts}, whatever the traffic.")
        out.print("Redis grows only as panes fill, and ordinary traffic takes a fraction of that.")
        if total > _LARGE:
            _print_cuts(topology, partitions)
        for note in accuracy_notes(topology, partitions):
            out.print(literal(note))
        if topology.meters and topology.meters.stamp_is_assumed and names_an_end(topology.time.source.members):
            out.print(
                "The source of ts is named like an end. Agents take it for the start of each interval, but in a file "
                'it is read as the end. Set meters.stamp to "start" or "end" for both.'
            )
        for line in (line for line in lines if line.note):
            out.print(line.note.format(each=size(line.each)))
        out.print()


def _print_cuts(topology: Topology, partitions: int) -> None:
    out, cuts = console(), cuts_of(topology, partitions)
    if cuts:
        out.print("To lower the bound, make these changes in turn, with --set or in the file:", soft_wrap=True)
    for cut in cuts:
        out.print(
            literal(f"  --set {quote(cut.setting)} leaves {size(partitions * cut.bytes)}: {cut.price}."), soft_wrap=True
        )
