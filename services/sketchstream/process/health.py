"""The state behind /healthz and /readyz: whether this process needs a restart, and whether it can do its work."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

# Work that should move on, each with the time when it last did.
Progress = Callable[[], Iterable[tuple[str, float]]]


class Health:
    """The process's liveness and readiness, which the agent's and the worker's tasks report to and the probes read.

    A restart mends no outage, so work counts as stuck only for as long as Kafka and Redis have both answered.
    """

    def __init__(self) -> None:
        self.stuck_after = float("inf")
        self.is_monitored = False
        self.exports_results = False
        self.progress: Progress = tuple
        self._obstacles = ["starting"]
        self._ready_since = 0.0
        self._ended: set[str] = set()
        self._working: dict[object, tuple[str, float]] = {}

    def set_obstacles(self, obstacles: Iterable[str]) -> None:
        """Sets what keeps the process from working. With none it is ready."""
        if self._obstacles:
            self._ready_since = time.monotonic()
        self._obstacles = list(obstacles)

    def why_not_ready(self) -> list[str]:
        return self._obstacles or self.why_not_alive()

    def why_not_alive(self) -> list[str]:
        if self._obstacles:
            return []
        now = time.monotonic()
        return [f"{name} has ended" for name in sorted(self._ended)] + [
            f"{name} has not moved on for {now - since:.0f} s"
            for name, since in [*self._working.copy().values(), *self.progress()]
            if now - max(since, self._ready_since) > self.stuck_after
        ]

    @contextmanager
    def essential(self, name: str) -> Iterator[None]:
        """Marks a task that has to last as long as the process: once the block ends, /healthz fails."""
        self._ended.discard(name)
        try:
            yield
        finally:
            self.note_ended(name)

    def note_ended(self, name: str) -> None:
        """Notes the end of a task without which the process cannot work."""
        self._ended.add(name)

    @contextmanager
    def working(self, name: str) -> Iterator[None]:
        """Marks work that has to end, so that /healthz fails if it is stuck. Any thread may use it."""
        self._working[token := object()] = name, time.monotonic()
        try:
            yield
        finally:
            del self._working[token]

    async def monitored(self) -> None:
        """Returns at once with --monitor, and never without.

        So Kafka and Redis are not asked what nobody can read.
        """
        if not self.is_monitored:
            await asyncio.Event().wait()


health = Health()
