"""Prints dead letters for `sketchstream dead-letters`: counts with examples, or JSON lines."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection

import click

from sketchstream.config.settings import Settings
from sketchstream.dead_letters.letter import Letter, read_letters, read_settled
from sketchstream.terminal.text import printable

_SHOWN_BYTES = 200


async def list_letters(
    settings: Settings,
    streams: Collection[str],
    reasons: Collection[str],
    examples: int,
    as_json: bool,
    everything: bool,
) -> None:
    settled = await read_settled(settings)
    counts: Counter[tuple[str, str]] = Counter()
    first: defaultdict[tuple[str, str], list[Letter]] = defaultdict(list)
    hidden = 0
    async for letters in read_letters(settings, streams):
        for letter in (letter for letter in letters if not reasons or letter.reason in reasons):
            if letter.source in settled and not everything:
                hidden += 1
            elif as_json:
                click.echo(json.dumps(letter.as_json() | {"settled": settled.get(letter.source)}))
            else:
                counts[kind := (letter.stream, letter.reason)] += 1
                first[kind] = sorted([*first[kind], letter], key=lambda one: (one.timestamp, one.source))[:examples]
    for kind in sorted(counts, key=lambda kind: (kind[0], -counts[kind], kind[1])):
        click.echo(printable(f"{kind[0]}: {counts[kind]:,} {kind[1]}"))
        for letter in first[kind]:
            state = f" ({settled[letter.source]})" if letter.source in settled else ""
            click.echo(printable(f"  partition {letter.partition}, offset {letter.offset}{state}: {letter.detail}"))
            if letter.value:
                text = letter.value[:_SHOWN_BYTES].decode(errors="backslashreplace")
                click.echo(f"    {printable(text)}{'...' * (len(letter.value) > _SHOWN_BYTES)}")
    if not as_json and not counts:
        click.echo(f"No such dead letters are waiting in {settings.dead_letters_topic}.")
    if hidden:
        click.echo(f"{hidden:,} were replayed or dismissed; --all shows those too.", err=True)
