"""The HTTP server of `scan --serve`, which answers from a stream counted in memory."""

import asyncio
import socket
from contextlib import closing
from functools import partial
from typing import Any

import click

from sketchstream.files.events import now
from sketchstream.http.app import serving
from sketchstream.http.listener import Listener, url_of
from sketchstream.http.streams import describe
from sketchstream.process.running import run_until_signal
from sketchstream.worker.scheduler import QueryScheduler
from sketchstream_topologies.answers.answering import failure, is_on_rows
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.in_memory import InMemoryStream
from sketchstream_topologies.query.ask import Result


def serve_until_signal(listener: Listener, bound: socket.socket, topology: Topology, stream: InMemoryStream) -> None:
    scheduler, counted_at = QueryScheduler(), now()
    # Its first answer finishes the stream's state. Later ones only read that, so threads can share it.
    stream.ask({"stream": topology.stream, "ask": "status"}, counted_at)

    async def answer(request: Any) -> Result:
        try:
            on_rows = is_on_rows(parse_question(request, {topology.stream: topology}))
            run = scheduler.run_on_rows if on_rows else scheduler.run_in_background
            return await run(partial(stream.ask, request, counted_at))
        except RequestError as error:
            return failure(error)

    async def serve(stop: asyncio.Event) -> None:
        async with serving(listener, bound, describe({topology.stream: topology}, live=False), answer):
            click.echo(f"Serving the dashboard at {url_of(bound)} until Ctrl-C.", err=True)
            await stop.wait()

    with closing(scheduler):
        run_until_signal(serve)
