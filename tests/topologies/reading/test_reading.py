"""Reading and merging: the caches never change an answer, work is done once, and a partition that moves is no error."""

import json
from collections import Counter

import numpy as np
import pytest

from sketchcore import DamagedError
from sketchstream_topologies.answers.answering import answer
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.reading.spans import Caches
from sketchstream_topologies.reading.stores import MemoryStore
from sketchstream_topologies.state.cache import footprint
from sketchstream_topologies.state.sketch_inputs import SketchInputs
from sketchstream_topologies.stream_types import stream_reader
from tests.topologies.partitions import DAY, HOUR, MINUTE, NOW, START, Partitions, builtin, holds, topology_from

CLICKS = """
stream = "clicks"
fields = { user = "key", url = "key", country = "key", ms = "number" }
groups = { by = "country", max_groups = 4 }
[sketches]
users = { kind = "ultraloglog", of = "user", error = 0.05, grouped = true }
urls = { kind = "misra-gries", of = "url", capacity = 16, grouped = true }
times = { kind = "ddsketch", of = "ms", grouped = true }
sums = { kind = "summary", of = "ms", grouped = true }
depths = { kind = "equi-depth-histogram", of = "ms" }
"""
ASKS = [
    {"ask": "count"},
    {"ask": "distinct", "of": "user"},
    {"ask": "top", "of": "url"},
    {"ask": "quantile", "of": "ms", "q": 0.9},
    {"ask": "variance", "of": "ms"},
]


def clicks(seed, start, seconds, count, astray=0.0):
    random = np.random.default_rng(seed)
    times = (
        start
        + np.arange(count) * seconds // count
        + (random.random(count) < astray) * random.integers(-HOUR, 3 * HOUR, count)
    )
    columns = times, random.integers(3000, size=count), random.zipf(1.3, count) % 500, random.zipf(2, count) % 7
    return [
        {"ts": ts, "user": f"v{user}", "url": f"/{url}", "country": f"C{country}", "ms": user % 97}
        for ts, user, url, country in zip(*(column.tolist() for column in columns), strict=True)
    ]


class WatchedStore(MemoryStore):
    """Notes each round trip, and lets a test act just before one that fetches blobs."""

    def __init__(self, stream):
        super().__init__(stream.stores)
        self.trips, self.reread, self.before_fetch = [], [], lambda wanted: None

    def checkpoints(self, partitions):
        self.reread += partitions
        return super().checkpoints(partitions)

    def blobs(self, wanted):
        self.before_fetch(wanted)
        self.trips.append([(number, name) for number, names in wanted.items() for name in names])
        return super().blobs(wanted)


class Worker:
    def __init__(self, stream, cache_bytes=30_000_000):
        self._stream, self.store = stream, WatchedStore(stream)
        self._reader = stream_reader(stream.topology, self.store, Caches.within(cache_bytes))

    def ask(self, **request):
        """Afterwards the store has the round trips of this answer alone."""
        self._stream.checkpoint()
        checkpoints = self.store.checkpoints(range(len(self._stream.stores)))
        self.store.trips, self.store.reread, topology = [], [], self._stream.topology
        question = parse_question({"stream": topology.stream} | request, {topology.stream: topology})
        return json.loads(json.dumps(answer(question, self._reader.open(checkpoints, NOW, None))))

    def fetched(self):
        return [place for trip in self.store.trips for place in trip]


@pytest.mark.parametrize(("partitions", "block", "count"), [(20, 64, 400), (2, 4500, 1500)])
def test_a_worker_that_has_followed_the_stream_answers_as_a_new_one_with_no_cache(partitions, block, count):
    stream, random = Partitions(topology_from(CLICKS, f"block={block}"), partitions), np.random.default_rng(0)
    follower, events = Worker(stream), []
    for step in range(14):
        # Every other step adds so little that cached merges are resumed.
        added = clicks(step, START + step // 2 * 25 * MINUTE, 25 * MINUTE, 9 if step % 2 else count * 2, astray=0.03)
        events += added
        stream.spread(added)
        for ask in [*ASKS, {"ask": "histogram", "of": "ms"}]:
            groups = [{}, {"by": "country"}, {"where": {"country": ["C1", "C5"]}}][
                0 if ask["ask"] == "histogram" else step // 2 % 3
            ]
            request = ask | groups | {"from": START + (3 + step // 4) * MINUTE, "until": START + 2 * HOUR + 10 * MINUTE}
            found = follower.ask(**request)
            if random.random() < 0.5:
                assert found == Worker(stream, 0).ask(**request), request
            if ask["ask"] == "count" and not groups:
                assert holds(found, sum(request["from"] <= event["ts"] < request["until"] for event in events))


def test_only_new_rows_are_read_and_sketched(monkeypatch):
    stream = Partitions(topology_from(CLICKS, "block=5000"), 3).spread(clicks(0, START, 2 * HOUR, 3 * 9500))
    worker, request = Worker(stream), {"ask": "top", "of": "url", "from": START + 3 * MINUTE, "until": START + DAY}
    total = worker.ask(**request)["total"]
    assert len(worker.store.trips) <= 3

    sketched, batch = [], SketchInputs.batch
    monkeypatch.setattr(
        SketchInputs,
        "batch",
        lambda inputs, kept, low, high, groups: sketched.append(high - low) or batch(inputs, kept, low, high, groups),
    )
    assert (worker.ask(**request)["total"], worker.fetched(), sketched) == (total, [], [])
    stream.add(clicks(1, START + 2 * HOUR, MINUTE, 7), 1)
    assert (worker.ask(**request)["total"], worker.fetched(), sketched) == (total + 7, [(1, "tail/9096-9507")], [7])
    # The window slides on, and only the panes at its start are merged again.
    worker.ask(**request | {"from": START + 4 * MINUTE})
    assert (worker.fetched(), sum(sketched)) == ([], 7 + 7)


def test_a_fold_has_only_its_own_group_of_partitions_read_again():
    stream = Partitions(topology_from(CLICKS, "block=128"), 40).spread(clicks(0, START, 50 * MINUTE, 40 * 140))
    worker, request = Worker(stream), {"ask": "distinct", "of": "user", "from": START, "until": START + HOUR}
    worker.ask(**request)
    stream.add(clicks(1, START + 50 * MINUTE, 5 * MINUTE, 128), 20)
    worker.ask(**request)
    assert 20 in {number for number, _ in worker.fetched()} <= set(range(16, 32))


@pytest.mark.parametrize("ask", ASKS[1:3])
@pytest.mark.parametrize("cache_bytes", [0, 30_000_000])
def test_a_partition_that_moves_while_it_is_read_is_read_again_alone(ask, cache_bytes):
    stream = Partitions(topology_from(CLICKS, "block=64"), 5).spread(clicks(0, START, 20 * MINUTE, 1000))
    worker, folds = Worker(stream, cache_bytes), iter(range(12))

    def fold_again(wanted):
        if 3 in wanted and (seed := next(folds, None)) is not None:
            stream.add(clicks(seed, START + 10 * MINUTE, 10 * MINUTE, 70), 3)
            stream.checkpoint()

    worker.store.before_fetch = fold_again
    found = worker.ask(**ask)
    assert (found["events"], set(worker.store.reread)) == (1000 + 12 * 70, {3})
    assert found == Worker(stream).ask(**ask)
    assert max(Counter(place for place in worker.fetched() if place[0] != 3).values()) == 1


def test_a_partition_that_folds_between_planning_and_reading_is_counted_once():
    stream = Partitions(topology_from(CLICKS, "block=64"), 2).spread(clicks(0, START, 20 * MINUTE, 1000))
    worker = Worker(stream)
    worker.ask(ask="count")

    def fold(wanted):
        worker.store.before_fetch = lambda wanted: None
        stream.add(clicks(1, START + 19 * MINUTE, 5 * MINUTE, 200), 1)
        stream.checkpoint()

    worker.store.before_fetch = fold
    found = worker.ask(ask="count", of="ms", until=START + DAY)
    assert (found["value"], found["events"], found["until"]) == (1200, 1200, "2026-01-01T00:24:00Z")


def test_panes_that_expire_while_they_are_read_have_the_answer_planned_again():
    stream = Partitions(topology_from(CLICKS, "block=64")).spread(clicks(0, START, HOUR, 640))
    worker = Worker(stream)
    worker.ask(ask="count")

    def two_days_on(wanted):
        worker.store.before_fetch = lambda wanted: None
        stream.spread(clicks(1, START + HOUR, 2 * DAY, 6400)).checkpoint()

    worker.store.before_fetch = two_days_on
    found = worker.ask(**{"ask": "count", "of": "ms", "from": START + MINUTE, "until": START + 5 * MINUTE})
    assert (found["value"], [warning["code"] for warning in found["warnings"]]) == (640, ["range_widened"])


def test_meters_whose_pages_are_replaced_while_they_are_read():
    def day(number, kwh):
        return [
            {"meter_id": f"m{m}", "ts": START + number * DAY + n * 1800, "kwh": kwh}
            for n in range(48)
            for m in range(4)
        ]

    stream = Partitions(builtin("smart-meter", "block=64")).spread(day(0, 1) + day(1, 1))
    for members, kwh in ({}, 2), ({"key": "m1"}, 3):
        worker = Worker(stream)
        worker.ask(ask="status")

        def correct(wanted, worker=worker, kwh=kwh):
            worker.store.before_fetch = lambda wanted: None
            stream.spread(day(0, kwh)).checkpoint()

        worker.store.before_fetch = correct
        assert worker.ask(ask="load", **members)["kwh"] == (1 if members else 4) * 48 * (kwh + 1)


def test_one_meters_load_while_its_pages_expire_into_panes():
    def days(first, stop):
        steps = range(48 * first, 48 * stop)
        return [{"meter_id": f"m{m}", "ts": START + step * 1800, "kwh": 1} for step in steps for m in range(4)]

    stream = Partitions(builtin("smart-meter", "block=64", "meters.keep=2d")).spread(days(0, 3))
    worker = Worker(stream)
    worker.ask(ask="status")

    def two_days_on(wanted):
        worker.store.before_fetch = lambda wanted: None
        stream.spread(days(3, 5)).checkpoint()

    worker.store.before_fetch = two_days_on
    assert worker.ask(**{"ask": "load", "key": "m1", "from": START, "until": START + 3 * DAY})["kwh"] == 3 * 48


@pytest.mark.parametrize("lost", ["head/", "tail/", "pane/totals"])
def test_a_blob_that_is_gone_from_a_checkpoint_that_has_not_moved_is_damage(lost):
    stream = Partitions(topology_from(CLICKS, "block=64"), 2).spread(clicks(0, START, MINUTE, 200))
    stream.checkpoint()
    for name in [name for name in stream.stores[1] if name.startswith(lost)]:
        del stream.stores[1][name]
    with pytest.raises(DamagedError, match=f"partition 1 lacks {lost}"):
        Worker(stream).ask(**ASKS[1])


def test_a_footprint_counts_arrays_and_bytes_wherever_they_lie():
    nested = {"rows": [np.zeros(10_000), (b"x" * 20_000,)], "many": [np.zeros(1000) for _ in range(100)]}
    assert 900_000 < footprint(nested) < 920_000
