"""What `state forget` costs for one value and for a thousand, on a state with every tier full."""

import json
import random
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.results import Result
from benchmarks.service.bench import PARTITIONS, SKETCHSTREAM
from benchmarks.service.clicks import START, clicks
from benchmarks.service.history import CYCLE, History
from benchmarks.service.seeding import cleared_afterwards, seed
from sketchstream.stack import Stack
from sketchstream_topologies.loading.files import load_topologies
from sketchstream_topologies.times.lengths import DAY

_CLICKS_A_PANE, _MANY = 10_000, 1000


def forget(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    """The visitors are drawn at random from those in the state. Each call has a state of its own."""
    values = clicks(PARTITIONS * CYCLE * max(100, int(_CLICKS_A_PANE * scale))).values
    history, seconds = History(load_topologies()["clickstream"], values), []
    visitors = sorted({json.loads(value)["visitor_id"] for value in values})
    for count in (1, _MANY):
        (file := folder / "visitors").write_text("\n".join(random.Random(count).sample(visitors, count)))
        with cleared_afterwards(stack, folder, f"forget-{count}") as bench:
            seed(stack, bench, history.partitions(START + DAY - 1))
            size, began = bench.redis_bytes(), time.monotonic()
            bench.process(*SKETCHSTREAM, "state", "forget", "clickstream", "visitor_id", "--file", str(file)).run()
            seconds.append(time.monotonic() - began)
    yield Result(
        f"`state forget` on {size / 1e9:.1f} GB with every tier full: one visitor, and {_MANY:,}",
        f"{seconds[0]:.1f} s and {seconds[1]:.1f} s",
        "At most twice",
        seconds[1] <= 2 * seconds[0],
    )
