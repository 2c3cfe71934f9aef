"""The main loop of `sketchstream demo`: send a batch, ask, compare, show, and again."""

import asyncio
import math
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from sketchstream.asking import accepted
from sketchstream.client import Client
from sketchstream.config.settings import Settings
from sketchstream.demo.comparison import Answer
from sketchstream.demo.deployment import Deployment, deployed
from sketchstream.demo.header import header
from sketchstream.demo.questions import Questions
from sketchstream.demo.stopping import StopSignals
from sketchstream.demo.traffic.sending import traffic_to
from sketchstream.demo.view import Frame, viewer
from sketchstream.errors import SketchstreamError
from sketchstream.process.running import first_of
from sketchstream.terminal.text import console

# Outside a terminal, how long the demo goes on after the history unless it is told.
_LIVE_SECONDS = 2
_FRESH_TIMEOUT = "120s"
_HISTORY = "a few hours of clicks and searches and two weeks of meter readings"

_say = partial(click.echo, err=True)


def run_demo(seconds: float | None, embedded: bool, redis_shards: int | None, signals: StopSignals) -> None:
    """Starts a deployment, sends it traffic and shows its answers. `seconds` count from the first answers."""
    screen, shell_has_prefix = console(), bool(os.environ.get("SKETCHSTREAM_PREFIX"))
    if seconds is None and screen.file.isatty():
        seconds = math.inf
    with deployed(embedded, redis_shards, signals, _say) as deployment:
        _say(f"Sending {_HISTORY}\n")
        for line in header(deployment, shell_has_prefix=shell_has_prefix):
            screen.print(line, soft_wrap=True)
        try:
            with viewer(screen) as show:
                rounds = _compare(deployment.settings, seconds, show)
                asyncio.run(first_of(signals.wait(), _watch(deployment), rounds))
        except SketchstreamError:
            # A process that has died is the cause of whatever else went wrong.
            deployment.check()
            raise


def run_traffic(settings: Settings, seconds: float | None, signals: StopSignals) -> None:
    """Sends only the traffic, for --traffic-only. `seconds` count from the end of the history."""

    async def send() -> None:
        async with traffic_to(settings) as traffic:
            _say(f"Sending {_HISTORY} to {settings.kafka}")
            try:
                while traffic.history_sent < 1:
                    await traffic.send_next()
                _say("Sending live traffic")
                deadline = time.monotonic() + (math.inf if seconds is None else seconds)
                while time.monotonic() < deadline:
                    await traffic.send_next()
            finally:
                _say(f"Kafka acknowledged {traffic.records:,} events")

    asyncio.run(first_of(signals.wait(), send()))


async def _watch(deployment: Deployment) -> None:
    while True:
        deployment.check()
        await asyncio.sleep(0.2)


async def _compare(settings: Settings, seconds: float | None, show: Callable[[Frame], None]) -> None:
    """Sends a batch, asks and shows the answers, until the time is up.

    Waiting for each batch to be counted also keeps the embedded Kafka from dropping what the agent has not read.
    """
    questions, deadline = Questions(), math.inf
    async with traffic_to(settings) as traffic, Client(settings.kafka, prefix=settings.prefix) as client:
        while time.monotonic() < deadline:
            questions.add(await traffic.send_next())
            show(Frame(await questions.ask(partial(_complete_answer, client)), traffic.records, traffic.history_sent))
            if seconds is not None:
                deadline = min(deadline, time.monotonic() + seconds)
            elif traffic.history_sent == 1:
                deadline = min(deadline, time.monotonic() + _LIVE_SECONDS)


async def _complete_answer(client: Client, request: dict[str, Any]) -> Answer:
    answer = accepted(await client.request(request | {"fresh": True, "timeout": _FRESH_TIMEOUT}))
    if not answer["complete"]:
        causes = " ".join(warning["message"] for warning in answer["warnings"])
        raise SketchstreamError(f"The demo's agent did not catch up in {_FRESH_TIMEOUT}. {causes}")
    return answer
