"""Backfills beside a topic's partitions: what they add to answers, and how they expire and follow a topology."""

import random
from collections import Counter

import pytest

from sketchstream_topologies.errors import StateMismatchError
from sketchstream_topologies.ingest import backfill as module
from sketchstream_topologies.state.changes import Changes
from sketchstream_topologies.state.progress import PROGRESS, backfill_number
from sketchstream_topologies.times.grid import BEGINNING
from tests.topologies.backfills import WithBackfills
from tests.topologies.partitions import (
    DAY,
    HOUR,
    MINUTE,
    START,
    holds,
    topology_from,
    warning_codes,
)

TOPOLOGY = """
stream = "s"
block = 64
fields = { ts = { type = "time" }, user = "key", place = "key", ms = "number" }
tiers = [{ pane = "1m", keep = "2h" }, { pane = "1h", keep = "2d" }, { pane = "1d", keep = "30d" }]
groups.by = "place"
[sketches]
top = { kind = "misra-gries", of = "user", capacity = 16, grouped = true }
total = { kind = "summary", of = "ms" }
last = { kind = "last-window", of = "ms", w = 5 }
rows = { kind = "event-sample", size = 200, keep = { 1m = "1h", 1h = "1d", 1d = "20d" } }
"""


def backfilled(*settings):
    return WithBackfills(topology_from(TOPOLOGY, *settings))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(module, "_BLOCK", 500)


def events(start, seconds, count, seed=0):
    chance = random.Random(seed)
    return [
        {
            "ts": start + number * seconds // count,
            "user": f"u{int(chance.paretovariate(0.7))}",
            "place": chance.choice("abc"),
            "ms": chance.randrange(1000),
        }
        for number in range(count)
    ]


@pytest.mark.parametrize("order", ["forwards", "backwards", "shuffled"])
def test_answers_are_of_the_topic_and_the_backfills_together_in_any_order_of_time(order):
    old, older = events(START, 5 * DAY, 3000), events(START - 3 * DAY, 3 * DAY, 700, 1)
    live = events(START + 5 * DAY, HOUR, 300, 2)
    stream = backfilled().spread(live)
    stream.backfill("old", {"forwards": old, "backwards": old[::-1]}.get(order) or random.Random(0).sample(old, 3000))
    stream.backfill("older", older)

    for start, end in [
        (-3 * DAY, 6 * DAY),
        (DAY, 2 * DAY),
        (4 * DAY + HOUR, 5 * DAY + 7 * MINUTE),
        (5 * DAY - 90 * MINUTE, 5 * DAY),
    ]:
        inside, range_ = (
            [e for e in old + older + live if start <= e["ts"] - START < end],
            {"from_": START + start, "until": START + end},
        )
        count = stream.ask("count", by="place", **range_)
        assert {item["key"]: item["value"] for item in count["items"]} == Counter(e["place"] for e in inside)
        assert (count["exact"], count["complete"], count["warnings"]) == (True, True, [])
        assert stream.ask("sum", sketch="total", **range_)["value"] == sum(e["ms"] for e in inside)
        users = Counter(e["user"] for e in inside)
        assert all(holds(item, users[item["key"]]) for item in stream.ask("top", of="user", k=5, **range_)["items"])
        assert holds(
            stream.ask("count", filter="ms < 300", confidence=0.999, **range_), sum(e["ms"] < 300 for e in inside)
        )


def test_a_stray_time_far_ahead_does_not_expire_the_rest():
    stream, rows = backfilled(), events(START, HOUR, 400)
    stream.backfill("b", [rows[0] | {"ts": START + 900 * DAY}, *rows])
    minute = stream.ask("count", from_=START, until=START + 9 * MINUTE)
    assert (minute["value"], minute["warnings"]) == (60, [])
    assert stream.ask("count")["value"] == 401


def test_it_expires_into_what_it_would_have_been_built_as_later():
    rows, stream = events(START, 3 * DAY, 1500), backfilled()
    store = stream.backfill("b", rows)
    assert not stream.update(store, 1000 * (START + 3 * DAY - MINUTE))

    def panes(blobs):
        return sorted((*name.split("/")[:4], name.split("/")[5]) for name in blobs if name.startswith("pane/"))

    for days in (3.5, 6, 22, 40):
        time = int(1000 * (START + days * DAY))
        assert stream.update(store, time)
        assert not stream.update(store, time)
        assert panes(store) == panes(backfilled().backfill("b", rows, time))
        assert stream.ask("sum", sketch="total")["value"] == sum(row["ms"] for row in rows)
    assert sum(name.startswith("head/") for name in store) == 1
    assert not any(b"u1" in blob for name, blob in store.items() if "sample" in name)


def test_it_follows_a_changed_topology_or_says_how_to_take_it_out():
    store = backfilled().backfill("b", events(START, HOUR, 100))
    stream = backfilled(
        'sketches.users={ kind = "ultraloglog", of = "user" }', "sketches.last=false", 'dropped=["last"]'
    )
    stream.backfills[backfill_number("b")] = store
    assert "the backfill b" in stream.request("distinct", of="user")["error"]["message"]
    assert stream.update(store, BEGINNING)
    assert not any(name.endswith("/last") for name in store)
    assert "started_later" in warning_codes(stream.ask("distinct", of="user"))
    with pytest.raises(StateMismatchError, match="backfill s --remove b"):
        backfilled("sketches.top.capacity=17").update(store, BEGINNING)


def test_the_last_values_are_the_topics_wherever_it_has_any():
    old, live = events(START, HOUR, 50), events(START + HOUR, HOUR, 50, 1)
    stream = backfilled().spread(live)
    stream.backfill("old", old)
    stream.backfill("older", events(START - HOUR, HOUR, 50, 2))
    assert stream.ask("sum", sketch="last")["value"] == sum(e["ms"] for e in live[-5:])
    assert stream.ask("sum", sketch="last", until=START + HOUR)["value"] == sum(e["ms"] for e in old[-5:])


def test_it_fills_a_gap_only_as_far_as_it_reaches():
    stream = backfilled()
    stream.add(events(START, HOUR, 60))
    stream.states[0].note_gap("deleted", 120)
    stream.add(events(START + 3 * HOUR, HOUR, 60))
    stream.backfill("first", events(START + HOUR, HOUR, 60))
    assert warning_codes(stream.ask("count")) == {"gap"}
    assert stream.ask("count", from_=START, until=START + 2 * HOUR)["complete"]
    assert not stream.ask("count", from_=START + 2 * HOUR, until=START + 2 * HOUR + MINUTE)["complete"]
    stream.backfill("second", events(START + 2 * HOUR, HOUR, 60))
    whole = stream.ask("count")
    assert (whole["value"], whole["complete"], whole["warnings"]) == (240, True, [])


@pytest.mark.parametrize(("hours_before", "warnings"), [(1, set()), (3, {"gap"}), (-5, {"history_begins"})])
def test_all_time_begins_with_a_backfill_of_what_the_topic_had_lost(hours_before, warnings):
    stream = backfilled()
    stream.states[0].note_gap("deleted", 1000)
    stream.add(events(START, HOUR, 60))
    stream.backfill("b", events(START - hours_before * HOUR, HOUR, 60))
    assert warning_codes(stream.ask("count")) == warnings
    assert "gap" in warning_codes(stream.ask("count", from_=START - DAY, until=START + DAY))


@pytest.mark.parametrize(
    ("settings", "started", "dropped"),
    [
        ([], set(), set()),
        (["sketches.rows.size=300"], set(), set()),
        (['sketches.users={ kind = "ultraloglog", of = "user" }'], {"sketch users"}, set()),
        (["sketches.last=false", 'dropped=["last"]'], set(), {"sketch last"}),
        (['sketches.rows.keep={ 1m = "1h", 1h = "1d", 1d = "3d" }'], set(), {"the 1d panes beyond 3d (sample rows)"}),
    ],
)
def test_what_a_topology_would_change(settings, started, dropped):
    stream, changes = backfilled().spread(events(START, 6 * DAY, 640)), Changes()
    stream.checkpoint()
    for store in (stream.stores[0], stream.backfill("b", events(START, 6 * DAY, 100))):
        changes.add(topology_from(TOPOLOGY, *settings), store, store[PROGRESS])
    assert (changes.started, changes.dropped) == (started, dropped)
