"""The server of --monitor: /healthz, /readyz and /metrics.

It runs on the event loop, so that a blocked loop fails every probe.
"""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial

from aiohttp import web
from prometheus_client import REGISTRY, Gauge, disable_created_metrics
from prometheus_client.exposition import choose_encoder

from sketchstream.errors import SketchstreamError
from sketchstream.process.health import health

Gauge("sketchstream_ready", "Whether /readyz passes.").set_function(lambda: not health.why_not_ready())


@asynccontextmanager
async def endpoints(host: str, port: int) -> AsyncIterator[None]:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    app = web.Application()
    app.router.add_get("/healthz", partial(_probe, health.why_not_alive))
    app.router.add_get("/readyz", partial(_probe, health.why_not_ready))
    app.router.add_get("/metrics", _metrics)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise SketchstreamError(
                f"Cannot listen on {host}:{port}: {error.strerror}. Give --monitor or SKETCHSTREAM_MONITOR a free port "
                "on an address of this machine."
            ) from None
        yield
    finally:
        await runner.cleanup()


async def _probe(why_not: Callable[[], list[str]], request: web.Request) -> web.Response:
    causes = why_not()
    return web.Response(status=503 if causes else 200, text="\n".join(causes or ["ok"]) + "\n")


async def _metrics(request: web.Request) -> web.Response:
    encode, content_type = choose_encoder(request.headers.get("Accept", ""))
    return web.Response(body=encode(REGISTRY), headers={"Content-Type": content_type})
