"""How long an agent takes to stop, and its successor to take over, with the default settings and topologies."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.results import Result
from benchmarks.service.bench import SKETCHSTREAM, Bench, wait
from benchmarks.service.clicks import clicks
from benchmarks.service.seeding import cleared_afterwards
from sketchstream.stack import ChildProcess, Stack

_BACKLOG, _RUNS = 1_500_000, 3


def recovery(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    """Each signal comes in the middle of a backlog. A smaller scale has fewer runs, since it needs that backlog."""
    values, runs = clicks(_BACKLOG).values, max(1, round(_RUNS * scale))
    stops, takeovers = [], []
    for run in range(runs):
        print(f"Recovery: run {run + 1} of {runs}", file=sys.stderr)
        with cleared_afterwards(stack, folder, f"recovery{run}") as bench:
            bench.produce(values)
            with bench.process(*SKETCHSTREAM, "agent") as agent:
                _wait_for_more(bench, agent, 100_000)
                began = time.monotonic()
                agent.stop()
                stops.append(time.monotonic() - began)
                if agent.returncode != 0:
                    raise SystemExit(f"The agent ended with {agent.returncode} after SIGTERM")
            # However fast the agent is, the next has as long a backlog.
            bench.produce(values[: bench.counted()])
            end = len(values) + bench.counted()
            with bench.process(*SKETCHSTREAM, "agent") as agent:
                _wait_for_more(bench, agent, 100_000)
                began = time.monotonic()
                agent.kill()
            if bench.counted() == end:
                raise SystemExit("The backlog was counted before the kill; make it longer")
            with bench.process(*SKETCHSTREAM, "agent") as agent:
                _wait_for_more(bench, agent, 1)
                takeovers.append(time.monotonic() - began)
    yield Result(f"From SIGTERM to exit, the slowest of {runs}", f"{max(stops):.1f} s")
    yield Result(f"From `kill -9` to the next checkpoint, the slowest of {runs}", f"{max(takeovers):.1f} s")


def _wait_for_more(bench: Bench, agent: ChildProcess, records: int) -> None:
    wanted = bench.counted() + records
    wait(agent, lambda: bench.counted() >= wanted)
