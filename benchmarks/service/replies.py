"""How long a reply takes, and how soon an event is in answers, on a full history and under a steady load."""

import asyncio
import random
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.results import Result
from benchmarks.service.bench import PARTITIONS, Bench, peak_megabytes
from benchmarks.service.clicks import Clicks, clicks
from benchmarks.service.history import CYCLE, History
from benchmarks.service.loaded import Run, median_and_p99, over, under_load
from benchmarks.service.seeding import cleared_afterwards, seed
from sketchstream.client import Client
from sketchstream.stack import Stack
from sketchstream_topologies.loading.files import load_topologies

RATE = 20_000
_CLICKS_A_PANE = 60_000
# The pauses alone make over a minute and a half, so panes close between the requests.
_MEAN_PAUSE_SECONDS = 0.07
_WATCH_SECONDS, _POLL_SECONDS, _FRESHNESS_SECONDS = 65, 0.05, 2


@dataclass(frozen=True)
class Series:
    """Requests that share a target. Each is asked once cold, and then `rounds` times."""

    name: str
    requests: list[dict[str, Any]]
    rounds: int
    milliseconds: int


SERIES = [
    Series("`15m`", over("15m"), 100, 50),
    Series("`24h`", over("24h"), 100, 200),
    Series("`30d`", over("30d"), 100, 200),
    Series("`by` country, over all three", over("15m", "24h", "30d", by="country"), 17, 1000),
]


def history_clicks(scale: float) -> Clicks:
    return clicks(PARTITIONS * CYCLE * max(2000, int(_CLICKS_A_PANE * scale)))


def replies(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    print("Replies: building a full history", file=sys.stderr)
    events = history_clicks(scale)
    history = History(load_topologies()["clickstream"], events.values)
    with cleared_afterwards(stack, folder, "replies") as bench:
        present = int(time.time() * 1000)
        seed(stack, bench, history.partitions(present))
        with under_load(bench, folder, events, RATE, partial(history.events, present)) as run:
            before = _redis_work(bench)
            results = asyncio.run(_measure(run, present, scale))
            events_counted, *work = _redis_work(bench) - before
            memory = f"{peak_megabytes(run.agent):.0f} MB and {peak_megabytes(run.worker):.0f} MB"
        stored = f"{bench.redis_bytes() / 1e9:.2f} GB"
    yield from results
    yield Result("Peak RSS of the agent and of the worker in that run", memory)
    seconds, written, read = np.array(work) / events_counted
    measured = f"{1e6 * seconds:.2f} µs of CPU; {written:.0f} bytes in and {read:.0f} out"
    yield Result("Redis's work for each event in that run, with the worker's reads", measured)
    yield Result("Redis memory in that run: every tier full of ordinary clicks", stored)


def _redis_work(bench: Bench) -> NDArray[np.float64]:
    """So far: the events counted, Redis's CPU seconds, and the bytes that it has received and sent."""
    client: Any = bench.checkpoints.redis
    info = client.info("all")
    seconds = sum(info[f"used_cpu_{kind}"] for kind in ("sys", "user", "sys_children", "user_children"))
    return np.array([bench.counted(), seconds, info["total_net_input_bytes"], info["total_net_output_bytes"]])


async def _measure(run: Run, present: int, scale: float) -> list[Result]:
    async with run.client() as client:
        print("Replies: asking", file=sys.stderr)
        results = await _replies(run, client, scale)
        print("Replies: watching for probes", file=sys.stderr)
        results.append(await _freshness(run, client, present, max(5, _WATCH_SECONDS * scale)))
        await run.finish(client)
    return results


async def _replies(run: Run, client: Client, scale: float) -> list[Result]:
    """One request at a time, in a shuffled order and after a random pause."""
    cold = {series.name: [(await run.timed(client, each))[0] for each in series.requests] for series in SERIES}
    turns = [(s.name, each) for s in SERIES for each in s.requests * max(1, round(s.rounds * scale))]
    chance, taken = random.Random(0), defaultdict(list)
    chance.shuffle(turns)
    for name, request in turns:
        await asyncio.sleep(chance.expovariate(1 / _MEAN_PAUSE_SECONDS))
        taken[name].append((await run.timed(client, request))[0])
    results = []
    for series in SERIES:
        median, p99 = median_and_p99(taken[series.name])
        measure = f"Request to reply under {RATE:,} events a second, {series.name}, p99"
        measured = f"{p99:,.0f} ms (median {median:,.0f} ms, {len(taken[series.name])} requests)"
        results.append(Result(measure, measured, f"{series.milliseconds:,} ms", p99 <= series.milliseconds))
    firsts = "; ".join(f"{name}: {max(times):,.0f} ms" for name, times in cold.items())
    return [*results, Result("A new worker's first reply to each of those requests, the slowest", firsts)]


async def _freshness(run: Run, client: Client, present: int, seconds: float) -> Result:
    """From a probe's tick to the arrival of the first reply that counts it, so polling and the reply are included.

    A partition is read in order, so a count of n for its probe says that its first n probes are in the answer.
    """
    request = {"of": "error_url", "from_": present - present % 60_000}
    arrivals: list[float] = []
    counts: list[list[int]] = []
    first, until, stop = len(run.ticks()), time.monotonic() + seconds, None
    while stop is None or min(counts[-1]) * PARTITIONS < stop:
        answer = await client.ask("clickstream", "top", **request)
        arrivals.append(time.monotonic())
        seen = {item["key"]: item["lower"] for item in answer["items"]}
        counts.append([seen.get(f"/probe/{number}", 0) for number in range(PARTITIONS)])
        if stop is None and time.monotonic() > until:
            stop = len(run.ticks())
        if time.monotonic() > until + 300:
            raise SystemExit(f"The probes are not in the answers after five minutes: {answer}")
        await asyncio.sleep(_POLL_SECONDS)
    ticks, columns = run.ticks(), np.array(counts).T
    delays = [
        arrivals[int(np.argmax(columns[tick % PARTITIONS] > tick // PARTITIONS))] - ticks[tick]
        for tick in range(first, stop)
    ]
    median, p99 = median_and_p99(delays)
    return Result(
        "From an event's production to its being in answers, under that load, p99",
        f"{p99:.2f} s (median {median:.2f} s, {len(delays):,} events)",
        f"{_FRESHNESS_SECONDS} s",
        p99 <= _FRESHNESS_SECONDS,
    )
