"""Answers while an agent works through a backlog at full speed, and what an event costs it, by partitions."""

import asyncio
import sys
import time
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import Any

from benchmarks.results import Result
from benchmarks.service.bench import PARTITIONS, SKETCHSTREAM, Bench, cpu_seconds, peak_megabytes
from benchmarks.service.clicks import START, Clicks, clicks
from benchmarks.service.loaded import ASKS
from benchmarks.service.partitions import AGENT_MEGABYTES, MANY, RATE, WORKER_MEGABYTES
from benchmarks.service.seeding import cleared_afterwards
from sketchstream.client import Client
from sketchstream.stack import ChildProcess, Stack
from sketchstream_topologies.times.lengths import DAY

# By the number of partitions. Every partition folds at least one block.
_EVENTS = {PARTITIONS: 1_000_000, 48: 1_700_000, MANY: 6_400_000}
_PAUSE_SECONDS = 0.2
_RANGE = {"stream": "clickstream", "from": START, "until": START + DAY}


def backlog(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    for partitions, events in _EVENTS.items():
        count = int(events * scale)
        print(f"Backlog: {count:,} events on {partitions} partitions", file=sys.stderr)
        truth = clicks(count, a_minute=60 * RATE)
        with cleared_afterwards(stack, folder, f"backlog{partitions}", partitions=partitions) as bench:
            bench.produce(truth.values)
            truth.values.clear()
            with bench.process(*SKETCHSTREAM, "worker") as worker:
                yield from asyncio.run(_drain(bench, worker, truth, count))
            bench.delete_topic()


async def _drain(bench: Bench, worker: ChildProcess, truth: Clicks, count: int) -> list[Result]:
    asked, failed, counted, requests = 0, 0, 0, cycle(ASKS)
    async with Client(bench.settings.kafka, prefix=bench.settings.prefix, reply_timeout=120) as client:
        await client.ask("search-query", "count")
        with bench.process(*SKETCHSTREAM, "agent", bench.stream) as agent:
            # Its start is no part of an event's cost.
            began, before = time.monotonic(), cpu_seconds(agent)
            while counted < count:
                await asyncio.sleep(_PAUSE_SECONDS)
                agent.check()
                if not await asyncio.to_thread(bench.has_been_claimed):
                    began, before = time.monotonic(), cpu_seconds(agent)
                    continue
                answer, asked = await client.request(_RANGE | next(requests)), asked + 1
                if not answer["ok"]:
                    print(f"Backlog: {answer}", file=sys.stderr)
                    failed += 1
                    counted = max(counted, bench.counted() // count * count)
                elif not counted <= (counted := answer["events"]) <= count or (answer["complete"] and counted < count):
                    raise SystemExit(f"Wrong answer during a backlog of {count:,}: {answer}")
            seconds, used, peaks = time.monotonic() - began, cpu_seconds(agent) - before, peak_megabytes(agent)
            _check([await client.request(_RANGE | ask) for ask in ASKS], truth, count)
    megabytes = peak_megabytes(worker)
    speed = f"{round(count / used, -3):,.0f} events a CPU-second, {seconds:.0f} s"
    return [
        Result(
            f"Answers that fail during a backlog of {count:,} events on {bench.partitions} partitions",
            f"{failed} of {asked:,} ({speed})",
            "None",
            not failed,
        ),
        Result(
            "Peak RSS of the agent and of the worker in that run",
            f"{peaks:.0f} MB and {megabytes:.0f} MB",
            f"{AGENT_MEGABYTES} MB and {WORKER_MEGABYTES} MB",
            peaks <= AGENT_MEGABYTES and megabytes <= WORKER_MEGABYTES,
        ),
    ]


def _check(answers: list[dict[str, Any]], truth: Clicks, count: int) -> None:
    total, distinct, top, median = answers
    shares = distinct["value"] / truth.visitors, median["value"] / truth.median_latency
    if (total["value"], top["items"][0]["key"]) != (count, truth.top_page[0]) or max(abs(s - 1) for s in shares) > 0.05:
        raise SystemExit(f"Wrong answers after a backlog of {count:,}: {answers}")
