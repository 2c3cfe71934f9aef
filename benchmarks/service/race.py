"""The CPU that our agent and its peers spend on the same backlog of clicks.

Each run has a topic of its own. The runner warms up on it, and is held still while the backlog is produced, so its CPU
time from then until it has counted the last click is for exactly those clicks.
"""

import signal
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks.peers.checks import EACH_MINUTE, IN_ALL, check_each_minute, check_in_all, check_peer, printed_minutes
from benchmarks.peers.environments import kafka_streams, python_peer
from benchmarks.results import Result
from benchmarks.service.bench import PARTITIONS, SKETCHSTREAM, Bench, compiler_seconds, cpu_seconds, peak_megabytes
from benchmarks.service.clicks import CLICKS_A_MINUTE, Clicks, Columns, clicks
from sketchstream.stack import ChildProcess, Stack

RACE = ["--topology", str(Path(__file__).parents[1] / "race.toml")]
_RUNS, _SAMPLES_RUNS = 3, 5
_BACKLOG, _WARM_UP, _JIT_WARM_UP = 1_200_000, 120_000, 6_000_000
_PATIENCE_SECONDS = 600

_GETMANY, _OURS, _TWO, _BUILT_IN = "`getmany` alone", "Our agent", "Two agents", "The built-in `clickstream`"
_BYTEWAX, _BYTEWAX_BATCHES = "Bytewax, windowing operators", "Bytewax, batches by hand"
_QUIX, _FAUST = "Quix Streams", "A stock Faust agent"
_DSL, PROCESSOR = "Kafka Streams, DSL", "Kafka Streams, Processor API tuned by hand"


@dataclass(frozen=True)
class Course:
    """A runner's clicks. The warm-up and the backlog each end with the first click of a minute on every partition."""

    values: list[bytes]
    columns: Columns
    warm_up: int
    codec: str = "none"
    # Not where minutes have expired.
    checks_minutes: bool = True

    @property
    def backlog(self) -> int:
        return len(self.values) - self.warm_up


@dataclass(frozen=True)
class _Run:
    cpu_seconds: float
    compiler_seconds: float
    seconds: float
    megabytes: float


@dataclass(frozen=True)
class Figures:
    """Medians. `rate` is in events a CPU-second."""

    backlog: int
    rates: list[float]
    rate_without_compilers: float
    a_second: float
    megabytes: float

    @property
    def rate(self) -> float:
        return statistics.median(self.rates)

    def __str__(self) -> str:
        return (
            f"{self.rate:,.0f} events a CPU-second ({min(self.rates):,.0f} to {max(self.rates):,.0f}), "
            f"{self.a_second:,.0f} a second, {self.megabytes:.0f} MB, over {self.backlog:,} clicks"
        )


Runner = Callable[[Bench, Course], _Run]


def race(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    yield from _results(in_turns(stack, folder, _runners(folder, scale)))


def in_turns(stack: Stack, folder: Path, runners: Mapping[str, tuple[Runner, Course]]) -> dict[str, Figures]:
    """The runners take turns, so that a slow spell of the machine falls on them all."""
    runs: dict[str, list[_Run]] = {name: [] for name in runners}
    for turn in range(1, _RUNS + 1):
        for name, (run, course) in runners.items():
            began, bench = time.monotonic(), Bench(stack, folder, f"race{time.monotonic_ns()}")
            runs[name].append(run(bench, course))
            bench.delete_topic()
            rate, seconds = course.backlog / runs[name][-1].cpu_seconds, time.monotonic() - began
            print(f"Race {turn} of {_RUNS}. {name}: {rate:,.0f} a CPU-second ({seconds:.0f} s)", file=sys.stderr)
    return {name: _figures(course.backlog, runs[name]) for name, (_, course) in runners.items()}


def course_of(events: Clicks, warm_up: int, backlog: int) -> Course:
    """The last of some clicks."""
    rows = slice(-(warm_up + backlog + PARTITIONS), None)
    return Course(events.values[rows], events.columns[rows], warm_up + PARTITIONS)


def samples_cost(stack: Stack, folder: Path, scale: float = 1.0) -> Iterator[Result]:
    """The built-in `clickstream` with its two samples of rows and without, in turns."""
    minutes = max(1, round(_BACKLOG * scale / CLICKS_A_MINUTE)) * CLICKS_A_MINUTE
    events = clicks(_WARM_UP + minutes + PARTITIONS, late=0.01)
    course = course_of(events, _WARM_UP, minutes)
    without = [f"--set=clickstream.sketches.{name}=false" for name in ("rows", "journeys")]
    runs: list[list[_Run]] = [[], []]
    for _ in range(_SAMPLES_RUNS):
        for options, its_runs in zip(([], without), runs, strict=True):
            bench = Bench(stack, folder, f"samples{time.monotonic_ns()}")
            its_runs.append(agents(1, options, bench, course))
            bench.delete_topic()
    rise = statistics.median(both.cpu_seconds / neither.cpu_seconds for both, neither in zip(*runs, strict=True)) - 1
    measured = "{:+.0%}: with them {}; without {}".format(rise, *(_figures(course.backlog, each) for each in runs))
    yield Result("CPU an event for both samples, built-in `clickstream`", measured, "At most +15%", rise <= 0.15)


def _runners(folder: Path, scale: float) -> dict[str, tuple[Runner, Course]]:
    def minutes(count: int) -> int:
        return max(1, round(count * scale / CLICKS_A_MINUTE)) * CLICKS_A_MINUTE

    def course(events: Clicks, warm_up: int = _WARM_UP, backlog: int = _BACKLOG) -> Course:
        """Every backlog of the same events begins with the same click."""
        start = len(events.values) - minutes(_BACKLOG)
        warm_up = min(start, PARTITIONS * max(1000, round(warm_up * scale / PARTITIONS)) + PARTITIONS)
        rows = slice(start - warm_up, start + minutes(backlog))
        return Course(events.values[rows], events.columns[rows], warm_up)

    def of_peer(name: str, *command: str) -> Runner:
        return partial(peer, name, command, folder)

    bytewax, java = python_peer("bytewax"), kafka_streams()
    punctual = clicks(minutes(_JIT_WARM_UP) + minutes(_BACKLOG) + PARTITIONS)
    some_late = clicks(minutes(_WARM_UP) + minutes(_BACKLOG) + PARTITIONS, late=0.01)
    whole = course(punctual)
    return {
        _GETMANY: (_reader, whole),
        _OURS: (partial(agents, 1, RACE), whole),
        _TWO: (partial(agents, 2, RACE), whole),
        PROCESSOR: (of_peer(PROCESSOR, *java, "processor"), course(punctual, _JIT_WARM_UP)),
        _BYTEWAX: (of_peer(_BYTEWAX, *bytewax, "windows"), whole),
        _BUILT_IN: (partial(agents, 1, []), course(some_late)),
        _BYTEWAX_BATCHES: (of_peer(_BYTEWAX_BATCHES, *bytewax, "batches"), whole),
        _QUIX: (of_peer(_QUIX, *python_peer("quix")), whole),
        # These two would take minutes for the whole backlog.
        _DSL: (of_peer(_DSL, *java, "dsl"), course(punctual, 60_000, 60_000)),
        _FAUST: (of_peer(_FAUST, *python_peer("faust")), course(punctual, 8_000, 60_000)),
    }


def _drain(bench: Bench, processes: Sequence[ChildProcess], course: Course, has: Callable[[int], bool]) -> _Run:
    def wait_for(count: int) -> None:
        def done() -> bool:
            for process in processes:
                process.check()
            return has(count)

        processes[0].wait_until(done, _PATIENCE_SECONDS)

    bench.produce(course.values[: course.warm_up], course.codec)
    wait_for(course.warm_up)
    try:
        for process in processes:
            process.send_signal(signal.SIGSTOP)
        bench.produce(course.values[course.warm_up :], course.codec)
        before, began = sum(map(cpu_seconds, processes)), time.monotonic()
        compiled_before = sum(map(compiler_seconds, processes))
    finally:
        for process in processes:
            process.send_signal(signal.SIGCONT)
    wait_for(len(course.values))
    spent, seconds = sum(map(cpu_seconds, processes)) - before, time.monotonic() - began
    compiling = sum(map(compiler_seconds, processes)) - compiled_before
    return _Run(spent, compiling, seconds, sum(map(peak_megabytes, processes)))


def _reader(bench: Bench, course: Course) -> _Run:
    marks = map(str, (course.warm_up, len(course.values)))
    with bench.process(sys.executable, str(Path(__file__).with_name("reader.py")), bench.topic, *marks) as reader:
        return _drain(bench, [reader], course, lambda count: f"read {count}." in reader.output())


def agents(count: int, options: list[str], bench: Bench, course: Course, program: list[str] = SKETCHSTREAM) -> _Run:
    def shared() -> bool:
        return [len(share) for share in bench.shares()] == [PARTITIONS // count] * count

    command = [*program, "agent", "clickstream", "--session-timeout", "120", *options]
    with ExitStack() as running:
        started = [running.enter_context(bench.process(*command)) for _ in range(count)]
        started[-1].wait_until(shared, _PATIENCE_SECONDS)
        shares = bench.shares()
        run = _drain(bench, started, course, lambda records: bench.counted() == records)
        if bench.shares() != shares:
            raise SystemExit(f"The agents' partitions went from {shares} to {bench.shares()} during the race")
        answers = bench.ask(options, *IN_ALL, *EACH_MINUTE * course.checks_minutes)
    check_in_all(_OURS, answers[: len(IN_ALL)], course.columns)
    if course.checks_minutes:
        check_each_minute(_OURS, answers[len(IN_ALL) :], course.columns)
    return run


def peer(name: str, command: Sequence[str], folder: Path, bench: Bench, course: Course) -> _Run:
    """The last click of each partition only ends the minute before it, so it is in no answer."""
    with bench.process(*command, bench.settings.kafka, bench.topic, cwd=folder) as process:

        def has(count: int) -> bool:
            ended = course.columns.times[count - 1] - 60_000
            return (
                sum(answer["start"] == ended - ended % 60_000 for answer in printed_minutes(process.output()))
                >= PARTITIONS
            )

        run = _drain(bench, [process], course, has)
        answers = printed_minutes(process.output())
        process.kill()
    for partition in range(PARTITIONS):
        its_own = [answer for answer in answers if answer["partition"] == partition]
        check_peer(name, its_own, course.columns[partition:-PARTITIONS:PARTITIONS])
    return run


def _figures(backlog: int, runs: list[_Run]) -> Figures:
    return Figures(
        backlog,
        [backlog / run.cpu_seconds for run in runs],
        statistics.median(backlog / (run.cpu_seconds - run.compiler_seconds) for run in runs),
        statistics.median(backlog / run.seconds for run in runs),
        statistics.median(run.megabytes for run in runs),
    )


def _results(figures: dict[str, Figures]) -> Iterator[Result]:
    ours, bytewax = figures[_OURS].rate, figures[_BYTEWAX].rate
    yield Result(f"Race: {_OURS}", str(figures[_OURS]))
    for name in (_GETMANY, _BYTEWAX, _BYTEWAX_BATCHES, _QUIX, _FAUST, _DSL, PROCESSOR):
        yield Result(f"Race: {name}", f"{figures[name]}; ours is {ours / figures[name].rate:.2f} times that")
    yield Result(f"Race, beside {_BYTEWAX}", f"{ours / bytewax:.2f} times", "3 times", ours >= 3 * bytewax)

    for name in (_DSL, PROCESSOR):
        lead = ours / figures[name].rate
        yield Result(f"Race, beside {name}", f"{lead:.2f} times", "Ahead of it", lead > 1)
    faster = max((_DSL, PROCESSOR), key=lambda name: figures[name].rate)
    # The JVM still compiles after millions of clicks. Without that, its rate is near what any warm-up could give.
    limit = figures[faster].rate_without_compilers
    measured = f"{limit:,.0f} events a CPU-second; ours is {ours / limit:.2f} times that"
    yield Result(f"Race: {faster}, not counting its JIT compilers", measured)

    built_in = figures[_BUILT_IN]
    yield Result(
        f"{_BUILT_IN}, 50 countries and 1% late",
        f"{built_in}; {built_in.rate / bytewax:.2f} times {_BYTEWAX}",
        "Bytewax's rate on the small job",
        built_in.rate >= bytewax,
    )

    rise = ours / figures[_TWO].rate - 1
    measured = f"Two partitions each; {rise:+.0%} CPU an event; together {figures[_TWO]}"
    yield Result("A second agent", measured, "Shares the partitions; at most +15%", rise <= 0.15)
