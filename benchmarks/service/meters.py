"""The memory that meters take, in an agent and in Redis.

Eight weeks of 100,000 meters are 269 million readings, too many to send. So one run sends all the meters for a day,
one sends a few of them for all the weeks, and one resumes all the meters from a built state of all the weeks.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.results import Result
from benchmarks.service import traffic
from benchmarks.service.bench import PARTITIONS, SKETCHSTREAM, Bench, peak_megabytes, wait
from benchmarks.service.clicks import START
from benchmarks.service.fleet import A_DAY, fleet_state
from benchmarks.service.seeding import cleared_afterwards, seed
from sketchstream.stack import Stack
from sketchstream_topologies.loading.files import load_topologies
from sketchstream_topologies.state.blob_reader import BlobReader
from sketchstream_topologies.state.manifest import Manifest
from sketchstream_topologies.state.progress import Progress

_STREAM = "smart-meter"
_FLEET, _FEW, _KEPT_DAYS = 100_000, 1024, 56
_MEGABYTES, _BYTES_A_METER = 500, 12_000


def meters(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    fleet = PARTITIONS * max(1, int(_FLEET * scale) // PARTITIONS)
    yield from _first_day(stack, folder, fleet)
    yield from _all_weeks(stack, folder, PARTITIONS * max(1, int(_FEW * scale) // PARTITIONS))
    yield from _resumed(stack, folder, fleet)


def _first_day(stack: Stack, folder: Path, count: int) -> Iterator[Result]:
    with cleared_afterwards(stack, folder, "meters-day", _STREAM) as bench:
        megabytes, rate = _count(bench, count, range(A_DAY))
    yield _rss(f"{count:,} meters on one agent, their first day: peak RSS", megabytes, rate)


def _all_weeks(stack: Stack, folder: Path, count: int) -> Iterator[Result]:
    # Readings expire when a block is folded, so each partition needs one after the last day that is kept.
    days = _KEPT_DAYS + 2 + _block_intervals(count) // A_DAY + 1
    with cleared_afterwards(stack, folder, "meters-weeks", _STREAM) as bench:
        _count(bench, count, range(days * A_DAY))
        _require_expiry(bench)
        used = bench.redis_bytes()
    yield _redis(
        f"Redis memory a meter, {count:,} meters sent for {days} days, of which 8 weeks are kept", used / count
    )


def _resumed(stack: Stack, folder: Path, count: int) -> Iterator[Result]:
    """From the evening, when pages are largest, past the midnight at which the whole fleet's first day expires."""
    print(f"Meters: building 8 weeks of {count:,}", file=sys.stderr)
    topology, midnight = load_topologies()[_STREAM], (_KEPT_DAYS + 1) * A_DAY
    sent = range(midnight - 6, midnight + 4 + 2 * _block_intervals(count))
    with cleared_afterwards(stack, folder, "meters-resumed", _STREAM) as bench:
        shares = (range(number, count, PARTITIONS) for number in range(PARTITIONS))
        seed(stack, bench, (fleet_state(topology, share, sent.start) for share in shares))
        before = bench.redis_bytes()
        megabytes, rate = _count(bench, count, sent, range(A_DAY), range(30 * A_DAY, 30 * A_DAY + 1))
        _require_expiry(bench)
        used = max(before, bench.redis_bytes())
    yield _rss(
        f"{count:,} meters, resumed from a built state of 8 weeks until a day has expired: peak RSS", megabytes, rate
    )
    yield _redis("Redis memory a meter in that run", used / count)


def _block_intervals(count: int) -> int:
    """The intervals in which a partition gets a block of readings, rounded up."""
    return -(-load_topologies()[_STREAM].block * PARTITIONS // count)


def _count(bench: Bench, count: int, intervals: range, *earlier: range) -> tuple[float, float]:
    """Peak megabytes, and readings a second. The answers about these intervals and the earlier ones are checked."""
    print(f"Meters: counting {count * len(intervals):,} readings of {count:,}", file=sys.stderr)
    for piece in traffic.readings(range(count), intervals):
        bench.produce(piece)
    with bench.process(*SKETCHSTREAM, "agent", _STREAM) as agent:
        seconds = wait(agent, lambda: bench.counted() == count * len(intervals))
        megabytes, spans = peak_megabytes(agent), (intervals, *earlier)
        edges = [[START + edge * traffic.INTERVAL for edge in (span.start, span.stop)] for span in spans]
        answers = bench.ask([], *({"ask": "count", "from_": start, "until": end} for start, end in edges))
    if [answer["value"] for answer in answers] != [count * len(span) for span in spans]:
        raise SystemExit(f"Wrong answers: {answers}")
    return megabytes, count * len(intervals) / seconds


def _require_expiry(bench: Bench) -> None:
    topology = load_topologies()[_STREAM]
    for number, snapshot in enumerate(bench.checkpoints.snapshots(_STREAM, range(PARTITIONS))[1]):
        blob_reader = BlobReader(bench.checkpoints.partition(_STREAM, number))
        manifest = Manifest.load(topology, blob_reader, Progress.load(topology, snapshot.progress).manifest_name)
        if min(day for day, _ in manifest.meters.pages) <= START:
            raise SystemExit(f"The first day of partition {number} has not expired")


def _rss(measure: str, megabytes: float, rate: float) -> Result:
    measured = f"{megabytes:.0f} MB, at {round(rate, -3):,.0f} readings a second"
    return Result(measure, measured, f"{_MEGABYTES} MB", megabytes <= _MEGABYTES)


def _redis(measure: str, each: float) -> Result:
    return Result(measure, f"{each / 1000:.1f} KB", f"{_BYTES_A_METER // 1000} KB", each <= _BYTES_A_METER)
