"""python -m benchmarks [--scale SHARE] [PART ...]: prints the table of docs/performance.md."""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.results import Result
from benchmarks.scan import scan
from benchmarks.service.memory import agent_memory, redis_memory
from benchmarks.service.meters import meters
from benchmarks.service.race import race
from benchmarks.service.recovery import recovery
from benchmarks.service.replies import replies
from benchmarks.sketches import sketches
from sketchstream.stack import Stack

Part = Callable[[Path, float], Iterator[Result]]


def _on_a_stack(part: Callable[[Stack, Path, float], Iterator[Result]]) -> Part:
    """Each gets a Kafka and a Redis of its own, so that none works on what another has left."""

    def run(folder: Path, scale: float) -> Iterator[Result]:
        with Stack(folder) as stack:
            yield from part(stack, folder, scale)

    return run


PARTS: dict[str, Part] = {
    "race": _on_a_stack(race),
    "scan": scan,
    "sketches": sketches,
    "replies": _on_a_stack(replies),
    "agent-memory": _on_a_stack(agent_memory),
    "meters": _on_a_stack(meters),
    "redis-memory": _on_a_stack(redis_memory),
    "recovery": _on_a_stack(recovery),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Exits with 1 if a target is missed.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} [all]")
    parser.add_argument("--scale", type=float, default=1.0, help="below 1, a quick trial whose figures mean little")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    print("| Measure | Measured | Target | |\n|---|---|---|---|", flush=True)
    missed = False
    for name in arguments.parts or PARTS:
        with TemporaryDirectory() as folder:
            for result in PARTS[name](Path(folder), arguments.scale):
                print(result, flush=True)
                missed |= result.met is False
    raise SystemExit(missed)


if __name__ == "__main__":
    main()
