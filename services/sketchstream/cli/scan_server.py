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
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.in_memory import InMemoryStream
from sketchstream_topologies.query.ask import Result


def serve_until_signal(listener: Listener, bound: socket.socket, topology: Topology, stream: InMemoryStream) -> None:
    scheduler, counted_at = QueryScheduler(), now()

    async def answer(request: Any) -> Result:
        # The stream is not safe for several threads.
        return await scheduler.run_in_background(partial(stream.ask, request, counted_at))

    async def serve(stop: asyncio.Event) -> None:
        async with serving(listener, bound, describe({topology.stream: topology}, live=False), answer):
            click.echo(f"Serving the dashboard at {url_of(bound)} until Ctrl-C.", err=True)
            await stop.wait()

    with closing(scheduler):
        run_until_signal(serve)
