"""Each default sketch beside Apache DataSketches, for the CPU that it takes to add batches of the race's values.

DataSketches comes with the extra `benchmarks`. Of its sketches for a job, the fastest in each case is the one to beat.
"""

import statistics
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import datasketches as ds
import numpy as np
from numpy.typing import NDArray

from benchmarks.results import Result
from benchmarks.service.clicks import clicks
from sketchcore import DDSketch, KMinimumValues, MisraGries, UltraLogLog

_VALUES, _BATCH, _RUNS = 1_000_000, 10_000, 5

# Makes a sketch, and returns what adds a batch to it and what checks it at the end.
_Contender = Callable[[], tuple[Callable[[Any], object], Callable[[], float]]]
# Turns numbers into a batch.
_Form = Callable[[NDArray[Any]], Any]


def _strings(pattern: str) -> _Form:
    """New objects each time, as from a parser, so that none comes with its hash cached."""
    return lambda numbers: [pattern % number for number in numbers.tolist()]


def _ours(kind: Callable[[], Any], answer: Callable[[Any], float]) -> _Contender:
    def make() -> tuple[Callable[[Any], object], Callable[[], float]]:
        sketch = kind()
        return sketch.update, partial(answer, sketch)

    return make


def _one_by_one(kind: Callable[[], Any], answer: Callable[[Any], float]) -> _Contender:
    """These take no arrays. `map` keeps the loop out of the interpreter."""

    def make() -> tuple[Callable[[Any], object], Callable[[], float]]:
        sketch = kind()

        def add(batch: Any) -> None:
            deque(map(sketch.update, batch if isinstance(batch, list) else batch.tolist()), 0)

        return add, partial(answer, sketch)

    return make


def _by_array(kind: Callable[[], Any], dtype: type[np.floating]) -> _Contender:
    def make() -> tuple[Callable[[Any], object], Callable[[], float]]:
        sketch = kind()

        def add(batch: Any) -> None:
            is_list = isinstance(batch, list)
            sketch.update(np.fromiter(batch, dtype, len(batch)) if is_list else batch.astype(dtype, copy=False))

        return add, partial(sketch.get_quantile, 0.5)

    return make


def sketches(folder: Path, scale: float = 1.0) -> Iterator[Result]:
    """A million values go into one sketch, 10,000 at a time. Floats are not keys, so only DDSketch is given them."""
    columns = clicks(max(_BATCH, round(_VALUES * scale))).columns

    def keys(pattern: str) -> dict[str, _Form]:
        return {
            "a list of strings": _strings(pattern),
            "a list of integers": np.ndarray.tolist,
            "an array of integers": np.copy,
        }

    def distinct(kind: Callable[[], Any]) -> _Contender:
        return _one_by_one(kind, lambda sketch: sketch.get_estimate())

    def frequent(kind: Callable[[], Any]) -> _Contender:
        return _one_by_one(kind, lambda sketch: sketch.get_frequent_items(ds.NO_FALSE_NEGATIVES)[0][1])

    visitors = len(np.unique(columns.visitors))
    for kind, peers in (
        (
            UltraLogLog,
            {
                "HLL_8": partial(ds.hll_sketch, 13, ds.HLL_8),
                "HLL_4": partial(ds.hll_sketch, 13, ds.HLL_4),
                "CPC": partial(ds.cpc_sketch, 12),
            },
        ),
        (KMinimumValues, {"Theta": partial(ds.update_theta_sketch, 11)}),
    ):
        ours = _ours(kind, lambda sketch: sketch.estimate().value)
        theirs = {name: distinct(peer) for name, peer in peers.items()}
        for name, form in keys("v-%012x").items():
            yield _duel(f"{kind.__name__}, {name}", columns.visitors, form, visitors, ours, theirs)

    ours, views = _ours(MisraGries, lambda sketch: sketch.top(1)[0].value), int(np.bincount(columns.pages).max())
    for name, form in keys("/products/%d").items():
        theirs = {"frequent items": frequent(partial(ds.frequent_items_sketch, 10))}
        if "strings" in name:
            theirs["frequent strings"] = frequent(partial(ds.frequent_strings_sketch, 10))
        yield _duel(f"MisraGries, {name}", columns.pages, form, views, ours, theirs)

    ours = _ours(DDSketch, lambda sketch: sketch.quantile(0.5).value)
    theirs = {
        "KLL of doubles": _by_array(partial(ds.kll_doubles_sketch, 200), np.float64),
        "KLL of floats": _by_array(partial(ds.kll_floats_sketch, 200), np.float32),
        "REQ": _by_array(partial(ds.req_floats_sketch, 12), np.float32),
        "t-digest": _by_array(partial(ds.tdigest_double, 100), np.float64),
    }
    for what, values in (("floats", columns.latencies), ("integers", np.rint(columns.latencies * 10).astype(np.int64))):
        for name, form in ((f"a list of {what}", np.ndarray.tolist), (f"an array of {what}", np.copy)):
            yield _duel(f"DDSketch, {name}", values, form, float(np.median(values)), ours, theirs)


def _duel(
    case: str, values: NDArray[Any], form: _Form, truth: float, ours: _Contender, theirs: dict[str, _Contender]
) -> Result:
    print(f"Sketches. {case}", file=sys.stderr)
    contenders = {"ours": ours} | theirs
    pieces = np.split(values, range(_BATCH, len(values), _BATCH))
    runs: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(_RUNS):
        for name, contender in contenders.items():
            seconds, answer = _timed(contender, pieces, form)
            # Five standard errors of the roughest sketch here.
            if abs(answer - truth) > 0.1 * truth:
                raise SystemExit(f"{case}: {name} answered {answer}, and the truth is {truth}")
            runs[name].append(seconds * 1e9 / len(values))
    medians = {name: statistics.median(each) for name, each in runs.items()}
    mine, fastest = medians["ours"], min(theirs, key=medians.__getitem__)
    measured = (
        f"{mine:.1f} ns a value; {fastest} takes {medians[fastest]:.1f}, {medians[fastest] / mine:.2f} times that"
    )
    return Result(case, measured, "Faster than DataSketches", mine < medians[fastest])


def _timed(contender: _Contender, pieces: Sequence[NDArray[Any]], form: _Form) -> tuple[float, float]:
    """The CPU seconds, and the answer. Answering is timed too, as a sketch may put work off until then."""
    (add, answer), seconds = contender(), 0.0
    for piece in pieces:
        batch = form(piece)
        began = time.process_time()
        add(batch)
        seconds += time.process_time() - began
    began = time.process_time()
    value = answer()
    return seconds + time.process_time() - began, value
