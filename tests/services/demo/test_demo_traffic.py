"""The demo's traffic and truth, against the built-in topologies in this process."""

import json
import pickle
from collections import Counter

import numpy as np
import pytest

from sketchstream.cli.flags.settings import read_topologies
from sketchstream.demo.comparison import WrongAnswerError, compare_top, compare_value
from sketchstream.demo.traffic.feeds import Batch, feeds
from sketchstream.demo.traffic.searches import RISING_QUERY
from sketchstream.demo.truth import EventTruth, MeterTruth
from sketchstream_topologies.in_memory import InMemoryStream
from sketchstream_topologies.ingest.decoder import Decoder

START = 1_767_225_600 + 45_000
RANGE = {"from": "2026-01-01T00:00:00Z", "until": "2026-01-01T01:00:00Z"}


@pytest.fixture(scope="module")
def first():
    return {feed.stream: feed.batch(START) for feed in feeds(START)}


def counted(batch):
    """A function that asks a stream which has had the batch."""
    topology = read_topologies((), ())[batch.stream]
    values = [json.dumps(event).encode() for event in batch.events] + batch.malformed
    stream = InMemoryStream(topology)
    stream.add(Decoder(topology).decode(values, np.full(len(values), 1000 * START)))
    return lambda ask, **members: stream.ask({"stream": batch.stream, "ask": ask, **members}, 1000 * START)


def test_the_seed_decides_the_events_and_the_batching_does_not(first):
    for again, other in zip(feeds(START), feeds(START, seed=2), strict=True):
        whole = first[again.stream]
        parts = [again.batch(whole.until - 300), again.batch(whole.until)]
        assert all(part.events for part in parts)
        assert parts[0].events + parts[1].events == whole.events
        assert parts[0].malformed + parts[1].malformed == whole.malformed
        assert other.batch(START).events[:10] != whole.events[:10]


@pytest.mark.parametrize("stream", ["clickstream", "search-query", "smart-meter"])
def test_only_the_malformed_events_are_rejected(first, stream):
    batch = first[stream]
    status = counted(batch)("status")
    assert status["rejected"] == len(batch.malformed) > 0
    assert status["accepted"] + status["duplicates"] + status["corrections"] == len(batch.events)
    assert status["invalid_values"] == {}
    times = [event["ts"] for event in batch.events]
    assert times != sorted(times)


def test_meters_repeat_correct_export_and_have_registers(first):
    batch = first["smart-meter"]
    ask, truth = counted(batch), MeterTruth(keep=10**7)
    truth.add(batch)
    sent = Counter(json.dumps(event) for event in batch.events)
    cells = {(event["meter_id"], event["ts"]) for event in batch.events}
    status, load = ask("status"), ask("load", until="latest")
    assert status["duplicates"] == len(batch.events) - len(sent) > 0
    assert status["corrections"] == len(sent) - len(cells) > 0
    assert any("register_kwh" in event for event in batch.events)
    assert load["export_kwh"] > 0
    assert load["import_kwh"] == pytest.approx(sum(truth.imported_kwh(0, START).values()))


def test_one_query_takes_off(first):
    def share(events):
        return sum(event["query"] == RISING_QUERY for event in events) / len(events)

    feed = feeds(START)[1]
    while feed.history_sent < 1:
        feed.batch(START)
    assert share(first["search-query"].events) < 0.001
    assert share(feed.batch(START + 60).events) > 0.1


def test_the_truth_of_a_few_searches():
    truth = EventTruth(("query", "results"), keep=3600)
    typed = [(0, "Tent ", 1), (59, "tent", 2), (60, "a  MUG", 3), (61, "a mug", 4), (120, "rug", 5)]
    events = [{"ts": 1000 * time, "query": query, "results": results} for time, query, results in typed]
    truth.add(Batch("search-query", "user_id", 180, events, []))
    assert (truth.count(0, 120), truth.distinct("query", 0, 180)) == (4, 3)
    assert truth.weights("query", 0, 120) == {"tent": 2, "a mug": 2}
    assert [truth.quantile("results", q, 0, 180) for q in (0.2, 0.5, 0.99)] == [1, 3, 5]


def test_the_truth_does_not_grow_on_a_long_run():
    events, meters, sizes = EventTruth(("url",), keep=7200), MeterTruth(keep=7200), []
    for time in range(START, START + 200 * 1800, 1800):
        event = {"ts": 1000 * time, "url": f"/{time}", "meter_id": "m", "register_kwh": time / 1000}
        for truth in (events, meters):
            truth.add(Batch("", "", time, [event], []))
        sizes.append((len(events._minutes), len(pickle.dumps(meters))))
    assert sizes[-1] == sizes[20]


def test_only_an_answer_marked_exact_must_equal_the_truth():
    answer = {"value": 10, "lower": 9, "upper": 11, "exact": False, **RANGE}
    assert [compare_value("n", answer, truth)[0].inside for truth in (8, 9, 11, 12)] == [False, True, True, False]
    with pytest.raises(WrongAnswerError, match="said 10, and the truth is 11"):
        compare_value("n", answer | {"exact": True}, 11)

    top = {"items": [{"key": "b", "value": 5, "lower": 5, "upper": 5}], "exact": True, **RANGE}
    assert compare_top("top {}", top, {"a": 4, "b": 5}, 1)[0].label == "top b"
    for weights in ({"a": 6, "b": 5}, {"b": 6}):
        with pytest.raises(WrongAnswerError):
            compare_top("top {}", top, weights, 1)
