"""`sketchstream query`: asks a worker over Kafka, and prints the answers."""

from typing import Any

import click

from sketchstream.cli.asking import ask_and_print, with_asking
from sketchstream.cli.flags.requests import parse_request, with_requests
from sketchstream.config.settings import Settings
from sketchstream_topologies.errors import RequestError


def _groups(pairs: tuple[str, ...]) -> dict[str, list[str]] | None:
    where: dict[str, list[str]] = {}
    for pair in pairs:
        field, sign, value = pair.partition("=")
        if not sign:
            raise click.BadParameter(f"{pair!r} has no value; write it like country=DE", param_hint="--where")
        where.setdefault(field, []).append(value)
    return where or None


@click.command("query")
@click.argument("stream", required=False)
@click.argument("ask", required=False)
@click.argument("of", required=False)
@click.option("--window", metavar="LENGTH", help="Such as 15m, 24h or 7d, ending at --until. [all]")
@click.option("--from", "from", metavar="TIME", help="The range's start: an ISO time or an epoch number.")
@click.option("--until", metavar="TIME", help="The range's end, or now, or latest. [now]")
@click.option("--every", metavar="LENGTH", help="A series, with a point for each length, day, week or month.")
@click.option("--span", metavar="LENGTH", help="How much each point covers: longer than --every slides.")
@click.option("--where", multiple=True, metavar="FIELD=VALUE", help="Only the events with this value. Repeatable.")
@click.option("--condition", metavar="SQL", help="Only the events that meet this, such as 'status >= 500'.")
@click.option("--by", multiple=True, metavar="FIELD", help="An answer for each value of this. Repeatable.")
@click.option("--compare", metavar="LENGTH", help="Also the same question that much earlier.")
@click.option("--measure", help="What top, heavy and frequency add up: events, a number field, or distinct:FIELD.")
@click.option("-k", "--k", type=int, help="How many items. [10]")
@click.option("--phi", type=float, help="The share that makes a key heavy. [0.01]")
@click.option("--key", help="The key of frequency, or the meter of load.")
@click.option("-q", "--q", type=float, help="Which quantile. [0.5]")
@click.option("--order", type=int, help="Which frequency moment. [2]")
@click.option("--horizon", metavar="LENGTH", help="How far a forecast goes. [24h]")
@click.option(
    "--step", "steps", multiple=True, metavar="SQL", help="The condition of a funnel's next step. Repeatable."
)
@click.option("--within", metavar="LENGTH", help="How long a funnel may take from its first step. [the whole range]")
@click.option("--gap", metavar="LENGTH", help="The longest pause in a session. [30m]")
@click.option("--sort", metavar="FIELD", help="The order of examples, with - before it for descending. [-ts]")
@click.option("--sketch", metavar="NAME", help="Which sketch, where the topology keeps several for the ask.")
@with_requests("A whole request, or @FILE with one on each line. Repeatable.")
@with_asking(reply_seconds=12)
def command(
    request_texts: list[str],
    where: tuple[str, ...],
    condition: str | None,
    by: tuple[str, ...],
    steps: tuple[str, ...],
    as_json: bool,
    as_csv: bool,
    watch: float | None,
    reply_timeout: float,
    settings: Settings,
    **members: Any,
) -> None:
    """Ask a question over Kafka.

    \b
      sketchstream query clickstream distinct visitor_id --window 15m
      sketchstream query search-query top query --k 5 --by country
      sketchstream query clickstream count --condition "status >= 500" --by country --by url
      sketchstream query --request '{"stream": "smart-meter", "ask": "load", "window": "1h"}'

    Flags given beside --request are added to it.
    """
    if not request_texts and not members["ask"]:
        raise click.UsageError("Give STREAM and ASK, such as `clickstream count`, or a whole --request.")
    members |= {"where": _groups(where), "filter": condition, "steps": list(steps) or None}
    # A list asks for keys that are lists, and is answered from rows.
    members["by"] = by[0] if len(by) == 1 else list(by) or None
    given = {name: value for name, value in members.items() if value is not None}
    try:
        asked = [parse_request(text) | given for text in request_texts] or [given]
    except RequestError as error:
        raise click.BadParameter(str(error), param_hint="--request") from None
    ask_and_print(asked, settings, as_json=as_json, as_csv=as_csv, watch=watch, reply_timeout=reply_timeout)
