"""`sketchstream query`: asks a worker over Kafka, and prints the answers."""

import asyncio
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import click
from rich.console import Group
from rich.live import Live

from sketchstream.cli.flags.requests import parse_request, with_requests
from sketchstream.cli.flags.settings import with_kafka_settings
from sketchstream.client import Client
from sketchstream.config.settings import Settings
from sketchstream.errors import UnreachableError
from sketchstream.process.running import first_of, run_until_signal
from sketchstream.terminal.answers import Answer, console, print_answer, rendered
from sketchstream.terminal.text import literal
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
@click.option("--where", multiple=True, metavar="FIELD=VALUE", help="Only this group. Repeatable.")
@click.option("--by", metavar="FIELD", help="An answer for each group.")
@click.option("--compare", metavar="LENGTH", help="Also the same question that much earlier.")
@click.option("--measure", help="What top, heavy and frequency add up: events, a number field, or distinct:FIELD.")
@click.option("-k", "--k", type=int, help="How many items. [10]")
@click.option("--phi", type=float, help="The share that makes a key heavy. [0.01]")
@click.option("--key", help="The key of frequency, or the meter of load.")
@click.option("-q", "--q", type=float, help="Which quantile. [0.5]")
@click.option("--order", type=int, help="Which frequency moment. [2]")
@click.option("--horizon", metavar="LENGTH", help="How far a forecast goes. [24h]")
@click.option("--sketch", metavar="NAME", help="Which sketch, where the topology keeps several for the ask.")
@click.option("--confidence", type=float, help="Of the bounds. [0.95]")
@click.option("--fresh", is_flag=True, default=None, help="Wait until everything produced so far is counted.")
@click.option("--timeout", metavar="LENGTH", help="How long --fresh waits for the agents. [10s]")
@with_requests("A whole request, or @FILE with one on each line. Repeatable.")
@click.option("--json", "as_json", is_flag=True, help="Print each answer as one line of JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the answer as a table in CSV.")
@click.option(
    "--watch",
    type=click.FloatRange(0.1),
    is_flag=False,
    flag_value=2.0,
    metavar="[SECONDS]",
    help="Ask again every so often, until Ctrl-C. [2]",
)
@click.option(
    "--reply-timeout",
    type=click.FloatRange(0),
    default=12,
    metavar="SECONDS",
    help="How long to wait for a worker's reply, on top of what --fresh allows it. [12]",
)
@with_kafka_settings
def command(
    request_texts: list[str],
    where: tuple[str, ...],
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
      sketchstream query --request '{"stream": "smart-meter", "ask": "load", "window": "1h"}'

    Flags given beside --request are added to it.
    """
    if not request_texts and not members["ask"]:
        raise click.UsageError("Give STREAM and ASK, such as `clickstream count`, or a whole --request.")
    if as_csv and (as_json or watch or len(request_texts) > 1):
        raise click.UsageError("--csv writes one table, so it goes with one request, and not with --json or --watch.")
    given = {name: value for name, value in (members | {"where": _groups(where)}).items() if value is not None}
    try:
        asked = [parse_request(text) | given for text in request_texts] or [given]
    except RequestError as error:
        raise click.BadParameter(str(error), param_hint="--request") from None
    reply_to = next((str(request["reply_to"]) for request in asked if request.get("reply_to")), None)
    client = Client(
        settings.kafka,
        prefix=settings.prefix,
        security=settings.kafka_security,
        reply_timeout=reply_timeout,
        reply_to=reply_to,
    )
    if watch is None:
        asyncio.run(_ask(client, asked, partial(print_answer, as_json=as_json, as_csv=as_csv)))
    else:
        run_until_signal(lambda stop: first_of(stop.wait(), _watch(client, asked, watch, as_json)))


async def _ask(client: Client, requests: list[dict[str, Any]], show: Callable[[Answer, Answer], None]) -> None:
    refused = False
    async with client:
        for request in requests:
            answer = await client.request(request)
            show(request, answer)
            refused |= not answer["ok"]
    if refused:
        raise click.exceptions.Exit(1)


async def _watch(client: Client, requests: list[dict[str, Any]], seconds: float, as_json: bool) -> None:
    """Asks again every `seconds`, for --watch.

    In a terminal each round replaces the last. It outlasts an outage, but not a request that is wrong.
    """
    screen = console()
    live = Live(console=screen, auto_refresh=False) if screen.is_terminal and not as_json else None
    async with client:
        with live or nullcontext():
            while True:
                answers = [(request, await _patiently(client, request)) for request in requests]
                wrong = any(not answer["ok"] and answer["error"]["code"] != "unavailable" for _, answer in answers)
                if live and not wrong:
                    shown = [
                        rendered(*pair) if pair[1]["ok"] else literal(pair[1]["error"]["message"], "red")
                        for pair in answers
                    ]
                    live.update(Group(*shown), refresh=True)
                else:
                    for request, answer in answers:
                        print_answer(request, answer, as_json=as_json)
                if wrong:
                    raise click.exceptions.Exit(1)
                await asyncio.sleep(seconds)


async def _patiently(client: Client, request: dict[str, Any]) -> Answer:
    try:
        return await client.request(request)
    except UnreachableError as error:
        return {"id": request.get("id"), "ok": False, "error": {"code": "unavailable", "message": str(error)}}
