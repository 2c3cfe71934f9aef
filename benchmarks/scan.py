"""`scan` beside ClickHouse, and `backfill` beside `scan`, on the race's clicks in a file."""

import json
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

from benchmarks.peers.checks import EACH_MINUTE, check_each_minute, check_peer, printed_minutes
from benchmarks.peers.environments import python_peer
from benchmarks.results import Result
from benchmarks.service.bench import SKETCHSTREAM
from benchmarks.service.clicks import CLICKS_A_MINUTE, Columns, clicks
from benchmarks.service.race import RACE
from sketchstream.stack import RedisServer

_CLICKS, _BACKFILLED, _FEW, _RUNS = 4_200_000, 1_200_000, 1000, 3

# A child's peak RSS starts from its parent's, so a small process stands between this large one and the measured one.
_MEASURE = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class _Usage:
    cpu_seconds: float
    megabytes: float


def scan(folder: Path, scale: float = 1.0) -> Iterator[Result]:
    rates = []
    for name, (rate, described) in _in_turns(
        folder, scale, {"`scan`": _ours, "ClickHouse (chdb)": _clickhouse}
    ).items():
        rates.append(rate)
        yield Result(f"A file of clicks: {name}", described)
    share = rates[0] / rates[1]
    yield Result("`scan`, beside ClickHouse", f"{share:.2f} of its rate", "At least its rate", share >= 1)


def clickhouse_rate(folder: Path, scale: float) -> float:
    return _in_turns(folder, scale, {"ClickHouse": _clickhouse})["ClickHouse"][0]


def _in_turns(
    folder: Path, scale: float, runners: dict[str, Callable[[Path, Columns], _Usage]]
) -> dict[str, tuple[float, str]]:
    """Each one's events a CPU-second, also in words. The time for a thousand clicks is taken off, as start-up."""
    count = max(CLICKS_A_MINUTE, round(_CLICKS * scale))
    whole, few = folder / "clicks.jsonl", folder / "few-clicks.jsonl"
    columns = _write(whole, few, count)
    runs: dict[str, list[tuple[_Usage, _Usage]]] = {name: [] for name in runners}
    for turn in range(1, _RUNS + 1):
        for name, run in runners.items():
            print(f"Scan {turn} of {_RUNS}. {name}", file=sys.stderr)
            runs[name].append((run(few, columns[:_FEW]), run(whole, columns)))
    whole.unlink()

    found = {}
    for name, pairs in runs.items():
        start_up = statistics.median(small.cpu_seconds for small, _ in pairs)
        rate = (count - _FEW) / (statistics.median(large.cpu_seconds for _, large in pairs) - start_up)
        megabytes = statistics.median(large.megabytes for _, large in pairs)
        found[name] = rate, f"{rate:,.0f} events a CPU-second after {start_up:.2f} s of start-up, {megabytes:.0f} MB"
    return found


def backfill(folder: Path, scale: float = 1.0) -> Iterator[Result]:
    """On the built-in `clickstream`. The question has `scan` keep every sketch, sample and tier too."""
    count, path = max(CLICKS_A_MINUTE, round(_BACKFILLED * scale)), folder / "clicks.jsonl"
    _write(path, folder / "few-clicks.jsonl", count)
    question = json.dumps({"ask": "count", "every": "1m", "filter": "bytes > 0"})
    with RedisServer(folder) as redis:
        commands = {"scan": ["--request", question], "backfill": ["--name", "all", "--redis", redis.url]}
        turns = [
            [_measure([*SKETCHSTREAM, name, "clickstream", str(path), *flags])[1] for name, flags in commands.items()]
            for _ in range(_RUNS)
        ]
    for name, usages in zip(commands, zip(*turns, strict=True), strict=True):
        seconds, megabytes = map(statistics.median, zip(*map(astuple, usages), strict=True))
        yield Result(f"`{name}` of {count:,} clicks", f"{count / seconds:,.0f} events a CPU-second, {megabytes:.0f} MB")


def _write(whole: Path, few: Path, count: int) -> Columns:
    events = clicks(count)
    for path, values in ((whole, events.values), (few, events.values[:_FEW])):
        with path.open("wb") as file:
            file.writelines(value + b"\n" for value in values)
    return events.columns


def _ours(path: Path, exact: Columns) -> _Usage:
    requests = [word for request in EACH_MINUTE for word in ("--request", json.dumps(request))]
    output, usage = _measure([*SKETCHSTREAM, "scan", "clickstream", str(path), *RACE, "--json", *requests])
    check_each_minute("`scan`", [json.loads(line) for line in output.splitlines()], exact)
    return usage


def _clickhouse(path: Path, exact: Columns) -> _Usage:
    output, usage = _measure([*python_peer("chdb"), str(path)])
    check_peer("ClickHouse", printed_minutes(output), exact)
    return usage


def _measure(command: Sequence[str]) -> tuple[str, _Usage]:
    ended = subprocess.run([sys.executable, "-I", "-S", "-c", _MEASURE, *command], capture_output=True, text=True)
    if ended.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{ended.stderr}")
    *lines, usage = ended.stdout.splitlines(keepends=True)
    return "".join(lines), _Usage(*map(float, usage.split()))
