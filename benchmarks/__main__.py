"""python -m benchmarks [--scale SHARE] [--against CHECKOUT] [PART ...]: prints the table of docs/performance.md."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.results import Result
from benchmarks.scan import backfill, scan
from benchmarks.service.backlog import backlog
from benchmarks.service.forget import forget
from benchmarks.service.kernel import kernel
from benchmarks.service.memory import agent_memory, redis_memory
from benchmarks.service.meters import meters
from benchmarks.service.partitions import partitions, partitions_folding
from benchmarks.service.race import race, samples_cost
from benchmarks.service.recovery import recovery
from benchmarks.service.replies import replies
from benchmarks.service.ways_in import ways_in
from benchmarks.sql import sql_coverage, sql_precision, sql_speed
from sketchstream.stack import Stack

Part = Callable[[Path, float], Iterator[Result]]


def _on_a_stack(part: Callable[[Stack, Path, float], Iterator[Result]]) -> Part:
    """Each gets a Kafka and a Redis of its own, so that none works on what another has left."""

    def run(folder: Path, scale: float) -> Iterator[Result]:
        with Stack(folder) as stack:
            yield from part(stack, folder, scale)

    return run


def _sketches(folder: Path, scale: float) -> Iterator[Result]:
    """Imported late, so that the service's parts run without DataSketches."""
    from benchmarks.sketches import sketches

    return sketches(folder, scale)


PARTS: dict[str, Part] = {
    "race": _on_a_stack(race),
    "kernel": _on_a_stack(kernel),
    "samples-cost": _on_a_stack(samples_cost),
    "scan": scan,
    "backfill": backfill,
    "sql-speed": sql_speed,
    "sql-precision": sql_precision,
    "sql-coverage": sql_coverage,
    "sketches": _sketches,
    "replies": _on_a_stack(replies),
    "ways-in": _on_a_stack(ways_in),
    "partitions": _on_a_stack(partitions),
    "partitions-folding": _on_a_stack(partitions_folding),
    "partitions-backlog": _on_a_stack(backlog),
    "agent-memory": _on_a_stack(agent_memory),
    "meters": _on_a_stack(meters),
    "redis-memory": _on_a_stack(redis_memory),
    "forget": _on_a_stack(forget),
    "recovery": _on_a_stack(recovery),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Exits with 1 if a target is missed.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} [all]")
    parser.add_argument("--scale", type=float, default=1.0, help="below 1, a quick trial whose figures mean little")
    parser.add_argument(
        "--against",
        type=lambda text: Path(text).resolve(),
        metavar="CHECKOUT",
        help="has `partitions` compare this checkout with another that has a .venv, on 4 partitions",
    )
    arguments = parser.parse_args()
    parts = PARTS | {"partitions": _on_a_stack(partial(partitions, against=arguments.against))}
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    print("| Measure | Measured | Target | |\n|---|---|---|---|", flush=True)
    missed = False
    for name in arguments.parts or PARTS:
        with TemporaryDirectory() as folder:
            for result in parts[name](Path(folder), arguments.scale):
                print(result, flush=True)
                missed |= result.met is False
    raise SystemExit(missed)


if __name__ == "__main__":
    main()
