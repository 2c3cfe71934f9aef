"""Erased values: gone from every blob and answer, with every count and bound as true as before."""

import json
import random
import statistics
from collections import Counter

import pytest

from sketchcore.arrays import NO_INTS
from sketchcore.keys import Keys
from sketchcore.labels import Labels
from sketchcore.tombstones import MARK
from sketchstream_topologies.answers.answering import answer
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.decoding.values import KeyRule
from sketchstream_topologies.definition.joining import _spelled, keys_in
from sketchstream_topologies.state.blobs import expanded
from sketchstream_topologies.times.instants import format_instant
from tests.topologies import every_kind
from tests.topologies.partitions import (
    DAY,
    HOUR,
    MINUTE,
    START,
    Partitions,
    builtin,
    holds,
    topology_from,
    warning_codes,
)

GONE = "ann@example.org"
TOPOLOGY = """
stream = "s"
block = 256
fields = { user = { type = "key", required = true }, page = "key", place = "key", ms = "number" }
derived.visit = { join = ["page", "user"] }
derived.slow_user = { copy = "user", when = "ms > 500" }
groups.by = ["place", "slow_user"]
[sketches]
top = { kind = "misra-gries", of = "user", capacity = 64, grouped = true }
counts = { kind = "count-min", of = "user" }
users = { kind = "ultraloglog", of = "user", grouped = true }
top_visits = { kind = "misra-gries", of = "visit" }
visits = { kind = "ultraloglog", of = "visit" }
rows = { kind = "event-sample", size = 5000, strata = ["place"] }
journeys = { kind = "entity-sample", of = "user", size = 5000 }
"""


def events(count=1500, seed=0, start=START):
    chance = random.Random(seed)
    return [
        {
            "ts": start + number * 3 * HOUR // count - (number * 600 if number % 25 == 24 else 0),
            "user": GONE if chance.random() < 0.1 else f"u{chance.randrange(40)}",
            "page": chance.choice(["/", "/cart", "/pay"]),
            "place": chance.choice("abc"),
            "ms": chance.randrange(1000),
        }
        for number in range(count)
    ]


def blobs_with(partitions, text):
    partitions.checkpoint()
    return [name for store in partitions.stores for name, blob in store.items() if text.encode() in expanded(blob)]


def sql(partitions, text):
    topology = partitions.topology
    return answer(parse_question({"sql": text}, {topology.stream: topology}), partitions.session())


REQUESTS = [
    {"ask": "top", "of": "user", "k": 100},
    {"ask": "top", "of": "user", "by": "place"},
    {"ask": "top", "of": "visit", "k": 500},
    {"ask": "trending", "of": "user", "window": "2h", "until": "latest"},
    {"ask": "count", "by": "slow_user"},
    {"ask": "count", "by": ["user", "page"]},
    {"ask": "examples", "k": 1000},
    {"ask": "sessions", "of": "user", "by": "user"},
]


def answers(partitions):
    return [partitions.ask(**request) for request in REQUESTS]


def test_it_is_hidden_at_once_and_then_in_no_blob_and_does_not_come_back():
    sent, partitions = events(), Partitions(topology_from(TOPOLOGY), 2)
    partitions.spread(sent)
    assert all(GONE in json.dumps(each) for each in answers(partitions)[:3] + answers(partitions)[4:])
    assert {name.split("/")[0] for name in blobs_with(partitions, GONE)} == {"pane", "early", "tail", "held"}

    hidden = answers(partitions.forget("user", GONE))
    assert blobs_with(partitions, GONE)
    assert answers(partitions.sweep()) == hidden
    assert not blobs_with(partitions, GONE)
    sent += events(seed=1, start=START + 3 * HOUR)
    partitions.spread(sent[1500:])
    assert not blobs_with(partitions, GONE)
    text = json.dumps([*hidden, *answers(partitions)], ensure_ascii=False)
    assert GONE not in text and MARK not in text

    users = Counter(event["user"] for event in sent)
    assert partitions.ask("count")["value"] == len(sent) == sum(i["value"] for i in answers(partitions)[4]["items"])
    assert holds(partitions.ask("distinct", of="user"), len(users))
    del users[GONE]
    assert {item["key"]: item["value"] for item in partitions.ask("top", of="user", k=40)["items"]} == users
    assert partitions.ask("frequency", of="user", key=GONE)["value"] == 0
    assert partitions.ask("count", where={"slow_user": GONE})["value"] == 0
    assert "erased" in warning_codes(partitions.ask("distinct", of="visit"))


def test_an_agent_that_works_during_the_sweep_stores_the_same_bytes():
    early, late = (Partitions(topology_from(TOPOLOGY)).spread(events()).forget("user", GONE) for _ in range(2))
    more = events(seed=1, start=START + 3 * HOUR)
    early.sweep().spread(more).checkpoint()
    assert late.spread(more).sweep().stores == early.stores


def test_the_rest_of_the_persons_rows_leaves_the_samples():
    sent = [event | {"page": "/only-ann"} if event["user"] == GONE else event for event in events()]
    partitions = Partitions(topology_from(TOPOLOGY)).spread(sent).forget("user", GONE).sweep()
    assert not [name for name in blobs_with(partitions, "/only-ann") if name.startswith("pane/sample-")]
    found = partitions.ask("examples", where={"page": "/only-ann"})
    assert (found["items"], found["exact"], warning_codes(found)) == ([], False, {"erased"})


QUERIES = {
    "count(*)": len,
    "sum(ms)": sum,
    "-sum(ms - 500)": lambda ms: -sum(each - 500 for each in ms),
    "avg(ms)": statistics.mean,
    "stddev(ms)": statistics.stdev,
    "median(ms)": statistics.median,
    "quantile_disc(ms, 0.95)": lambda ms: sorted(ms)[-(-len(ms) * 95 // 100) - 1],
    "max(ms)": max,
    "count(*) FILTER (ms > 900) / count(*)": lambda ms: sum(each > 900 for each in ms) / len(ms),
}


@pytest.mark.parametrize("size", [5000, 300])
def test_bounds_hold_the_truth_with_the_erased_events_and_without(size):
    # The worst case: the erased events are all in one group, and the slowest by far.
    sent = [event | {"page": "/pay", "ms": 5000} if event["user"] == GONE else event for event in events()]
    topology = topology_from(TOPOLOGY, f"sketches.rows.size={size}", "sketches.rows.tier='1d'")
    partitions = Partitions(topology, 2).spread(sent).forget("user", GONE).sweep()
    found = sql(partitions, f"SELECT page, {', '.join(QUERIES)} FROM s GROUP BY page")
    assert not found["exact"] and "erased" in warning_codes(found)
    for (page, *_), lowers, uppers in zip(found["rows"], found["lower"], found["upper"], strict=True):
        for among in (sent, [event for event in sent if event["user"] != GONE]):
            ms = [event["ms"] for event in among if event["page"] == page]
            for (query, truth), lower, upper in zip(QUERIES.items(), lowers[1:], uppers[1:], strict=True):
                assert lower - 1e-6 <= truth(ms) <= upper + 1e-6, (page, query)


def test_only_the_times_and_strata_that_lost_rows_lose_exactness():
    sent = [event | {"user": "u0"} for event in events()]
    sent[700] |= {"user": GONE, "place": "a"}
    partitions = Partitions(topology_from(TOPOLOGY)).spread(sent).forget("user", GONE).sweep()
    assert partitions.ask("count", where={"page": "/", "place": "b"})["exact"]
    assert partitions.ask("count", where={"page": "/"}, until=format_instant(1000 * (START + HOUR)))["exact"]
    series = partitions.ask("count", filter="ms >= 0", every="1h")["series"]
    assert [point["upper"] - point["value"] for point in series if point["upper"] > point["value"]] == [1]
    # No estimator takes this, and it ran before the erasure.
    found = sql(partitions, "SELECT mode(page) FROM s")
    assert (found["exact"], found["upper"], warning_codes(found)) == (False, [[None]], {"erased"})


@pytest.mark.parametrize(("field", "value"), [("user", GONE), ("page", "/cart")])
def test_bounds_on_entities_hold(field, value):
    sent = events(300)
    partitions = Partitions(topology_from(TOPOLOGY)).spread(sent)
    requests = [
        {"ask": "funnel", "of": "user", "steps": ["page = '/'", "page = '/cart'"]},
        {"ask": "sessions", "of": "user", "gap": "20m"},
    ]
    funnel, sessions = (partitions.ask(**request) for request in requests)
    assert funnel["exact"] and sessions["exact"]
    partitions.forget(field, value).sweep()
    after = partitions.ask(**requests[0])
    assert all(holds(item, was["value"]) for item, was in zip(after["items"], funnel["items"], strict=True))
    assert holds(partitions.ask(**requests[1]), sessions["value"])


@pytest.mark.parametrize("field", ["item", "buyer", "shop"])
def test_no_kind_of_sketch_keeps_a_value(field):
    sent = [event | {field: GONE} if event["serial"] % 3 else event for event in every_kind.orders(1200)]
    partitions = Partitions(topology_from(every_kind.TOPOLOGY, "block=512")).spread(sent)
    assert blobs_with(partitions, GONE)
    assert not blobs_with(partitions.forget(field, GONE).sweep(), GONE)
    text = json.dumps([partitions.request(**request) for request in every_kind.REQUESTS], ensure_ascii=False)
    assert GONE not in text and MARK not in text


def test_latest_values():
    text = """
    stream = "levels"
    block = 16
    model = "time-series"
    fields = { tank = "key", litres = "number" }
    sketches.latest = { kind = "latest-values", of = "tank", weight = "litres" }
    """
    sent = [{"ts": START, "tank": tank, "litres": n} for n in range(10) for tank in ("a", "b", GONE)]
    partitions = Partitions(topology_from(text, "fields.litres={ type = 'number', decimals = 0 }")).spread(sent)
    assert not blobs_with(partitions.forget("tank", GONE).sweep(), GONE)
    assert [item["key"] for item in partitions.ask("top", k=2)["items"]] == ["a", "b"]


def test_the_words_that_are_listed_go_with_their_query():
    queries = ["flu symptoms", "annsmith flu", "weather"]
    sent = [{"ts": START + n, "query": queries[n % 3]} for n in range(600)]
    partitions = Partitions(builtin("search-query", "block=256")).spread(sent)
    partitions.forget("query", "annsmith flu", words=["annsmith"]).sweep()
    assert not blobs_with(partitions.spread(sent), "annsmith")
    assert {item["key"] for item in partitions.ask("top", of="term")["items"]} == {"flu", "symptoms", "weather"}


def test_a_meters_readings_still_count_once():
    sent = [
        {"ts": START + step * 30 * MINUTE, "meter_id": meter, "kwh": 1 + 20 * (step == 500)}
        for step in range(12 * 48)
        for meter in ("m1", GONE)
    ]
    partitions = Partitions(builtin("smart-meter", "block=256", "meters.keep=9d")).spread(sent)
    assert {name.split("/")[0] for name in blobs_with(partitions, GONE)} == {"pane", "tail", "readings", "meters"}
    before = partitions.ask("load")["kwh"]
    partitions.forget("meter_id", GONE).sweep().spread(sent[-2 * DAY // HOUR :])
    assert not blobs_with(partitions, GONE)
    assert partitions.ask("load")["kwh"] == before == sum(event["kwh"] for event in sent)
    assert partitions.ask("load", key=GONE, window="1d", until="latest")["kwh"] == 0
    table = sql(partitions, f"SELECT DISTINCT meter_id FROM smart_meter WHERE ts >= to_timestamp({START + 11 * DAY})")
    assert sorted(table["rows"], key=str) == [["m1"], [None]] and not table["exact"]
    assert MARK not in json.dumps([partitions.ask("anomalies"), partitions.ask("top")], ensure_ascii=False)


def test_a_joined_key_is_split_into_the_keys_that_it_was_made_of():
    chance = random.Random(0)
    for _ in range(20_000):
        separator = chance.choice(["-", " -> ", "--", '"'])
        keys = ["".join(chance.choices('a-" >\\', k=chance.randint(1, 4))) for _ in range(chance.randint(2, 3))]
        assert keys_in(_spelled(keys, separator), separator, len(keys)) == keys


def test_a_value_that_was_stored_with_padding_goes_too(monkeypatch):
    partitions, spellings = Partitions(topology_from(TOPOLOGY)), [f" {GONE}", f"{GONE}\t", f"{GONE}\u00a0", "zoë "]
    with monkeypatch.context() as release:
        # Release 0.1.0 took a key as it came.
        release.setattr(KeyRule, "read", lambda _, values: (Keys.of_labels(Labels.of_texts(list(values))), NO_INTS))
        partitions.add([each | {"user": spellings[number % 4]} for number, each in enumerate(events(600))])
    assert blobs_with(partitions, f"{GONE}\t")
    partitions.forget("user", GONE)
    partitions.sweep()
    assert blobs_with(partitions, GONE) == []
    assert [(item["key"], item["value"]) for item in partitions.ask("top", of="user")["items"]] == [("zoë ", 150)]
