"""How long a reply takes, and how soon an event is in answers, on a full history and under a steady load."""

import asyncio
import random
import re
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.results import Result
from benchmarks.service import load
from benchmarks.service.bench import PARTITIONS, SKETCHSTREAM, Bench, peak_megabytes, wait
from benchmarks.service.clicks import Clicks, clicks
from benchmarks.service.history import CYCLE, History
from benchmarks.service.seeding import cleared_afterwards, seed
from sketchstream import Client
from sketchstream.stack import ChildProcess, Stack
from sketchstream_topologies.definition.loading import load_topologies
from sketchstream_topologies.times.lengths import parse_length

RATE = 20_000
_A_TICK = RATE // load.TICKS_A_SECOND
_CLICKS_A_PANE, _COUNTRIES = 60_000, 50
# The pauses alone make over a minute and a half, so panes close between the requests.
_MEAN_PAUSE_SECONDS = 0.07
_WATCH_SECONDS, _POLL_SECONDS, _FRESHNESS_SECONDS = 65, 0.05, 2
_ASKS: list[dict[str, Any]] = [
    {"ask": "count"},
    {"ask": "distinct", "of": "visitor_id"},
    {"ask": "top", "of": "url", "k": 10},
    {"ask": "quantile", "of": "latency_ms", "q": 0.5},
]


@dataclass(frozen=True)
class Series:
    """Requests that share a target. Each is asked once cold, and then `rounds` times."""

    name: str
    requests: list[dict[str, Any]]
    rounds: int
    milliseconds: int


def _over(*windows: str, **members: str) -> list[dict[str, Any]]:
    return [{"stream": "clickstream", "window": window} | ask | members for window in windows for ask in _ASKS]


SERIES = [
    Series("`15m`", _over("15m"), 100, 50),
    Series("`24h`", _over("24h"), 100, 200),
    Series("`30d`", _over("30d"), 100, 200),
    Series("`by` country, over all three", _over("15m", "24h", "30d", by="country"), 17, 1000),
]


def history_clicks(scale: float) -> Clicks:
    return clicks(PARTITIONS * CYCLE * max(2000, int(_CLICKS_A_PANE * scale)))


def without_times(values: Sequence[bytes]) -> list[bytes]:
    """As load.py takes them."""
    return re.sub(rb'\{"ts":"[^"]*",', b"", b"\n".join(values)).splitlines()


def replies(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    print("Replies: building a full history", file=sys.stderr)
    events, bodies = history_clicks(scale), folder / "load.txt"
    history = History(load_topologies()["clickstream"], events.values)
    bodies.write_bytes(b"\n".join(without_times(events.values)))
    # A collection that walked them would stall the client in the middle of a request.
    events.values.clear()
    with cleared_afterwards(stack, folder, "replies") as bench:
        present = int(time.time() * 1000)
        seed(stack, bench, history.partitions(present))
        arguments = load.__file__, bench.topic, str(PARTITIONS), str(RATE), str(bodies)
        with bench.process(*SKETCHSTREAM, "agent") as agent, bench.process(*SKETCHSTREAM, "worker") as worker:
            wait(agent, lambda: _is_live(bench))
            with bench.process(sys.executable, *arguments) as producer:
                wait(producer, lambda: bench.counted() >= 2 * RATE)
                results = asyncio.run(_Run(bench, history, present, events, producer).measure(scale))
            memory = f"{peak_megabytes(agent):.0f} MB and {peak_megabytes(worker):.0f} MB"
        stored = f"{bench.redis_bytes() / 1e9:.2f} GB"
    yield from results
    yield Result("Peak RSS of the agent and of the worker in that run", memory)
    yield Result("Redis memory in that run: every tier full of ordinary clicks", stored)


def _is_live(bench: Bench) -> bool:
    now, snapshots = bench.checkpoints.snapshots(bench.stream, range(PARTITIONS))
    return all(snapshot.standing.is_live(now) for snapshot in snapshots)


@dataclass(frozen=True)
class _Run:
    bench: Bench
    history: History
    present: int
    truth: Clicks
    producer: ChildProcess

    async def measure(self, scale: float) -> list[Result]:
        settings = self.bench.settings
        async with Client(settings.kafka, prefix=settings.prefix, reply_timeout=120) as client:
            # The worker has joined its group once it answers. This stream is empty, so nothing is cached by it.
            await client.ask("search-query", "count")
            print("Replies: asking", file=sys.stderr)
            results = await self._replies(client, scale)
            print("Replies: watching for probes", file=sys.stderr)
            results.append(await self._freshness(client, max(5, _WATCH_SECONDS * scale)))
            self.producer.check()
            self.producer.stop()
            total = await client.ask("clickstream", "count", fresh=True, timeout="2m")
        ticks = self._ticks()
        if total["value"] != self._history_in(total) + len(ticks) * _A_TICK:
            raise SystemExit(f"Wrong answer after {len(ticks) * _A_TICK:,} events: {total}")
        rate = (len(ticks) - 1) * _A_TICK / (ticks[-1] - ticks[0])
        if rate < 0.98 * RATE:
            raise SystemExit(f"The load was only {rate:,.0f} events a second")
        return results

    async def _replies(self, client: Client, scale: float) -> list[Result]:
        """One request at a time, in a shuffled order and after a random pause."""
        cold = {series.name: [await self._timed(client, each) for each in series.requests] for series in SERIES}
        turns = [(s.name, each) for s in SERIES for each in s.requests * max(1, round(s.rounds * scale))]
        chance, taken = random.Random(0), defaultdict(list)
        chance.shuffle(turns)
        for name, request in turns:
            await asyncio.sleep(chance.expovariate(1 / _MEAN_PAUSE_SECONDS))
            taken[name].append(await self._timed(client, request))
        results = []
        for series in SERIES:
            median, p99 = _median_and_p99(taken[series.name])
            measure = f"Request to reply under {RATE:,} events a second, {series.name}, p99"
            measured = f"{p99:,.0f} ms (median {median:,.0f} ms, {len(taken[series.name])} requests)"
            results.append(Result(measure, measured, f"{series.milliseconds:,} ms", p99 <= series.milliseconds))
        firsts = "; ".join(f"{name}: {max(times):,.0f} ms" for name, times in cold.items())
        return [*results, Result("A new worker's first reply to each of those requests, the slowest", firsts)]

    async def _timed(self, client: Client, request: dict[str, Any]) -> float:
        """Milliseconds."""
        began = time.monotonic()
        answer = await client.request(request)
        taken = time.monotonic() - began
        if not (answer["ok"] and self._is_right(request, answer)):
            raise SystemExit(f"Wrong answer to {request}: {str(answer)[:2000]}")
        return 1000 * taken

    def _is_right(self, request: dict[str, Any], answer: dict[str, Any]) -> bool:
        """The load repeats the history's clicks, so any long window has their visitors, top page and median."""
        live = answer["events"] - self._history_in(answer)
        length = _instant(answer["until"]) - _instant(answer["from"])
        if length < parse_length(request["window"]) or not 0 < live <= RATE * (time.time() - self.present / 1000):
            return False
        if "by" in request:
            groups = answer["items"]
            return len(groups) == _COUNTRIES and all(group.get("value") or group.get("items") for group in groups)
        if request["ask"] == "top":
            return bool(answer["items"][0]["key"] == self.truth.top_page[0])
        truths = {"count": answer["events"], "distinct": self.truth.visitors, "quantile": self.truth.median_latency}
        return bool(abs(answer["value"] / truths[request["ask"]] - 1) < 0.05)

    async def _freshness(self, client: Client, seconds: float) -> Result:
        """From a probe's tick to the arrival of the first reply that counts it, so polling and the reply are included.

        A partition is read in order, so a count of n for its probe says that its first n probes are in the answer.
        """
        request = {"of": "error_url", "from_": self.present - self.present % 60_000}
        arrivals: list[float] = []
        counts: list[list[int]] = []
        first, until, stop = len(self._ticks()), time.monotonic() + seconds, None
        while stop is None or min(counts[-1]) * PARTITIONS < stop:
            answer = await client.ask("clickstream", "top", **request)
            arrivals.append(time.monotonic())
            seen = {item["key"]: item["lower"] for item in answer["items"]}
            counts.append([seen.get(f"/probe/{number}", 0) for number in range(PARTITIONS)])
            if stop is None and time.monotonic() > until:
                stop = len(self._ticks())
            if time.monotonic() > until + 300:
                raise SystemExit(f"The probes are not in the answers after five minutes: {answer}")
            await asyncio.sleep(_POLL_SECONDS)
        ticks, columns = self._ticks(), np.array(counts).T
        delays = [
            arrivals[int(np.argmax(columns[tick % PARTITIONS] > tick // PARTITIONS))] - ticks[tick]
            for tick in range(first, stop)
        ]
        median, p99 = _median_and_p99(delays)
        return Result(
            "From an event's production to its being in answers, under that load, p99",
            f"{p99:.2f} s (median {median:.2f} s, {len(delays):,} events)",
            f"{_FRESHNESS_SECONDS} s",
            p99 <= _FRESHNESS_SECONDS,
        )

    def _ticks(self) -> list[float]:
        return [float(line) for line in re.findall(r"^(\d+\.\d+)\n", self.producer.log.read_text(), re.MULTILINE)]

    def _history_in(self, answer: dict[str, Any]) -> int:
        return self.history.events(self.present, _instant(answer["from"]), _instant(answer["until"]))


def _instant(text: str) -> int:
    return round(datetime.fromisoformat(text).timestamp() * 1000)


def _median_and_p99(values: Sequence[float]) -> tuple[float, float]:
    median, p99 = np.quantile(values, [0.5, 0.99], method="inverted_cdf").tolist()
    return median, p99
