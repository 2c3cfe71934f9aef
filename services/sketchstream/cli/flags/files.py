"""The arguments and flags that say which files to read, and how."""

import codecs
import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from datetime import UTC, datetime
from functools import wraps
from typing import Any

import click

from sketchstream.cli.flags.settings import Command, topology_of, with_topologies
from sketchstream.files.choices import FORMATS, Choices
from sketchstream.files.filters import filtered
from sketchstream.files.mapping import overlay
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import quoted
from sketchstream_topologies.times.instants import zone_named

_OTHER_NAMES = {"ndjson": "jsonl", "clf": "log", "common": "log", "combined": "log", "access-log": "log"}


def _fields(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given:
        name, _sign, source = text.partition("=")
        if not source.strip():
            raise click.BadParameter(f"{quoted(text)} has no source. Write it like url=page or url=3.")
        if found.setdefault(name.strip(), source) != source:
            raise click.BadParameter(f"{quoted(name)} is given twice. For the first that is present, write 'a | b'.")
    return found


def _checked(convert: Callable[[str], object]) -> Callable[[click.Context, click.Parameter, str | None], object]:
    def callback(_: click.Context, __: click.Parameter, text: str | None) -> object:
        try:
            return None if text is None else convert(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def _format(text: str) -> str:
    name = _OTHER_NAMES.get(text.lower(), text.lower())
    if name not in FORMATS:
        raise ValueError(f"there is no format {quoted(text)}. Choose from: {', '.join(FORMATS)}.")
    return name


def _time_format(pattern: str) -> str:
    moment = datetime(2001, 2, 3, tzinfo=UTC)
    try:
        if datetime.strptime(moment.strftime(pattern), pattern).year == moment.year:  # noqa: DTZ007
            return pattern
    except (ValueError, re.error):
        pass
    raise ValueError(f"{quoted(pattern)} is not a strptime format with a year. Write it like '%d/%m/%Y %H:%M'.")


def _separator(text: str) -> str:
    letter = "\t" if text in ("tab", "\\t") else text
    if len(letter) != 1 or letter in '"\r\n':
        raise ValueError(f"{quoted(text)} cannot separate cells. Give one character, such as ';', or tab.")
    return letter


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"there is no encoding {quoted(name)}. Give a name such as utf-8 or cp1251.") from None
    return codecs.lookup(name).name


_FLAGS = (
    click.option(
        "--field",
        "fields",
        multiple=True,
        metavar="NAME=SOURCE",
        callback=_fields,
        help="Where a field is: a column's name or number, a dotted path, or an expression. Repeatable.",
    ),
    click.option(
        "--format", callback=_checked(_format), metavar="|".join(FORMATS), help="[default: found from the content]"
    ),
    click.option(
        "--time-format",
        callback=_checked(_time_format),
        metavar="FORMAT",
        help="For strptime, such as '%d/%m/%Y %H:%M'.",
    ),
    click.option(
        "--timezone",
        "zone",
        callback=_checked(zone_named),
        metavar="ZONE",
        help="Of times with no offset. [default: UTC]",
    ),
    click.option("--separator", callback=_checked(_separator), metavar="CHAR", help="What separates a table's cells."),
    click.option("--header/--no-header", default=None, help="Whether a table's first row names its columns."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark in a table's numbers."),
    click.option(
        "--encoding", callback=_checked(_encoding), metavar="NAME", help="If not UTF-8, UTF-16 or Windows-1252."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)


def with_choices(command: Command) -> Command:
    """Adds the flags about a file's content, and passes them as `choices`."""

    @wraps(command)
    def wrapper(**given: Any) -> Any:
        choices = Choices(**{field.name: given.pop(field.name) for field in fields(Choices)})
        return command(choices=choices, **given)

    for flag in reversed(_FLAGS):
        wrapper = flag(wrapper)
    return wrapper


def reading_flags(choices: Choices) -> list[str]:
    """The arguments that give these choices."""
    flags = [part for name, source in choices.fields.items() for part in ("--field", f"{name}={source}")]
    for name in ("format", "time_format", "zone", "separator", "decimal", "encoding", "sheet"):
        if (value := getattr(choices, name)) is not None:
            flag = "timezone" if name == "zone" else name.replace("_", "-")
            flags += [f"--{flag}", "tab" if value == "\t" else str(value)]
    return flags + ([] if choices.header is None else ["--header" if choices.header else "--no-header"])


def require_fields(topology: Topology, choices: Choices) -> None:
    try:
        overlay(topology, choices.fields)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="'--field'") from None


def with_file_arguments(command: Command, *, required: bool = True) -> Command:
    """Adds STREAM, FILE... and all their flags. It passes `paths`, and the arguments of `chosen`."""
    path = click.Path(exists=True, dir_okay=False, allow_dash=True)
    conditions = click.option(
        "--filter",
        "conditions",
        multiple=True,
        metavar="CONDITION",
        help="Only the rows where it holds, such as \"type == 'page'\". Repeatable.",
    )
    paths = click.argument(
        "paths", metavar="FILE..." if required else "[FILE]...", nargs=-1, required=required, type=path
    )
    return click.argument("stream")(paths(conditions(with_choices(with_topologies(command)))))


def chosen(
    stream: str, topologies: Mapping[str, Topology], choices: Choices, conditions: tuple[str, ...]
) -> tuple[Topology, Choices]:
    """The stream's topology and the choices, with `--filter` applied and `--field` checked."""
    try:
        topology, choices = filtered(topology_of(topologies, stream), choices, conditions)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="'--filter'") from None
    require_fields(topology, choices)
    return topology, choices


def with_files(command: Command) -> Command:
    """Adds STREAM, FILE... and all their flags, and passes `topology`, `paths` and `choices`."""

    @with_file_arguments
    @wraps(command)
    def wrapper(
        *, stream: str, topologies: Mapping[str, Topology], choices: Choices, conditions: tuple[str, ...], **others: Any
    ) -> Any:
        topology, choices = chosen(stream, topologies, choices, conditions)
        return command(topology=topology, choices=choices, **others)

    return wrapper
