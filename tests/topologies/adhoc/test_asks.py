"""Any filter, any grouping, examples, funnels, retention and sessions, against plain Python on the events."""

import statistics
from collections import Counter, defaultdict
from functools import cache

import numpy as np
import pytest

from sketchstream_topologies.times.instants import format_instant
from tests.topologies.adhoc.streams import Stream
from tests.topologies.adhoc.traffic import shop, shop_topology
from tests.topologies.every_kind import quantile
from tests.topologies.partitions import DAY, HOUR, START, holds, warning_codes

SURE = 0.99999
STEPS = ["event = 'page'", "event = 'product'", "event IN ('product', 'cart')"]


@cache
def events_of(stream):
    lists = {name: column.tolist() for name, column in stream.columns.items()}
    rows = (zip(lists, row, strict=True) for row in zip(*lists.values(), strict=True))
    return [{name: value for name, value in row if value == value and value != ""} for row in rows]


def by_user(events):
    found = defaultdict(list)
    for event in events:
        found[event["user_id"]].append(event)
    return found.values()


@pytest.fixture(scope="module")
def drawn():
    return Stream(shop_topology(1500), shop(6000, 4, seed=6), 2)


@pytest.fixture(params=["whole", "drawn"])
def stream(request):
    return request.getfixturevalue(request.param)


def check(stream, result, truth, name=None):
    """Exact on the stream that has every row."""
    if name:
        result = {"value": result[name], "lower": result[f"{name}_lower"], "upper": result[f"{name}_upper"]}
    is_whole = stream.topology.samples[0][1].empty.like.size == 5000
    assert holds(result | {"exact": is_whole or result.get("exact")}, truth), (result, truth)


VALUES = {
    "count": ({}, len),
    "distinct": ({"of": "user_id"}, lambda events: len({event["user_id"] for event in events})),
    "singletons": ({"of": "user_id"}, lambda events: sum(len(each) == 1 for each in by_user(events))),
    "sum": ({"of": "latency_ms"}, lambda events: sum(event["latency_ms"] for event in events)),
    "mean": ({"of": "latency_ms"}, lambda events: statistics.fmean(event["latency_ms"] for event in events)),
    "stddev": ({"of": "latency_ms"}, lambda events: statistics.pstdev(event["latency_ms"] for event in events)),
    "max": ({"of": "bytes"}, lambda events: max(event["bytes"] for event in events)),
    "quantile": ({"of": "latency_ms", "q": 0.8}, lambda events: quantile([each["latency_ms"] for each in events], 0.8)),
    "range": ({"of": "latency_ms", "below": 50}, lambda events: sum(event["latency_ms"] < 50 for event in events)),
    "frequency": (
        {"of": "url", "key": "/0", "measure": "bytes"},
        lambda events: sum(event["bytes"] for event in events if event["url"] == "/0"),
    ),
}


@pytest.mark.parametrize("ask", VALUES)
def test_a_sliding_series_by_two_fields_with_a_filter_against_the_day_before(stream, ask):
    members, truth_of = VALUES[ask]
    found = stream.ask(
        ask,
        **members,
        by=["variant", "device"],
        where={"device": ["phone", "desktop"], "campaign": ["(none)", "k1"]},
        filter="latency_ms > 20",
        from_=START + 2 * DAY + 7 * HOUR,
        until=START + 3 * DAY,
        every="12h",
        span="1d",
        compare="1d",
        confidence=SURE,
    )
    assert sorted(item["key"] for item in found["items"]) == [[v, d] for v in "AB" for d in ("desktop", "phone")]
    for item in found["items"]:
        its = [e for e in events_of(stream) if [e["variant"], e["device"]] == item["key"] and e["latency_ms"] > 20]
        its = [event for event in its if event.get("campaign") in (None, "k1")]
        for point, end in zip(item["series"], (START + 2 * DAY + 12 * HOUR, START + 3 * DAY), strict=True):
            assert point["until"] == format_instant(1000 * end)
            now, before = ([e for e in its if 0 < last - e["ts"] / 1000 <= DAY] for last in (end, end - DAY))
            check(stream, point, truth_of(now))
            check(stream, point, truth_of(before), "before")


def test_top_by_group_with_each_keys_earlier_value(stream):
    found = stream.ask(
        "top", of="country", k=3, by="device", from_=START + DAY, until=START + 2 * DAY, compare="1d", confidence=SURE
    )
    for group in found["items"]:
        its = [event for event in events_of(stream) if event["device"] == group["key"]]
        before, now = (Counter(e["country"] for e in its if (e["ts"] // 1000 - START) // DAY == day) for day in (0, 1))
        assert len(group["items"]) == 3 and group["items"][0]["key"] == now.most_common(1)[0][0]
        for item in group["items"]:
            check(stream, item, now[item["key"]])
            check(stream, item, before[item["key"]], "before")


def test_heavy_lists_every_key_above_the_share_or_is_refused(stream, drawn):
    counts = Counter(event["url"] for event in events_of(stream))
    found = stream.ask("heavy", of="url", phi=0.02, confidence=SURE)
    assert {url for url, n in counts.items() if n > 0.02 * counts.total()} <= {item["key"] for item in found["items"]}
    assert len(found["items"]) < 20
    assert drawn.request("heavy", of="url", phi=0.0001)["error"]["code"] == "too_coarse"


def test_trending_finds_a_key_that_surges():
    columns = shop(6000, 2, seed=7)
    columns["url"][(columns["ts"] > 1000 * (START + DAY)) & (np.arange(len(columns["ts"])) % 20 == 0)] = "/new"
    stream = Stream(shop_topology(1500), columns)
    found = stream.ask("trending", of="url", filter="device <> 'tablet'", window="1d", until=START + 2 * DAY)
    assert found["items"][0]["key"] == "/new" and found["items"][0]["before_upper"] > 0


def test_a_point_with_no_drawn_row_is_an_exact_zero_only_where_every_row_is_there(whole, drawn):
    asked = {"filter": "country = 'C29'", "from_": START + HOUR, "until": START + HOUR + 60, "every": "10s"}
    assert all(point["exact"] for point in whole.ask("count", **asked)["series"])
    series = drawn.ask("count", **asked)["series"]
    assert len(series) == 6 and not any(point["exact"] or point["upper"] < 3 for point in series)


def test_examples_are_stored_rows_and_exact_only_if_no_match_was_left_out(whole, drawn):
    def slowest(stream):
        found = sorted((e for e in events_of(stream) if e["event"] == "page"), key=lambda e: -e["latency_ms"])
        return [event | {"ts": format_instant(event["ts"])} for event in found]

    asked = {"where": {"event": "page"}, "sort": "-latency_ms", "k": 4}
    found = whole.ask("examples", **asked)
    assert found["exact"] and [item["event"] for item in found["items"]] == slowest(whole)[:4]
    found = drawn.ask("examples", **asked)
    assert not found["exact"] and all(item["event"] in slowest(drawn) for item in found["items"])
    assert "sampled_rows" in warning_codes(found)
    assert drawn.ask("examples", where={"event": "order"})["exact"]


def depth(events, within, campaign):
    """By trying every way to choose the steps' events."""
    kinds = [("page",), ("product",), ("product", "cart")]

    def furthest(step, last, deadline, used):
        later = [n for n, e in enumerate(events) if n not in used and last <= e["ts"] <= deadline]
        later = [n for n in later if step < len(kinds) and events[n]["event"] in kinds[step]]
        return max((furthest(step + 1, events[n]["ts"], deadline, {*used, n}) for n in later), default=step)

    firsts = [n for n, e in enumerate(events) if e["event"] == "page" and e.get("campaign", "(none)") == campaign]
    return max((furthest(1, events[n]["ts"], events[n]["ts"] + within, {n}) for n in firsts), default=0)


@pytest.mark.parametrize(("within", "length"), [("2m", 120_000), (None, 10**12)])
def test_a_funnel_by_the_first_steps_group(stream, within, length):
    found = stream.ask("funnel", of="user_id", steps=STEPS, within=within, by="campaign", confidence=SURE)
    assert len(found["items"]) == 9
    for group in found["items"][:3]:
        depths = [depth(events, length, group["key"]) for events in by_user(events_of(stream))]
        for item in group["items"]:
            reached = sum(each >= item["key"] for each in depths)
            check(stream, item, reached)
            check(stream, item, reached / sum(map(bool, depths)), "share")


def test_a_funnel_takes_events_of_one_moment_in_its_own_order_and_each_only_once():
    columns = {name: column[:4].copy() for name, column in shop(50, 1, seed=8).items()}
    columns |= {"ts": np.full(4, 1000 * START), "user_id": np.array(list("aabb"))}
    columns["event"] = np.array(["product", "page", "product", "cart"])
    found = Stream(shop_topology(100), columns).ask("funnel", steps=STEPS)
    assert [item["value"] for item in found["items"]] == [1, 1, 0]


def test_retention(stream):
    found = stream.ask("retention", every="day", filter="event = 'page'", confidence=SURE)
    pages = (event for event in events_of(stream) if event["event"] == "page")
    active = [{(event["ts"] // 1000 - START) // DAY for event in events} for events in by_user(pages)]
    assert [item["key"] for item in found["items"]] == [format_instant(1000 * (START + n * DAY)) for n in range(4)]
    for first, item in enumerate(found["items"]):
        cohort = [days for days in active if min(days) == first]
        check(stream, item, len(cohort))
        for day, point in zip(range(first, 4), item["series"], strict=True):
            check(stream, point, sum(day in days for days in cohort))
            check(stream, point, sum(day in days for days in cohort) / len(cohort), "share")


def test_sessions(stream):
    found = stream.ask("sessions", gap="90s", by="variant", confidence=SURE)
    for group in found["items"]:
        sessions = []
        for events in by_user(event for event in events_of(stream) if event["variant"] == group["key"]):
            times = np.array([event["ts"] for event in events]) / 1000
            sessions += np.split(times, (np.diff(times) > 90).nonzero()[0] + 1)
        check(stream, group, len(sessions))
        check(stream, group, np.mean([len(times) == 1 for times in sessions]), "bounce_rate")
        check(stream, group, np.mean([len(times) for times in sessions]), "events_per_session")
        check(stream, group, np.mean([times[-1] - times[0] for times in sessions]), "seconds")


def test_overlap_with_the_day_before(stream):
    found = stream.ask(
        "overlap",
        of="user_id",
        filter="device = 'phone'",
        window="1d",
        until=START + 2 * DAY,
        with_={"earlier": "1d"},
        confidence=SURE,
    )
    phones = [event for event in events_of(stream) if event["device"] == "phone"]
    before, now = ({e["user_id"] for e in phones if (e["ts"] // 1000 - START) // DAY == day} for day in (0, 1))
    check(stream, found, len(now & before))
    check(stream, found, len(now & before) / len(before), "share")


@pytest.mark.parametrize(
    ("ask", "members", "code", "advice"),
    [
        ("count", {"by": ["devise"]}, "not_grouped", "Did you mean 'device'?"),
        ("count", {"where": {"contry": "C1"}}, "not_grouped", "Did you mean 'country'?"),
        ("count", {"filter": "contry = 'C1'"}, "unknown_field", "Did you mean 'country'?"),
        ("count", {"filter": 'country = "C1"'}, "unknown_field", "single quotes"),
        ("count", {"where": {"bytes": ">500"}}, "bad_request", "use `filter`"),
        ("count", {"by": []}, "bad_request", "different fields"),
        ("sum", {"of": "url", "filter": "true"}, "unknown_field", "needs a number"),
        ("anomalies", {"filter": "true"}, "bad_request", "ask in SQL"),
        ("examples", {"sort": "-latency"}, "unknown_field", "Did you mean 'latency_ms'?"),
        ("retention", {}, "bad_request", "every"),
        ("funnel", {"steps": []}, "bad_request", "steps"),
        ("funnel", {"steps": STEPS, "of": "country"}, "no_bounds", '{ kind = "entity-sample", of = "country" }'),
    ],
)
def test_a_refusal_names_the_cause_and_the_way_out(drawn, ask, members, code, advice):
    error = drawn.request(ask, **members)["error"]
    assert error["code"] == code and advice in error["message"]
