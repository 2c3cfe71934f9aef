"""What a worker keeps between answers saves work, and never changes an answer."""

from collections import Counter

import numpy as np
import pytest

from sketchstream_topologies.state import bundles
from sketchstream_topologies.state.cache import Cache, footprint
from sketchstream_topologies.state.shelf import Shelf
from tests.topologies.partitions import HOUR, MINUTE, START, Partitions, Store, builtin, holds

ASKS = [
    {"ask": "distinct", "of": "visitor_id"},
    {"ask": "top", "of": "url"},
    {"ask": "quantile", "of": "latency_ms", "q": 0.9},
    {"ask": "variance", "of": "latency_ms"},
]


def clicks(seed, start, seconds, count):
    random = np.random.default_rng(seed)
    return [
        {
            "ts": start + number * seconds // count,
            "visitor_id": f"v{random.integers(3000)}",
            "url": f"/{random.zipf(1.3)}",
            "country": f"C{random.zipf(2) % 7}",
            "latency_ms": round(random.lognormal(4, 1), 1),
        }
        for number in range(count)
    ]


@pytest.fixture
def stream():
    topology = builtin("clickstream", "block=128", "groups.max_groups=4")
    return Partitions(topology, 2).spread(clicks(0, START, HOUR - MINUTE, 6000))


def test_bundled_panes_give_the_answers_of_single_ones(stream, monkeypatch):
    requests = [ask | by | {"from_": START + 3 * MINUTE} for ask in ASKS for by in ({}, {"by": "country"})]
    with_bundles = [stream.ask(**request) for request in requests]
    monkeypatch.setattr(bundles, "_WORTH_BUNDLING", 10**9)
    assert [stream.ask(**request) for request in requests] == with_bundles


def test_a_bundle_is_merged_once_and_again_after_late_events(stream, monkeypatch):
    merged = []
    merge = bundles.Bundle._merged_table
    monkeypatch.setattr(bundles.Bundle, "_merged_table", lambda *given: merged.append(1) or merge(*given))
    events = clicks(0, START, HOUR - MINUTE, 6000)
    late = [{"ts": START + 20 * MINUTE, "url": "/1"}] * 512
    # They reach their own bundle, and push out of the tail the rows of the newest.
    for added, merges in (([], 8), ([], 0), (late, 2)):
        merged.clear()
        events += added
        first = stream.spread(added).ask("top", of="url", from_=START + 3 * MINUTE)["items"][0]
        truth = Counter(event["url"] for event in events if event["ts"] >= START + 3 * MINUTE)
        assert (first["key"], holds(first, truth["/1"]), len(merged)) == ("/1", True, merges)


def test_blobs_that_checkpoints_replace_push_nothing_else_out():
    store, parsed = Store(pane=b"p" * 5000), []
    shelf = Shelf(store, Cache(30_000))

    def parse(blob):
        parsed.append(blob[:1])
        return blob

    shelf.load("pane", parse)
    for number in range(100):
        store[f"tail/{number}"] = store[f"tail/{number + 1}"] = b"t" * 5000
        shelf.load_latest("tail", [f"tail/{number}", f"tail/{number + 1}"], parse)
        assert shelf.remember("feed", lambda number=number: [number] * 100, version=number)[0] == number
    shelf.load("pane", parse)
    assert Counter(parsed) == {b"p": 1, b"t": 101}


def test_a_footprint_counts_arrays_and_bytes_wherever_they_lie():
    nested = {"rows": [np.zeros(10_000), (b"x" * 20_000,)], "many": [np.zeros(1000) for _ in range(100)]}
    assert 900_000 < footprint(nested) < 920_000
