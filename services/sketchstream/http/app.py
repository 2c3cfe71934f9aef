"""The HTTP server and its routes, for `worker --http` and `scan --serve`."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from sketchstream.config.access import Access, Answer
from sketchstream.config.listeners import HttpListener
from sketchstream.http.dashboard import add_dashboard
from sketchstream.http.guard import add_headers, grant_of, guard, unauthorized
from sketchstream.http.responses import json_response, refusal
from sketchstream.http.schemas.openapi import openapi
from sketchstream.http.streams import Catalogue, describe
from sketchstream_topologies.answers.answering import failure
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.query.request import MAX_REQUEST_BYTES, decode_request, id_of

_BODY_SECONDS = 10
_FINISH_SECONDS = 1

# aiohttp logs a malformed request with the line at fault, which may be the one that has the token.
_server_log = logging.getLogger(f"{__name__}.server")
_server_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


@asynccontextmanager
async def serving(
    listener: HttpListener, bound: socket.socket, topologies: Mapping[str, Topology], answer: Answer, *, live: bool
) -> AsyncIterator[None]:
    """Serves the API and the dashboard on the socket `bound`, for the length of the block."""
    app = web.Application(middlewares=[guard(listener)], client_max_size=MAX_REQUEST_BYTES + 1)
    app.on_response_prepare.append(add_headers)
    app.router.add_post("/v1/query", _query(answer, listener.access))
    app.router.add_get("/v1/streams", _streams(describe(topologies, live=live), listener.access))
    app.router.add_get("/openapi.json", _fixed(openapi()))
    add_dashboard(app.router)
    runner = web.AppRunner(
        app,
        access_log=None,
        logger=_server_log,
        shutdown_timeout=_FINISH_SECONDS,
        auto_decompress=False,
        # A client that hangs up gives up its place and its work.
        handler_cancellation=True,
    )
    await runner.setup()
    try:
        await web.SockSite(runner, bound).start()
        yield
    finally:
        await runner.cleanup()


def _fixed(body: dict[str, Any]) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        return json_response(body)

    return handle


def _streams(catalogue: Catalogue, access: Access) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        grant = grant_of(request, access)
        return json_response(msgspec.to_builtins(catalogue.seen_by(grant))) if grant else unauthorized()

    return handle


def _query(answer: Answer, access: Access) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                asked = decode_request(await request.read())
        except RequestError as error:
            return json_response({"id": None} | failure(error))
        except web.HTTPRequestEntityTooLarge:
            return refusal("too_large", f"a request has at most {MAX_REQUEST_BYTES:,} bytes; ask about fewer groups")
        except (TimeoutError, ConnectionError, web.RequestPayloadError):
            return refusal("too_slow", f"the whole request did not arrive in {_BODY_SECONDS} seconds; send it again")
        grant = grant_of(request, access)
        return json_response({"id": id_of(asked)} | await answer(asked, grant)) if grant else unauthorized()

    return handle
