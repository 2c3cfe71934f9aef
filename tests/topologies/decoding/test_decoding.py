"""From records to events."""

import json
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchstream_topologies.ingest.decoder import Decoder
from sketchstream_topologies.times import columns
from sketchstream_topologies.times.columns import UNREADABLE, parse_times
from sketchstream_topologies.times.instants import parse_instant
from tests.topologies.partitions import DAY, START, Partitions, builtin, topology_from

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def clicks(*events):
    return Partitions(builtin("clickstream")).spread([{"ts": START, "url": "/"} | event for event in events])


def keys(stream, of):
    return {item["key"]: item["value"] for item in stream.ask("top", of=of, k=100)["items"]}


def test_a_number_and_its_text_are_one_visitor():
    stream = clicks(*({"visitor_id": value} for value in (42, 42.0, "42", "042", True, 1)))
    assert keys(stream, "visitor_id") == {"42": 3, "042": 1, "true": 1, "1": 1}
    assert stream.ask("frequency", of="visitor_id", key=42.0)["value"] == 3


def test_an_event_with_no_visitor_counts_and_adds_none():
    stream = clicks({"visitor_id": None}, {"visitor_id": ""}, {})
    assert (stream.ask("count")["value"], stream.ask("distinct", of="visitor_id")["value"]) == (3, 0)


def test_a_bad_optional_value_costs_only_its_field():
    stream = clicks({"bytes": "many"}, {"bytes": [1]}, {"bytes": " 7 "}, {"bytes": "-"}, {"referrer": {}})
    stream.add([b'{"url": "/", "bytes": 1e999}', b'{"url": "/", "bytes": NaN}', b'\xef\xbb\xbf{"url": "/\\ud800"}'])
    status = stream.ask("status")
    assert (status["accepted"], status["invalid_values"]) == (8, {"bytes": 3, "referrer": 1})
    assert [stream.ask(ask, of="bytes")["value"] for ask in ("min", "max", "quantile", "count")] == [7, 7, 7, 1]


def test_long_keys_stay_apart_and_can_be_asked_for():
    long = "/" + "é" * 5000
    stream = clicks({"url": long + "a"}, {"url": long + "a"}, {"url": long + "b"})
    found = keys(stream, "url")
    assert sorted(found.values()) == [1, 2]
    assert all(len(key.encode()) <= 256 for key in found)
    assert stream.ask("frequency", of="url", key=long + "a")["value"] == 2
    assert stream.ask("frequency", of="url", key=next(iter(found)))["value"] == 2


def test_routes_and_failing_pages():
    stream = clicks({"referrer": "/a", "status": 404}, {"referrer": "/a", "status": "200"}, {"status": 500}, {})
    assert (keys(stream, "route"), keys(stream, "error_url")) == ({"/a -> /": 2}, {"/": 2})


def test_queries_terms_and_zero_results():
    searches = [("Cafe\u0301 \u2003the  MENU ", 0), ("café the menu", 3), ('+c++ "menu" menu?', None)]
    stream = Partitions(builtin("search-query")).spread([{"ts": START, "query": q, "results": n} for q, n in searches])
    assert stream.ask("frequency", of="query", key=" CAFÉ the menu")["value"] == 2
    assert keys(stream, "term") == {"menu": 3, "café": 2, "c++": 1}
    assert keys(stream, "zero_result_query") == {"café the menu": 1}
    assert stream.ask("mean", of="zero_results")["value"] == 0.5
    assert stream.add([{"query": " \u3000"}]) == {0: "missing_query"}


def test_sources_and_filters():
    topology = topology_from("""
        stream = "mapped"
        filter = ["type in ['page', 'screen']", "price != 0"]
        [fields]
        ts = { from = "sent.at", format = "%d.%m.%Y %H:%M", timezone = "Europe/Berlin" }
        type = "key"
        who = { from = "userId | anonymousId", required = true }
        page = { from = "lower(path(context.page.url))" }
        site = { from = "host(context.page.url) | 'unknown'" }
        price = { type = "number", from = "net + `tax (vat)`", decimals = 2 }
        [sketches]
        who = { kind = "misra-gries", of = "who", weight = "price" }
        page = { kind = "misra-gries", of = "page" }
        site = { kind = "misra-gries", of = "site" }
        price = { kind = "summary", of = "price" }
    """)
    page = {"type": "page", "sent": {"at": "01.01.2026 01:00"}, "net": 0.1, "tax (vat)": "0.2"}
    stream = Partitions(topology)
    events = [
        page | {"userId": "u", "anonymousId": "a", "context": {"page": {"url": "https://Shop.example/Cart?x=1"}}},
        page | {"userId": "", "anonymousId": "a", "context.page.url": "/cart"},
        page,
        {"type": "track"},
    ]
    assert stream.add(events) == {2: "missing_who"}
    assert (keys(stream, "who"), keys(stream, "page")) == ({"a": 0.3, "u": 0.3}, {"/cart": 2})
    assert keys(stream, "site") == {"shop.example": 1, "unknown": 1}
    total = stream.ask("sum", of="price")
    assert (total["value"], total["from"], stream.ask("status")["filtered"]) == (0.6, "2026-01-01T00:00:00Z", 1)


@pytest.mark.parametrize(
    "value",
    [
        *(1767225600, 1767225600000, 1767225600.0, 1767225600 * 10**6, 1767225600 * 10**9, "1767225600"),
        *("2026-01-01T01:00:00+01:00", "2025-12-31T19:00:00.0000000-05:00", "2026-01-01 00:00:00", "2026-01-01"),
        *("01/Jan/2026:00:00:00 +0000", "[1/Jan/2026:05:30:00 +0530]", "20260101", "2026-01-01 00:00:00 UTC"),
    ],
)
def test_spellings_of_one_instant(value):
    assert parse_instant(value) == 1000 * START
    assert parse_times([value] * 100).tolist() == [1000 * START] * 100


@seeded
@given(
    st.lists(st.datetimes(datetime(1900, 1, 2), datetime(2199, 12, 30)), min_size=1, max_size=8),  # noqa: DTZ001
    st.sampled_from(["seconds", "milliseconds", "microseconds", "auto"]),
    st.integers(-12 * 60, 14 * 60),
)
def test_a_column_of_iso_times_is_read_as_python_reads_them(moments, timespec, offset):
    texts = [
        moment.replace(tzinfo=timezone(timedelta(minutes=offset))).isoformat(timespec=timespec) for moment in moments
    ]
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    expected = [(datetime.fromisoformat(text) - epoch) // timedelta(milliseconds=1) for text in texts]
    assert parse_times(texts * 50).tolist() == expected * 50


@seeded
@given(
    st.one_of(
        st.from_regex(r"[12][0-9]{3}-[01][0-9]-[0-3][0-9]T[0-2][0-9]:[0-6][0-9]:[0-6][0-9][Zé]?", fullmatch=True),
        st.integers(-(2**64), 2**64),
        st.floats(),
        st.floats(1e9, 2e12),
    ),
    st.sampled_from([UTC, ZoneInfo("Europe/London")]),
)
def test_a_time_reads_the_same_alone_and_in_any_batch(value, zone):
    company = "2026-01-01T00:00:00Z" if isinstance(value, str) else 1.5 if isinstance(value, float) else 1
    for batch in ([value] * 60, [company] * 60 + [value], [1.5] * 60 + [value]):
        assert parse_times(batch, zone)[-1] == parse_times([value], zone)[0]


def test_impossible_dates_are_not_read():
    texts = ["2026-01-31T00:00:00Z"] * 60 + ["2026-02-29T00:00:00Z", "2026-13-01T00:00:00Z", "2026-01-01T24:30:00Z"]
    assert parse_times(texts)[-3:].tolist() == [UNREADABLE] * 3


def test_an_event_may_be_a_day_ahead_of_its_record_and_no_more():
    values = [json.dumps({"url": "/", "ts": START + ahead}).encode() for ahead in (DAY, DAY + 1)]
    decoded = Decoder(builtin("clickstream")).decode([*values, b'{"url": "/"}'], np.array([1000 * START] * 2 + [-1]))
    assert {row: rejection.reason for row, rejection in decoded.rejected.items()} == {1: "future_ts", 2: "missing_ts"}


ANYTHING = st.recursive(
    st.one_of(
        st.none(), st.booleans(), st.integers(-(10**30), 10**30), st.floats(), st.text(st.characters(), max_size=5)
    ),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)


@pytest.mark.parametrize("name", ["clickstream", "search-query", "smart-meter"])
@settings(seeded, max_examples=25)
@given(data=st.data())
def test_any_record_is_counted_or_rejected_the_same_alone_and_in_a_batch(name, data):
    topology = builtin(name, "block=16")
    good = {"ts": START, "url": "/", "query": "q", "meter_id": "m", "register_kwh": 1}
    changes = st.dictionaries(st.sampled_from(topology.sources), ANYTHING, max_size=3)
    records = data.draw(st.lists(changes.map(good.__or__) | st.binary(max_size=9), min_size=20, max_size=24))
    records += [b"[" * 100_000, b'{"url":' + b"[" * 100_000, b'{"url": "/", "bytes": ' + b"9" * 5000 + b"}"]

    together, apart = Partitions(topology).spread(records), Partitions(topology)
    for record in records:
        apart.add([record])
    status = together.ask("status")
    assert status["accepted"] + status["duplicates"] + status["corrections"] + status["rejected"] == len(records)
    apart.checkpoint()
    assert apart.stores == together.stores


@pytest.mark.parametrize("good", [1_767_225_600_000, 1_767_225_600.0, "2026-01-01T00:00:00Z"])
def test_a_broken_time_does_not_have_the_others_read_one_by_one(good, monkeypatch):
    alone, read_one = [], columns._read_one
    monkeypatch.setattr(columns, "_read_one", lambda value, *rest: alone.append(value) or read_one(value, *rest))
    times = columns.parse_times([good] * 100 + [None, "soon", {}])
    assert times.tolist() == [1_767_225_600_000] * 100 + [columns.ABSENT, columns.UNREADABLE, columns.UNREADABLE]
    assert alone == [None, "soon", {}]


@pytest.mark.parametrize("length", [0, 1, 19, 20, 35, 36, 40, 41, 500])
def test_many_texts_of_one_length_that_are_no_times(length):
    longest = "2026-01-01T01:00:00.000000000+01:00"
    times = parse_times([longest, "x" * length, "y" * 600] * 50)
    assert times.tolist() == [1000 * START, UNREADABLE if length else columns.ABSENT, UNREADABLE] * 50
