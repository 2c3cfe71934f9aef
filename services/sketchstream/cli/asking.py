"""Asks a worker over Kafka and prints the answers, with the flags for that. `query` and `sql` share it."""

import asyncio
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import click
from rich.console import Group
from rich.live import Live

from sketchstream.cli.flags.settings import Command, with_kafka_settings
from sketchstream.client import Client
from sketchstream.config.settings import Settings
from sketchstream.errors import UnreachableError
from sketchstream.process.running import first_of, run_until_signal
from sketchstream.terminal.answers import Answer, print_answer, rendered
from sketchstream.terminal.text import console, literal


def with_asking(reply_seconds: int) -> Callable[[Command], Command]:
    """Adds the flags for `ask_and_print`, and those for the members `confidence`, `fresh` and `timeout`."""
    options = [
        click.option("--confidence", type=float, help="Of the bounds. [0.95]"),
        click.option("--fresh", is_flag=True, default=None, help="Wait until everything produced so far is counted."),
        click.option("--timeout", metavar="LENGTH", help="How long --fresh waits for the agents. [10s]"),
        click.option("--json", "as_json", is_flag=True, help="Print each answer as one line of JSON."),
        click.option("--csv", "as_csv", is_flag=True, help="Print the answer as a table in CSV."),
        click.option(
            "--watch",
            type=click.FloatRange(0.1),
            is_flag=False,
            flag_value=2.0,
            metavar="[SECONDS]",
            help="Ask again every so often, until Ctrl-C. [2]",
        ),
        click.option(
            "--reply-timeout",
            type=click.FloatRange(0),
            default=reply_seconds,
            metavar="SECONDS",
            help=f"How long to wait for a worker's reply, on top of what --fresh allows it. [{reply_seconds}]",
        ),
    ]

    def decorate(command: Command) -> Command:
        command = with_kafka_settings(command)
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def ask_and_print(
    requests: list[dict[str, Any]],
    settings: Settings,
    *,
    as_json: bool,
    as_csv: bool,
    watch: float | None,
    reply_timeout: float,
) -> None:
    """Exits with status 1 if a request is refused."""
    if as_csv and (as_json or watch or len(requests) > 1):
        raise click.UsageError("--csv writes one table, so it goes with one request, and not with --json or --watch.")
    reply_to = next((str(request["reply_to"]) for request in requests if request.get("reply_to")), None)
    client = Client(
        settings.kafka,
        prefix=settings.prefix,
        security=settings.kafka_security,
        reply_timeout=reply_timeout,
        reply_to=reply_to,
    )
    if watch is None:
        asyncio.run(_ask(client, requests, partial(print_answer, as_json=as_json, as_csv=as_csv)))
    else:
        run_until_signal(lambda stop: first_of(stop.wait(), _watch(client, requests, watch, as_json)))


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
