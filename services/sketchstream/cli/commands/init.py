"""`sketchstream init`: infers a topology from the first events of a file or a topic."""

import re
from dataclasses import replace
from pathlib import Path
from shlex import join

import click

from sketchstream.cli.flags.files import reading_flags, with_choices
from sketchstream.cli.flags.registry import with_registry
from sketchstream.cli.flags.settings import with_kafka_settings
from sketchstream.config.settings import Settings
from sketchstream.errors import SketchstreamError
from sketchstream.files.choices import Choices
from sketchstream.infer.columns import of_rows, sample_file
from sketchstream.infer.guessing import guess
from sketchstream.infer.preview import preview_file, preview_topic
from sketchstream.infer.topics import GUESSED_FROM, format_and_rows, is_file, sample_topic
from sketchstream.registry.address import RegistryAddress
from sketchstream.terminal.program import program
from sketchstream.terminal.text import printable
from sketchstream_topologies.errors import TopologyError
from sketchstream_topologies.loading.files import load_topologies

_MOST_LISTED = 30


@click.command("init")
@click.argument("source", metavar="FILE|TOPIC")
@click.option("--stream", metavar="NAME", help="The stream's name. [default: the file's or the topic's]")
@click.option("--output", "-o", metavar="FILE", help="Where to write it, or - for stdout. [default: STREAM.toml]")
@click.option("--force", is_flag=True, help="Replace the output file if it exists.")
@with_choices
@with_kafka_settings
@with_registry
def command(
    source: str,
    stream: str | None,
    output: str | None,
    force: bool,
    choices: Choices,
    settings: Settings,
    registry: RegistryAddress | None,
) -> None:
    """Look at the first events of a file or a topic, and write a topology that reads them."""
    from_file = is_file(source)
    if choices.fields:
        raise click.UsageError("init finds the fields itself. Leave out --field, and edit `from` in what it writes.")
    if from_file and not Path(source).is_file():
        raise click.UsageError("init reads its sample twice, so it needs a regular file. Save the sample in one.")
    name = Path(source).name.split(".")[0] if from_file else source
    stream = stream or re.sub("[^A-Za-z0-9_.]+", "-", name).strip("-.")[:100] or "events"
    records = None if from_file else sample_topic(settings, source, registry, GUESSED_FROM)
    sample = of_rows(*format_and_rows(records)) if records else sample_file(source, choices)

    draft, time = guess(sample, stream, None if from_file else source, choices)
    unread = [
        each.source for each in sample.columns if each.texts and each.source not in {c.source for c in draft.used}
    ]
    rest = f"Not read: {', '.join(unread[:_MOST_LISTED])}{', ...' * (len(unread) > _MOST_LISTED)}" if unread else ""
    text = draft.text(f"Guessed from {Path(source).name} by `sketchstream init`. See docs/topologies.md.", rest)
    try:
        [topology] = load_topologies({"The topology that was guessed": text.encode()}).values()
    except TopologyError as error:
        raise SketchstreamError(str(error)) from None
    if time and time.clock and from_file:
        choices = replace(choices, fields={"ts": time.source})
    elif time and time.clock:
        draft.guesses.append(f"ts: This is only the day. A topic's time cannot be joined with {time.clock.source}.")
    preview = preview_topic(records, topology) if records else preview_file(source, topology, choices)
    if not preview.events:
        problem = "\n".join(map(printable, preview.summary()))
        raise SketchstreamError(f"The topology that was guessed reads no event, so it was not written. {problem}")
    if len(preview.rejected) > preview.count / 10:
        draft.unsure(f"{len(preview.rejected) / preview.count:.0%} of the rows are rejected, so a guess may be wrong")

    output = output or f"{stream}.toml"
    _write(text, output, force)
    chosen = ["--topology", f"{stream}.toml" if output == "-" else output]
    flags = reading_flags(replace(choices, time_format=None, zone=None))
    following = ["scan", stream, f"./{source}" if source[0] == "-" else source, *flags] if from_file else ["agent"]
    lines = [f"Wrote {'the topology' if output == '-' else output}, with these guesses:"]
    lines += [*(f"  {each}" for each in (*draft.guesses, *draft.doubts)), *preview.summary()]
    for line in [*lines, f"Next: {program()} {join([*following, *chosen])}"]:
        click.echo(printable(line), err=True)


def _write(text: str, output: str, force: bool) -> None:
    if output == "-":
        click.echo(text, nl=False)
        return
    try:
        with Path(output).open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise SketchstreamError(f"{output} exists. Give another --output, or --force to replace it.") from None
    except OSError as error:
        raise SketchstreamError(f"Cannot write {output}: {error.strerror}. Give another --output.") from None
