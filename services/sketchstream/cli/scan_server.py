"""The servers of `scan --serve` and `scan --mysql`, which answer from a stream counted in memory."""

import asyncio
from contextlib import closing
from functools import partial
from typing import Any

import click

from sketchstream.config.access import Grant
from sketchstream.files.events import now
from sketchstream.process.running import run_until_signal
from sketchstream.worker.scheduler import QueryScheduler
from sketchstream.worker.serving import Sockets, serving
from sketchstream_topologies.answers.answering import failure, is_on_rows
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.in_memory import InMemoryStream
from sketchstream_topologies.query.ask import Result


def serve_until_signal(sockets: Sockets, topology: Topology, stream: InMemoryStream) -> None:
    scheduler, counted_at, topologies = QueryScheduler(), now(), {topology.stream: topology}
    # Its first answer finishes the stream's state. Later ones only read that, so threads can share it.
    stream.ask({"stream": topology.stream, "ask": "status"}, counted_at)

    async def answer(request: Any, grant: Grant) -> Result:
        try:
            on_rows = is_on_rows(parse_question(request, grant.visible(topologies)))
            run = scheduler.run_on_rows if on_rows else scheduler.run_in_background
            return await run(partial(stream.ask, request, counted_at, allows_rows=grant.rows))
        except RequestError as error:
            return failure(error)

    async def serve(stop: asyncio.Event) -> None:
        async with serving(sockets, topologies, answer, live=False) as served:
            click.echo(f"Serving {', and '.join(served)} until Ctrl-C.", err=True)
            await stop.wait()

    with closing(scheduler):
        run_until_signal(serve)
