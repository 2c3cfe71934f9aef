"""`--request` and the text of SQL, which `query`, `sql` and `scan` share."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from sketchstream.cli.flags.settings import Command
from sketchstream_topologies.errors import RequestError, quoted


def with_requests(meaning: str) -> Callable[[Command], Command]:
    """Adds --request, and passes `request_texts`, in which each `@FILE` has given way to the file's lines."""
    return click.option("--request", "request_texts", multiple=True, metavar="JSON", callback=_expanded, help=meaning)


def parse_request(text: str) -> dict[str, Any]:
    """The request in `text`. Raises RequestError unless it is a JSON object.

    Its members are for whoever answers it to check.
    """
    remedy = 'Write it like {"ask": "count"}, in single quotes.'
    try:
        request = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RequestError("bad_request", f"{quoted(text)} is not JSON ({error}). {remedy}") from None
    if not isinstance(request, dict):
        raise RequestError("bad_request", f"{quoted(text)} is not a JSON object. {remedy}")
    return request


def read_sql(text: str) -> str:
    """The SQL that an argument stands for: itself, the whole of `@FILE`, or stdin for `-`."""
    if text == "-":
        text = _text_of("stdin", click.get_binary_stream("stdin").read)
    elif text.startswith("@"):
        text = _text_of(text[1:], Path(text[1:]).read_bytes)
    if not text.strip():
        raise click.BadParameter('it is empty; give a query such as "SHOW TABLES"')
    return text


def _expanded(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    return [line for text in texts for line in (_lines_of(text[1:]) if text.startswith("@") else [text])]


def _lines_of(file: str) -> list[str]:
    lines = list(filter(str.strip, re.split(r"\r\n?|\n", _text_of(file, Path(file).read_bytes))))
    if not lines:
        raise click.BadParameter(f"{file} is empty; write one request on each line")
    return lines


def _text_of(name: str, read: Callable[[], bytes]) -> str:
    try:
        return read().decode("utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise click.BadParameter(f"cannot read {name} as UTF-8 text: {error}") from None
