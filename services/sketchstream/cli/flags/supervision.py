"""The flags that put `agent` and `worker` under a supervisor such as Kubernetes."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, nullcontext, suppress
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any

import click

from sketchstream.cli.flags.settings import Command
from sketchstream.config.listeners import parse_address
from sketchstream.errors import UnreachableError
from sketchstream.process.health import health
from sketchstream.process.json_logs import json_logs
from sketchstream.process.running import run_until_signal, start_logging

log = logging.getLogger(__name__)

Service = Callable[[asyncio.Event], Coroutine[Any, Any, None]]
_RETRY_SECONDS = 2


@dataclass(frozen=True, slots=True)
class Supervision:
    """The values of --monitor and --wait-for-servers, with which `agent` and `worker` run their service."""

    monitor: tuple[str, int] | None
    wait_for_servers: bool

    def run(self, service: Service, *, export_results: bool = False) -> None:
        """Runs the service until SIGINT or SIGTERM."""
        if export_results and not self.monitor:
            raise click.UsageError("--export-results adds to /metrics, so it needs --monitor HOST:PORT.")
        health.is_monitored, health.exports_results = self.monitor is not None, export_results
        run_until_signal(partial(self._serve, service))

    async def _serve(self, service: Service, stop: asyncio.Event) -> None:
        async with AsyncExitStack() as resources:
            if self.monitor:
                from sketchstream.process.endpoints import endpoints

                await resources.enter_async_context(endpoints(*self.monitor))
            last_cause = None
            while not stop.is_set():
                try:
                    await service(stop)
                    break
                except UnreachableError as error:
                    if not self.wait_for_servers:
                        raise
                    if str(error) != last_cause:
                        log.warning("%s Waiting for it.", last_cause := str(error))
                    health.set_obstacles([str(error)])
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), _RETRY_SECONDS)


def _address(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[str, int] | None:
    try:
        return parse_address(text) if text else None
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def with_supervision(command: Command) -> Command:
    """Adds its flags, starts logging, and passes `supervision`. Goes first, so that it logs the others' failures."""

    @click.option(
        "--monitor",
        metavar="HOST:PORT",
        envvar="SKETCHSTREAM_MONITOR",
        callback=_address,
        help="Serve /healthz, /readyz and /metrics there.",
    )
    @click.option(
        "--stuck-after",
        type=click.FloatRange(2),
        default=120,
        show_default=True,
        metavar="SECONDS",
        envvar="SKETCHSTREAM_STUCK_AFTER",
        help="How long work may stand still, while Kafka and Redis answer, before /healthz fails.",
    )
    @click.option(
        "--wait-for-servers",
        is_flag=True,
        envvar="SKETCHSTREAM_WAIT_FOR_SERVERS",
        help="If Kafka or Redis cannot be reached at the start, keep trying instead of exiting.",
    )
    @click.option(
        "--log-format",
        type=click.Choice(["text", "json"]),
        default="text",
        show_default=True,
        envvar="SKETCHSTREAM_LOG_FORMAT",
        help="json writes one object a line.",
    )
    @wraps(command)
    def wrapper(
        *, monitor: tuple[str, int] | None, stuck_after: float, wait_for_servers: bool, log_format: str, **others: Any
    ) -> Any:
        start_logging()
        health.stuck_after = stuck_after
        with json_logs() if log_format == "json" else nullcontext():
            return command(supervision=Supervision(monitor, wait_for_servers), **others)

    return wrapper
