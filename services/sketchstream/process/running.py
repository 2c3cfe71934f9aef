"""What the long-running commands share: logging, and an orderly stop on a signal."""

import asyncio
import logging
import signal
from collections.abc import Callable, Coroutine
from typing import Any


def start_logging() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("sketchstream").setLevel(logging.INFO)
    # aiokafka reports each failed attempt and each ordinary rebalance. We report what they mean, once.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)


def run_until_signal(service: Callable[[asyncio.Event], Coroutine[Any, Any, None]]) -> None:
    """Runs a service, and sets its event on SIGINT or SIGTERM."""

    async def main() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await service(stop)

    asyncio.run(main())


async def first_of(*work: Coroutine[Any, Any, Any]) -> None:
    """Runs until one finishes, cancels the others, and raises what that one raised."""
    tasks = [asyncio.ensure_future(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


class Outage:
    """A run of failures in a retry loop. It logs the start and the end, not each failure, and gives the back-off."""

    def __init__(self, logger: logging.Logger, what: str) -> None:
        self._log, self._what = logger, what
        self.failures = 0

    def failed(self, error: BaseException) -> None:
        if not self.failures:
            self._log.warning(
                "Cannot %s: %s. Trying again.", self._what, str(error).rstrip(".") or type(error).__name__
            )
        self.failures += 1

    def ended(self) -> None:
        if self.failures:
            self._log.info("Can %s again.", self._what)
        self.failures = 0

    @property
    def pause(self) -> float:
        """Seconds to wait before the next try."""
        return min(0.1 * 2.0 ** min(self.failures, 8), 3.0) if self.failures else 0.0
