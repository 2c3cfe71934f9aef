"""The same traffic on few partitions and on many: how long answers take, whether they are complete, and the memory."""

import asyncio
import pickle
import random
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.results import Result
from benchmarks.service.bench import PARTITIONS, cpu_seconds, peak_megabytes
from benchmarks.service.clicks import Clicks, clicks
from benchmarks.service.history import CYCLE, Asked, History
from benchmarks.service.loaded import ASKS, Run, median_and_p99, over, python_of, under_load
from benchmarks.service.seeding import NamedBlobs, cleared_afterwards, seed
from sketchstream.stack import Stack
from sketchstream_topologies.loading.files import load_topologies
from sketchstream_topologies.state.progress import fold_delay
from sketchstream_topologies.times.lengths import DAY, HOUR, MINUTE

RATE, MANY = 2000, 192
AGENT_MEGABYTES, WORKER_MEGABYTES = 600, 700
_TIMES, _MILLISECONDS = 5, 60
_WINDOWS = {"2h": "over 2 h", "30d": "over 30 days, second time asked"}
_SECONDS, _MEAN_PAUSE_SECONDS = 75, 0.15
# The clicks after which the traffic repeats. Thin panes take long to build, so theirs is a shorter cycle, of 8 hours.
_CLICKS = {PARTITIONS: 60 * RATE * CYCLE, MANY: 60 * RATE // MANY * 480}
_ASKED = Asked({"visitors", "top_urls", "latency_quantiles", "latency_summary"}, (4 * HOUR, 2 * DAY, 32 * DAY))
# Run by another checkout's Python, since only its own code writes the format that it reads.
_HISTORY_THERE = """
import pickle, sys
from benchmarks.service.clicks import clicks
from benchmarks.service.history import History
from sketchstream_topologies.definition.loading import load_topologies
history = History(load_topologies()["clickstream"], clicks(int(sys.argv[1])).values)
pickle.dump([list(blobs) for blobs in history.partitions(int(sys.argv[2]))], sys.stdout.buffer)
"""


@dataclass
class _Figures:
    # Milliseconds by window and ask. The first of each is a new worker's first answer.
    taken: dict[tuple[str, str], list[float]] = field(default_factory=lambda: defaultdict(list))
    answers: int = 0
    incomplete: int = 0
    folds: int = 0
    seconds_to_start: float = 0
    # Of the agent, and of the worker.
    megabytes: Sequence[float] = ()
    cores: Sequence[float] = ()
    redis_bytes: int = 0

    def median(self, window: str, ask: str) -> float:
        return median_and_p99(self.taken[window, ask][1:])[0]

    def times(self, window: str, ask: str) -> str:
        first, *later = self.taken[window, ask]
        return "{:,.0f} ms (p99 {:,.0f}, first {:,.0f})".format(*median_and_p99(later), first)


class _Traffic:
    """Hours of the load on some number of partitions, and the runs that continue from there."""

    def __init__(self, stack: Stack, folder: Path, partitions: int) -> None:
        print(f"Partitions: building a full history on {partitions}", file=sys.stderr)
        self._stack, self._folder, self._partitions = stack, folder, partitions
        self._clicks: Clicks = clicks(_CLICKS[partitions])
        topology = load_topologies()["clickstream"]
        self.block, self._history = (
            topology.block,
            History(topology, self._clicks.values, partitions, 60 * RATE // partitions),
        )

    def run(self, name: str, seconds: float, tails: Sequence[int] = (), checkout: Path | None = None) -> _Figures:
        print(f"Partitions: {name}", file=sys.stderr)
        present = int(time.time() * 1000) - MINUTE
        blobs = self._there(checkout, present) if checkout else self._history.partitions(present, tails, _ASKED)
        seeded = partial(self._history.events, present, tails=tails)
        with cleared_afterwards(self._stack, self._folder, name, partitions=self._partitions) as bench:
            seed(self._stack, bench, blobs)
            folded = sum(progress.folded for progress in bench.progress())
            with under_load(bench, self._folder, self._clicks, RATE, seeded, checkout) as run:
                figures = asyncio.run(_ask(run, seconds))
            figures.folds = (sum(progress.folded for progress in bench.progress()) - folded) // self.block
            figures.redis_bytes = bench.redis_bytes()
        return figures

    def _there(self, checkout: Path, present: int) -> list[NamedBlobs]:
        argv = python_of(checkout), "-B", "-c", _HISTORY_THERE, str(_CLICKS[self._partitions]), str(present)
        return list(
            map(iter, pickle.loads(subprocess.run(argv, cwd=checkout, stdout=subprocess.PIPE, check=True).stdout))
        )


async def _ask(run: Run, seconds: float) -> _Figures:
    """Round after round of every request, one at a time, in a shuffled order and after a random pause."""
    figures, chance, requests = _Figures(seconds_to_start=run.seconds_to_start), random.Random(0), over(*_WINDOWS)
    processes = run.agent, run.worker
    async with run.client() as client:
        began, before = time.monotonic(), np.array(list(map(cpu_seconds, processes)))
        deadline = began
        while figures.answers < 2 * len(requests) or time.monotonic() < deadline:
            for request in requests:
                await asyncio.sleep(chance.expovariate(1 / _MEAN_PAUSE_SECONDS))
                taken, answer = await run.timed(client, request)
                figures.taken[request["window"], request["ask"]].append(taken)
                figures.answers += 1
                figures.incomplete += not answer["complete"]
            if figures.answers == len(requests):
                # The first answers are reported on their own, and take none of the others' time.
                deadline = time.monotonic() + seconds
            chance.shuffle(requests)
        figures.cores = ((list(map(cpu_seconds, processes)) - before) / (time.monotonic() - began)).tolist()
        await run.finish(client)
    figures.megabytes = list(map(peak_megabytes, processes))
    return figures


def partitions(stack: Stack, folder: Path, scale: float = 1.0, against: Path | None = None) -> Iterator[Result]:
    """On many partitions the tails have every length up to a block, so some fold during the run."""
    seconds, traffic = _SECONDS * scale, _Traffic(stack, folder, PARTITIONS)
    few = traffic.run("few", seconds)
    if against:
        yield from _beside(few, traffic.run("few-there", seconds, checkout=against), against)
        return
    traffic = _Traffic(stack, folder, MANY)
    topology, tails = load_topologies()["clickstream"], np.linspace(1, traffic.block - 50, MANY).astype(int).tolist()
    many = traffic.run("many", seconds, [tail + fold_delay(topology, number) for number, tail in enumerate(tails)])
    for window, ask in _rows():
        most = max(_TIMES * few.median(window, ask), _MILLISECONDS)
        measure = f"`{ask}` {_WINDOWS[window]}, at {RATE:,} events a second, median"
        measured = f"On {MANY} partitions {many.times(window, ask)}; on {PARTITIONS} {few.times(window, ask)}"
        yield Result(measure, measured, f"{most:,.0f} ms", many.median(window, ask) <= most)
    yield from _health(f"on {MANY} partitions", many)
    yield from _health(f"on {PARTITIONS} partitions", few)


def partitions_folding(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    """Every tail is nearly a block. They differ as they do when each event has gone to a partition at random."""
    traffic = _Traffic(stack, folder, MANY)
    lengths = np.random.default_rng(0).multinomial(MANY * traffic.block, [1 / MANY] * MANY)
    tails = lengths - lengths.max() + traffic.block - 50
    seconds = 10 + (traffic.block - tails.min()) * MANY / RATE
    yield from _health(
        f"on {MANY} partitions that fold together", traffic.run("folding", seconds * scale, tails.tolist())
    )


def _rows() -> list[tuple[str, str]]:
    return [(window, each["ask"]) for window in _WINDOWS for each in ASKS]


def _beside(here: _Figures, there: _Figures, checkout: Path) -> Iterator[Result]:
    for window, ask in _rows():
        measure = f"`{ask}` {_WINDOWS[window]}, at {RATE:,} events a second on {PARTITIONS} partitions, median"
        is_met = here.median(window, ask) <= there.median(window, ask)
        yield Result(measure, here.times(window, ask), f"{checkout.name}: {there.times(window, ask)}", is_met)
    yield from _health("here", here)
    yield from _health(f"of {checkout.name}", there)


def _health(where: str, figures: _Figures) -> Iterator[Result]:
    complete = f"{figures.answers - figures.incomplete:,} of {figures.answers:,}, during {figures.folds} folds"
    yield Result(f"Answers {where} that are `complete`, with one agent", complete, "All", not figures.incomplete)
    most = {"agent": AGENT_MEGABYTES, "worker": WORKER_MEGABYTES}
    for name, megabytes, cores in zip(most, figures.megabytes, figures.cores, strict=True):
        measured = f"{megabytes:.0f} MB, using {cores:.2f} of a core"
        yield Result(f"The {name}'s peak RSS in that run", measured, f"{most[name]} MB", megabytes <= most[name])
    measured = f"{figures.seconds_to_start:.1f} s; {figures.redis_bytes / 1e9:.2f} GB"
    yield Result("From the agent's start until it read every partition; what was stored in Redis", measured)
