"""The agent with its compiled kernel, beside the first release, itself without it, and the two fastest peers."""

import json
import random
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.peers.environments import kafka_streams
from benchmarks.release import release_command
from benchmarks.results import Result
from benchmarks.scan import clickhouse_rate
from benchmarks.service.bench import PARTITIONS, SKETCHSTREAM
from benchmarks.service.clicks import CLICKS_A_MINUTE, clicks
from benchmarks.service.race import PROCESSOR, RACE, Course, Runner, agents, course_of, in_turns, peer
from sketchcore import kernel as loaded
from sketchstream.stack import Stack

_BACKLOG, _WARM_UP, _JIT_WARM_UP, _THIN = 1_200_000, 120_000, 6_000_000, 400_000
_NESTED = [
    f"--set=fields.{name}.from='{path}'"
    for name, path in [("visitor_id", "user.id"), ("url", "page.url"), ("latency_ms", "page.timing.ms")]
]


def kernel(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    if not loaded.compiled:
        raise SystemExit(f"There is no kernel to measure, since {loaded.reason}. Run `./run kernel`.")
    release = release_command(folder)
    minutes, jit = (
        max(1, round(count * scale / CLICKS_A_MINUTE)) * CLICKS_A_MINUTE for count in (_BACKLOG, _JIT_WARM_UP)
    )
    punctual, late = clicks(jit + minutes + PARTITIONS), clicks(_WARM_UP + minutes + PARTITIONS, late=0.01)
    race, thin = course_of(punctual, _WARM_UP, minutes), round(_THIN * scale)
    # 400,000 clicks in ten days.
    spread = clicks(thin + 2 * PARTITIONS, a_minute=28)
    jobs: dict[str, tuple[list[str], Course, float]] = {
        "The race": (RACE, race, 2.2),
        "The race, with nested and reordered members": (
            RACE + _NESTED,
            replace(race, values=_nested(race.values)),
            1.6,
        ),
        "The race, with zstd": (RACE, replace(race, codec="zstd"), 1.6),
        "The built-in `clickstream`, with samples that the release lacks": (
            [],
            course_of(late, _WARM_UP, minutes),
            1.6,
        ),
        f"{thin:,} clicks over ten days": ([], replace(course_of(spread, 0, thin), checks_minutes=False), 4),
    }
    without = "The race without the kernel"
    runners: dict[str, tuple[Runner, Course]] = {
        without: (partial(agents, 1, RACE, program=["env", f"{loaded.SETTING}=off", *SKETCHSTREAM]), race),
        PROCESSOR: (
            partial(peer, PROCESSOR, [*kafka_streams(), "processor"], folder),
            course_of(punctual, jit, minutes),
        ),
    }
    for name, (options, course, _) in jobs.items():
        runners[name] = partial(agents, 1, options), course
        runners[f"{name}: the release"] = partial(agents, 1, options, program=release), course
    figures = in_turns(stack, folder, runners)

    def beside(name: str, title: str, other: float, target: float | None) -> Result:
        ours = figures[name]
        measured = f"{ours.rate / other:.2f} times: {ours.rate:,.0f} against {other:,.0f}; {ours.megabytes:.0f} MB"
        wanted = ("", None) if target is None else (f"{target:g} times", ours.rate >= target * other)
        return Result(f"{name}, beside {title}", measured, *wanted)

    for name, (_, _, target) in jobs.items():
        yield beside(name, "the release", figures[f"{name}: the release"].rate, target)
    yield beside(without, "the release", figures["The race: the release"].rate, 1)
    yield beside("The race", PROCESSOR, figures[PROCESSOR].rate, 1.5)
    yield beside("The race", "ClickHouse from a file", clickhouse_rate(folder, scale), None)


def _nested(values: list[bytes]) -> list[bytes]:
    """The same clicks, with members in objects of their own, and in an order that changes from one to the next."""
    chance, found = random.Random(0), []

    def shuffled(**members: object) -> dict[str, object]:
        return dict(chance.sample(list(members.items()), len(members)))

    for click in map(json.loads, values):
        page = shuffled(url=click["url"], referrer=click["referrer"], timing={"ms": click["latency_ms"]})
        user = shuffled(id=click["visitor_id"], country=click["country"])
        event = shuffled(ts=click["ts"], user=user, page=page, bytes=click["bytes"])
        found.append(json.dumps(event, separators=(",", ":")).encode())
    return found
