"""The memory of an agent as events and keys grow, and of Redis with every tier full."""

import re
import sys
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path

from benchmarks.results import Result
from benchmarks.service import traffic
from benchmarks.service.bench import PARTITIONS, SKETCHSTREAM, Bench, peak_megabytes, wait
from benchmarks.service.clicks import START
from benchmarks.service.history import CYCLE, History
from benchmarks.service.seeding import cleared_afterwards, seed
from sketchstream.stack import Stack
from sketchstream_topologies.loading.files import load_topologies
from sketchstream_topologies.times.lengths import DAY

_AGENT_MEGABYTES, _GROWTH, _MOST_BOUND = 250, 0.2, 3.2e9
# Enough for every partition to fold several blocks.
_CLICKS, _SEARCHES, _KEYS, _METERS, _INTERVALS = 1_000_000, 500_000, 100_000, 2500, 200
_HEAVY_CLICKS_A_PANE = 40_000
# Backlogs that are small on Kafka's disk: how many records, each of how many bytes, and whether they are accepted.
_COMPRESSIBLE = [(2000, 900_000, True), (30_000, 22_000, False)]


def agent_memory(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    events, small = _peak(stack, folder, "memory1", scale)
    yield Result(
        f"Agent's peak RSS, built-in topologies, a backlog of {events:,} events on the three streams",
        f"{small:.0f} MB",
        f"{_AGENT_MEGABYTES} MB",
        small <= _AGENT_MEGABYTES,
    )
    _, large = _peak(stack, folder, "memory10", 10 * scale)
    yield Result(
        "The same with ten times the events, keys and meters",
        f"{large:.0f} MB ({large / small - 1:+.0%})",
        f"Within {_GROWTH:.0%}",
        large <= small * (1 + _GROWTH),
    )
    yield from _compressible(stack, folder, scale)


def _compressible(stack: Stack, folder: Path, scale: float) -> Iterator[Result]:
    for records, size, are_accepted in _COMPRESSIBLE:
        count, value = max(1, int(records * scale)), b'{"url": "/"}' if are_accepted else b"{"
        with cleared_afterwards(stack, folder, f"padded{size}") as bench:
            bench.produce(repeat(value.ljust(size), count), "zstd")
            peak = _peak_until(bench, count)
            if (accepted := _accepted(bench)) != count * are_accepted:
                raise SystemExit(f"{bench.stream} accepted {accepted:,} of {count:,} padded events")
        verdict = "accepted" if are_accepted else "rejected"
        yield Result(
            f"Agent's peak RSS, a backlog of {count:,} {verdict} zstd records, each padded to {size // 1000} KB",
            f"{peak:.0f} MB",
            f"{_AGENT_MEGABYTES} MB",
            peak <= _AGENT_MEGABYTES,
        )


def _peak_until(bench: Bench, count: int) -> float:
    with bench.process(*SKETCHSTREAM, "agent", bench.stream) as agent:
        wait(agent, lambda: bench.counted() == count)
        return peak_megabytes(agent)


def _peak(stack: Stack, folder: Path, name: str, size: float) -> tuple[int, float]:
    """The events counted, and the megabytes."""
    keys, meters = int(_KEYS * size), PARTITIONS * max(1, int(_METERS * size) // PARTITIONS)
    with cleared_afterwards(stack, folder, name) as bench:
        backlogs = {
            bench: traffic.visits(int(_CLICKS * size), keys),
            Bench(stack, folder, name, "search-query"): traffic.searches(int(_SEARCHES * size), keys),
            Bench(stack, folder, name, "smart-meter"): traffic.readings(range(meters), range(_INTERVALS)),
        }
        sent = dict.fromkeys(backlogs, 0)
        for stream, pieces in backlogs.items():
            for piece in pieces:
                stream.produce(piece)
                sent[stream] += len(piece)
        print(f"Agent memory: counting {sum(sent.values()):,} events", file=sys.stderr)
        with bench.process(*SKETCHSTREAM, "agent") as agent:
            wait(agent, lambda: all(stream.counted() == count for stream, count in sent.items()))
            peak = peak_megabytes(agent)
        for stream, count in sent.items():
            if (accepted := _accepted(stream)) != count:
                raise SystemExit(f"{stream.stream} accepted {accepted:,} of {count:,} events")
    return sum(sent.values()), peak


def _accepted(bench: Bench) -> int:
    return sum(progress.rows for progress in bench.progress())


def redis_memory(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    """An agent continues from the built state with more such clicks, until each tail is nearly a block."""
    print("Redis memory: building a full history", file=sys.stderr)
    topology = load_topologies()["clickstream"]
    countries = max(rollup.max_groups for rollup in topology.rollups)
    values = traffic.heavy_clicks(PARTITIONS * CYCLE * max(100, int(_HEAVY_CLICKS_A_PANE * scale)), countries)
    history = History(topology, values)
    # Late in a day and in an hour, when each tier holds the most panes.
    present = START + DAY - 1
    more = values[: PARTITIONS * (2 * topology.block - 1)]
    more = [value.replace(b"%d" % START, b"%d" % present, 1) for value in more]
    with cleared_afterwards(stack, folder, "full") as bench:
        seed(stack, bench, history.partitions(present))
        bench.produce(more)
        with bench.process(*SKETCHSTREAM, "agent", "clickstream") as agent:
            wait(agent, lambda: bench.counted() == len(more))
            used = bench.redis_bytes()
            [answer] = bench.ask([], {"ask": "count"})
        if answer["value"] != history.events(present, 0, present + 1) + len(more):
            raise SystemExit(f"Wrong answer: {answer}")
        bound = _printed_bound(bench)
    yield Result(
        f"Redis memory, `clickstream` on {PARTITIONS} partitions, every tier full: long labels, {countries} countries",
        f"{used / 1e9:.2f} GB",
        "Under the bound",
        used <= bound,
    )
    yield Result(
        "The bound that `check` prints", f"{bound / 1e9:.2f} GB", f"{_MOST_BOUND / 1e9} GB", bound <= _MOST_BOUND
    )


def _printed_bound(bench: Bench) -> float:
    check = bench.process(*SKETCHSTREAM, "check", bench.stream, "--partitions", str(PARTITIONS))
    check.run()
    if not (found := re.search(r"At most ([\d.,]+) ([MG])B", check.output())):
        raise SystemExit(f"`check` printed no bound: {check.output()}")
    return float(found[1].replace(",", "")) * {"M": 1e6, "G": 1e9}[found[2]]
