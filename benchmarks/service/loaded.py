"""An agent and a worker on a seeded history under a steady load, whose answers are timed and checked."""

import re
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.service import load
from benchmarks.service.bench import SKETCHSTREAM, Bench, wait
from benchmarks.service.clicks import Clicks
from sketchstream.client import Client
from sketchstream.stack import ChildProcess
from sketchstream_topologies.times.lengths import parse_length

_COUNTRIES = 50
ASKS: list[dict[str, Any]] = [
    {"ask": "count"},
    {"ask": "distinct", "of": "visitor_id"},
    {"ask": "top", "of": "url", "k": 10},
    {"ask": "quantile", "of": "latency_ms", "q": 0.5},
]


def over(*windows: str, **members: str) -> list[dict[str, Any]]:
    return [{"stream": "clickstream", "window": window} | ask | members for window in windows for ask in ASKS]


@dataclass(frozen=True)
class Run:
    """`seeded` gives the number of the history's events in a range. The load repeats the history's clicks, `truth`."""

    bench: Bench
    seeded: Callable[[int, int], int]
    truth: Clicks
    rate: int
    agent: ChildProcess
    worker: ChildProcess
    producer: ChildProcess
    # By the monotonic clock, just before the producer was started.
    began: float
    # From the agent's start until it read every partition.
    seconds_to_start: float

    @asynccontextmanager
    async def client(self) -> AsyncIterator[Client]:
        settings = self.bench.settings
        async with Client(settings.kafka, prefix=settings.prefix, reply_timeout=120) as client:
            # The worker has joined its group once it answers. This stream is empty, so nothing is cached by it.
            await client.ask("search-query", "count")
            yield client

    async def timed(self, client: Client, request: dict[str, Any]) -> tuple[float, dict[str, Any]]:
        """The milliseconds that a right answer took, and the answer."""
        began = time.monotonic()
        answer = await client.request(request)
        taken = time.monotonic() - began
        if not (answer["ok"] and self._is_right(request, answer)):
            raise SystemExit(f"Wrong answer to {request}: {str(answer)[:2000]}")
        return 1000 * taken, answer

    async def finish(self, client: Client) -> None:
        """Ends the load, and checks that it had its rate and that each of its events is counted once."""
        self.producer.check()
        self.producer.stop()
        total = await client.ask("clickstream", "count", fresh=True, timeout="2m")
        ticks, a_tick = self.ticks(), self.rate // load.TICKS_A_SECOND
        if total["value"] != self._seeded_in(total) + len(ticks) * a_tick:
            raise SystemExit(f"Wrong answer after {len(ticks) * a_tick:,} events: {total}")
        rate = (len(ticks) - 1) * a_tick / (ticks[-1] - ticks[0])
        if rate < 0.98 * self.rate:
            raise SystemExit(f"The load was only {rate:,.0f} events a second")

    def ticks(self) -> list[float]:
        return [float(line) for line in re.findall(r"^(\d+\.\d+)\n", self.producer.log.read_text(), re.MULTILINE)]

    def _is_right(self, request: dict[str, Any], answer: dict[str, Any]) -> bool:
        """Any long window has the visitors, top page and median of the history's clicks."""
        live = answer["events"] - self._seeded_in(answer)
        length = _instant(answer["until"]) - _instant(answer["from"])
        if length < parse_length(request["window"]) or not 0 < live <= self.rate * (time.monotonic() - self.began):
            return False
        if "by" in request:
            groups = answer["items"]
            return len(groups) == _COUNTRIES and all(group.get("value") or group.get("items") for group in groups)
        if request["ask"] == "top":
            return bool(answer["items"][0]["key"] == self.truth.top_page[0])
        truths = {"count": answer["events"], "distinct": self.truth.visitors, "quantile": self.truth.median_latency}
        return bool(abs(answer["value"] / truths[request["ask"]] - 1) < 0.05)

    def _seeded_in(self, answer: dict[str, Any]) -> int:
        return self.seeded(_instant(answer["from"]), _instant(answer["until"]))


@contextmanager
def under_load(
    bench: Bench,
    folder: Path,
    truth: Clicks,
    rate: int,
    seeded: Callable[[int, int], int],
    checkout: Path | None = None,
) -> Iterator[Run]:
    """Once two seconds of the load are counted. With `checkout`, the agent and the worker are that one's."""
    bodies = folder / f"load-{truth.columns.times.size}.txt"
    if truth.values:
        bodies.write_bytes(b"\n".join(_without_times(truth.values)))
        # A collection that walked them would stall the client in the middle of a request.
        truth.values.clear()
    program = [python_of(checkout), *SKETCHSTREAM[1:]] if checkout else SKETCHSTREAM
    arguments = load.__file__, bench.topic, str(bench.partitions), str(rate), str(bodies)
    with (
        bench.process(*program, "agent", cwd=checkout) as agent,
        bench.process(*program, "worker", cwd=checkout) as worker,
    ):
        seconds, began = wait(agent, bench.is_live, 0.2), time.monotonic()
        with bench.process(sys.executable, *arguments) as producer:
            wait(producer, lambda: bench.counted() >= 2 * rate, 0.2)
            yield Run(bench, seeded, truth, rate, agent, worker, producer, began, seconds)


def python_of(checkout: Path) -> str:
    return str(checkout / ".venv" / "bin" / "python")


def _without_times(values: Sequence[bytes]) -> list[bytes]:
    """As load.py takes them."""
    return re.sub(rb'\{"ts":"[^"]*",', b"", b"\n".join(values)).splitlines()


def _instant(text: str) -> int:
    return round(datetime.fromisoformat(text).timestamp() * 1000)


def median_and_p99(values: Sequence[float]) -> tuple[float, float]:
    median, p99 = np.quantile(values, [0.5, 0.99], method="inverted_cdf").tolist()
    return median, p99
