"""Keeps the bytes of every sketch, while small and once it has outgrown that, with exact truths and its answers."""

import json
import random
import statistics
from collections import Counter
from pathlib import Path

import sketchcore as core
from tests.stored.fixtures import answer_of
from tests.topologies.every_kind import CONFIDENCE, quantile

_SIZES = {"small": 12, "large": 6000}


def _keyed(count):
    draw = random.Random(count)
    # Keys of all three types, since each is hashed in its own way.
    keys = ["é", 7, b"\xff", *(f"k{int(4000 ** draw.random())}" for _ in range(count - 3))]
    seen, visitors = Counter(keys), [f"v{draw.randrange(900)}" for _ in keys]
    distinct = [("estimate", [CONFIDENCE], len(seen))]
    likely = [("frequency", [key, CONFIDENCE], seen[key]) for key in ("é", 7, "k1")]
    certain = [("frequency", [key], seen[key]) for key in ("é", 7, "k1")]
    squares = sum(times**2 for times in seen.values())
    for sketch, calls in [
        (core.UltraLogLog(0.05), distinct),
        (core.FlajoletMartin(0.1), distinct),
        (core.MinHashFM(), distinct),
        (core.MinHashFMPlus(0.4), distinct),
        (core.MinHashFMPlusPlus(0.5, 0.2), distinct),
        (core.KMinimumValues(0.06, seed=3), distinct),
        (core.DistinctSample(0.07), [*distinct, ("singletons", [CONFIDENCE], list(seen.values()).count(1))]),
        (core.MisraGries(32), [*certain, ("top", [3], None)]),
        (core.CountMinHeap(0.05, 0.02), [*likely, ("top", [3], None)]),
        (core.CountMin(0.04), likely),
        (core.CountMinMedian(0.04), likely),
        (core.CountSketch(0.2, 0.2), likely),
        (core.AMS(0.25), [("estimate", [CONFIDENCE], squares)]),
        (core.FrequencyMoments(0.25), [("moment", [2, CONFIDENCE], squares), ("total", None, count)]),
    ]:
        sketch.update(keys)
        yield sketch, calls

    pairs = core.DistinctTop(0.05)
    pairs.update(keys, distinct=visitors)
    of_k1 = {visitor for key, visitor in zip(keys, visitors, strict=True) if key == "k1"}
    yield pairs, [("frequency", ["k1", CONFIDENCE], len(of_k1)), ("top", [2], None)]
    latest = core.LatestValues(32)
    latest.update(keys, list(range(count)), positions=list(range(count)))
    yield latest, [("frequency", [keys[-1]], count - 1), ("top", [2], None)]
    for sample in (core.ReservoirSample(10), core.WeightedSample(10), core.PrioritySample(10, 100)):
        sample.update(visitors, ids=list(range(count)))
        yield sample, [("sample", [], None)]


def _numeric(count):
    draw = random.Random(count)
    numbers = [draw.randrange(-20, 400) / 4 for _ in range(count)]
    whole = [int(4 * number) for number in numbers]
    in_range = [("range_count", [10, 30], sum(10 <= number <= 30 for number in numbers))]
    moments = [("sum", None, sum(numbers)), ("variance", None, statistics.pvariance(numbers))]
    events = [("estimate", [CONFIDENCE], count)]
    for sketch, items, calls in [
        (core.Summary(), numbers, moments),
        (core.DDSketch(max_buckets=256), numbers, [("quantile", [q], quantile(numbers, q)) for q in (0.01, 0.9)]),
        (core.DyadicCountMin(0.2, bits=9, low=-20), whole, [("quantile", [0.5], quantile(whole, 0.5))]),
        (core.EquiWidthHistogram(0, 100, 20), numbers, in_range),
        (core.EquiDepthHistogram(5, error=0.05), numbers, in_range),
        (core.VOptimalHistogram(0, 100, 4, cells=50), numbers, [*in_range, ("buckets", [], None)]),
        (
            core.MultiDimensionalHistogram([(0, 100, 5), (0, 400, 4)]),
            list(zip(numbers, whole, strict=True)),
            [("range_count", [[[10, 30], [0, 400]]], in_range[0][2])],
        ),
        (core.LastWindow(10), numbers, [("quantile", [0.5], quantile(numbers[-10:], 0.5))]),
        (core.TumblingWindow(7), numbers, [("quantile", [0.5], None), ("count", None, count % 7)]),
        (core.HaarWavelet(16), numbers, [("range_sum", [], sum(numbers)), ("point", [5], numbers[5])]),
        (core.PowerSums(), [n for n in range(1, count + 1) if n != 7], [("missing", [], None), ("max", None, count)]),
        (core.Morris(), [1] * count, events),
        (core.MorrisPlus(0.3), [1] * count, events),
        (core.MorrisPlusPlus(0.3), [1] * count, events),
    ]:
        sketch.update(items)
        yield sketch, calls


def _rows(count):
    draw = random.Random(count)
    rows = [
        {"user": f"u{draw.randrange(900)}", "kind": "page" if n % 9 else "é", "ms": draw.randrange(400) / 4}
        for n in range(count)
    ]
    events, entities = core.EventSample(48, strata=["kind"]), core.EntitySample("user", 48)
    events.update(rows, ids=list(range(count)))
    entities.update(rows)
    yield events, [("count", None, count), ("rows", [], None)]
    yield entities, [("count", None, count), ("rate", None, None), ("rows", [], None)]


def write_sketches(folder: Path):
    (folder / "sketches").mkdir()
    lines = []
    for size, count in _SIZES.items():
        for sketch, calls in (*_keyed(count), *_numeric(count), *_rows(count)):
            name = f"{sketch.kind}.{size}.msgpack"
            (folder / "sketches" / name).write_bytes(sketch.to_bytes())
            line = {"file": name, "class": type(sketch).__name__, "calls": []}
            for member, arguments, truth in calls:
                answer = answer_of(sketch, member, arguments)
                line["calls"].append({"member": member, "arguments": arguments, "truth": truth, "answer": answer})
            lines.append(json.dumps(line, ensure_ascii=False) + "\n")
    (folder / "sketches.jsonl").write_text("".join(lines))
