"""SQL on samples, beside DuckDB on all rows: its speed, how tight its bounds are, and how often they hold."""

import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import duckdb

from benchmarks.results import Result
from sketchstream.process.memory import tune_allocator
from sketchstream_topologies.loading.files import load_topologies
from sketchstream_topologies.times.lengths import DAY
from tests.topologies.adhoc.coverage import FAMILIES, measure
from tests.topologies.adhoc.streams import Stream, covers, intervals, selecting
from tests.topologies.adhoc.traffic import shop, shop_topology

_DAYS, _PARTITIONS = 14, 4
# The shop's users make 5.7 events each, with the crawlers'.
_USERS_A_DAY = 300_000
_GROUPED = [
    "SELECT country, device, count(*), avg(latency_ms) FROM shop WHERE campaign = 'k3' GROUP BY ALL",
    "SELECT ts::DATE, device, sum(revenue) FROM shop GROUP BY ALL",
    "SELECT variant, quantile_cont(latency_ms, 0.95) FROM shop WHERE url LIKE '/1%' GROUP BY ALL",
]
_REPEATS, _LEAD = 7, 3
_SEGMENT = "SELECT count(*) FROM shop WHERE country = 'C3' AND device = 'tablet'"
_CONVERSION = (
    "SELECT variant, count(DISTINCT user_id) FILTER (event = 'order') / count(DISTINCT user_id) FROM shop GROUP BY 1"
)
_SEEDS, _LEAST_INTERVALS, _LEAST_HELD, _MOST_HELD = 200, 2000, 0.93, 0.995


def sql_speed(folder: Path, scale: float = 1.0) -> Iterator[Result]:
    """Both sides answer in this process's time, warm and in turns. Ours has the built-in sizes and a worker's cache."""
    tune_allocator()
    built_in = load_topologies()["clickstream"]
    sizes = [
        f"sketches.{config.name}.{name}={config.empty.like.parameters[name]}"
        for _, config in built_in.samples
        for name in ("size", "byte_limit")
    ]
    database, stream, events = duckdb.connect(str(folder / "shop.duckdb")), None, 0
    for day in range(_DAYS):
        print(f"SQL speed: day {day + 1} of {_DAYS}", file=sys.stderr)
        columns = shop(max(1000, int(_USERS_A_DAY * scale)), 1, day, crawlers=2)
        columns["ts"] += day * DAY
        events += len(columns["ts"])
        if stream:
            stream.fill(columns, "user_id")
            database.execute(f"INSERT INTO events {selecting(database, columns)}")
        else:
            stream = Stream(shop_topology(1, *sizes, block=built_in.block), columns, _PARTITIONS, "user_id")
            database.execute(f"CREATE TABLE events AS {selecting(database, columns)}")
    assert stream
    stream.cache_bytes = 256_000_000
    database.table("events").write_parquet(str(folder / "shop.parquet"))
    theirs = duckdb.connect(config={"threads": 1})
    theirs.execute("SET TimeZone = 'UTC'")
    theirs.read_parquet(str(folder / "shop.parquet")).create_view("shop")

    for sql in _GROUPED:
        turns = [
            (_seconds(partial(stream.sql, sql)), _seconds(lambda sql=sql: theirs.execute(sql).fetchall()))
            for _ in range(1 + _REPEATS)
        ]
        ours, duck = map(statistics.median, zip(*turns[1:], strict=True))
        yield Result(
            f"`{sql}`, {events:,} events",
            f"{1000 * ours:.0f} ms against {1000 * duck:.0f}: {duck / ours:.1f} times; at first {turns[0][0]:.1f} s",
            f"{_LEAD} times DuckDB on Parquet",
            duck >= _LEAD * ours,
        )


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def sql_precision(folder: Path, scale: float = 1.0) -> Iterator[Result]:
    """How far the farther bound is from the value, with 16,000 rows a day in each sample."""
    stream = Stream(shop_topology(16_000), shop(max(1000, int(300_000 * scale)), _DAYS, 1, crawlers=2))
    share = stream.truth(_SEGMENT)[0][0] / len(stream.columns["ts"])
    for name, keys, sql, most in (
        (f"A segment of {share:.1%}", 0, _SEGMENT, 0.07),
        ("Conversion", 1, _CONVERSION, 0.08),
    ):
        found = list(intervals(stream.sql(sql), stream.truth(sql), keys))
        margin = max(max(upper - value, value - lower) / value for _, value, lower, upper, _ in found)
        error = max(abs(value / truth - 1) for _, value, _, _, truth in found)
        holds = all(covers(*each[2:]) for each in found)
        measured = f"Bounds within {margin:.1%}, off by {error:.1%}"
        yield Result(f"{name}, 300,000 users", measured, f"Within {most:.0%}", holds and margin <= most)


def sql_coverage(folder: Path, scale: float = 1.0) -> Iterator[Result]:
    families = defaultdict(list)
    for (family, _), held in measure(range(max(2, int(_SEEDS * scale)))).items():
        families[family].append(held)
    for family, queries in families.items():
        count = sum(map(len, queries))
        share, worst = sum(map(sum, queries)) / count, min(map(statistics.fmean, queries))
        most = _MOST_HELD if family == "Large counts" else 1
        yield Result(
            f"95% bounds that hold: {family.lower()}",
            f"{share:.1%} of {count:,}; the worst of {len(FAMILIES[family])} queries {worst:.1%}",
            f"{_LEAST_HELD:.0%} to {most:.1%}" if most < 1 else f"{_LEAST_HELD:.0%}",
            _LEAST_HELD <= share <= most and count >= _LEAST_INTERVALS,
        )
