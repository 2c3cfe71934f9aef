"""The ways in beside Kafka, HTTP and MySQL, which a worker and `scan` both offer."""

import socket
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, contextmanager
from typing import TypeAlias

from sketchstream.config.access import Answer
from sketchstream.config.listeners import HttpListener, Listener, address_of, url_of
from sketchstream.http import app as http
from sketchstream_topologies.definition.topology import Topology

Sockets: TypeAlias = list[tuple[Listener, socket.socket]]


@contextmanager
def bound(listeners: list[Listener]) -> Iterator[Sockets]:
    """Takes the ports. That comes first, so that one in use is known before any long work."""
    with ExitStack() as sockets:
        yield [(listener, sockets.enter_context(listener.bind())) for listener in listeners]


@asynccontextmanager
async def serving(
    sockets: Sockets, topologies: Mapping[str, Topology], answer: Answer, *, live: bool
) -> AsyncIterator[list[str]]:
    """Serves for the length of the block, which gets what is served where."""
    async with AsyncExitStack() as servers:
        served = []
        for listener, its_socket in sockets:
            if isinstance(listener, HttpListener):
                await servers.enter_async_context(http.serving(listener, its_socket, topologies, answer, live=live))
                served.append(f"the dashboard and the API at {url_of(its_socket)}")
            else:
                # Imported late, since its library loads a SQL parser that nothing else here needs.
                from sketchstream.mysql import server as mysql

                await servers.enter_async_context(mysql.serving(listener, its_socket, topologies, answer))
                served.append(f"SQL over the MySQL protocol at {address_of(its_socket)}")
        yield served
