"""The asks that read two sets of events: `overlap`, `join` and `trending`."""

import random
from collections import Counter

import pytest

from tests.topologies.partitions import (
    DAY,
    HOUR,
    START,
    Partitions,
    builtin,
    holds,
    seconds,
    topology_from,
    warning_codes,
)

YESTERDAY = {"from": START, "until": START + DAY}


def visits(day, visitors, country="DE"):
    return [
        {"ts": START + day * DAY + n % 24 * HOUR, "visitor_id": n, "url": "/", "country": country} for n in visitors
    ]


def in_order(events):
    return sorted(events, key=lambda event: event["ts"])


@pytest.mark.parametrize("block", [1024, 32768])
@pytest.mark.parametrize("size", [10, 1000])
def test_returning_visitors(size, block):
    stream = Partitions(builtin("clickstream", f"block={block}"), 2)
    stream.spread(in_order(visits(0, range(4 * size)) + visits(1, range(3 * size, 9 * size))))
    found = stream.ask("overlap", from_=START + DAY, with_=YESTERDAY, confidence=0.999)
    assert holds(found, size)
    assert found["share_lower"] <= 0.25 <= found["share_upper"] < found["share_lower"] + 0.1
    assert found["with_distinct_lower"] <= 4 * size <= found["with_distinct_upper"]
    assert found["exact"] == (size == 10)
    assert seconds(found["with_until"]) == START + DAY


def test_overlap_of_groups_and_day_by_day():
    stream = Partitions(builtin("clickstream", "block=64"))
    days = [visits(0, range(48)), visits(0, range(40, 60), "FR"), visits(1, range(24, 72)), visits(2, range(60, 96))]
    stream.add(in_order([event for day in days for event in day]))
    assert stream.ask("overlap", where={"country": "DE"}, with_={"where": {"country": "FR"}})["value"] == 20
    found = stream.ask("overlap", from_=START + DAY, with_=YESTERDAY | {"where": {"country": "FR"}})
    assert (found["value"], found["share"]) == (20, 1)
    groups = stream.ask("overlap", from_=START + DAY, by="country", with_=YESTERDAY)["items"]
    assert [(group["key"], group["value"]) for group in groups] == [("DE", 24)]
    series = stream.ask("overlap", every="day", until="latest", with_={"earlier": "1d"})["series"]
    assert [(point["value"], point["share"]) for point in series] == [(0, None), (36, 0.6), (12, 0.25)]
    third = {"from": START + 2 * DAY, "until": START + 3 * DAY}
    found = stream.ask("overlap", **third, with_={"window": "1d", "until": START + 2 * DAY}, compare="1d")
    assert (found["value"], found["before"]) == (12, 36)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({}, "with: this is required"),
        ({"with": {"windw": "1h"}}, "windw"),
        ({"with": {"window": "soon"}}, "with.window"),
        ({"with": {"of": "url"}}, "no overlap of 'url'"),
        ({"with": {"where": {"url": "/"}}}, "not grouped"),
        ({"with": {"stream": "search-query"}}, "no stream"),
    ],
)
def test_a_wrong_with_is_explained(members, message):
    stream = Partitions(builtin("clickstream", "sketches.rows=false", "sketches.journeys=false"))
    assert message in stream.request("overlap", **members)["error"]["message"]


def searches(hour, counts):
    return [{"ts": START + hour * HOUR, "query": query} for query, count in counts.items() for _ in range(count)]


def trending(before, now, *settings, **members):
    stream = Partitions(builtin("search-query", "block=2048", *settings), 2)
    stream.spread(searches(0, before) + searches(1, now))
    return stream.ask("trending", of="query", **({"window": "1h", "until": START + 2 * HOUR} | members))


@pytest.mark.parametrize("traffic", [0.3, 1, 3])
def test_a_real_rise_beats_noise_and_size_however_traffic_changes(traffic):
    draw = random.Random(3)
    rare = [Counter(f"rare {draw.randrange(300)}" for _ in range(int(300 * times))) for times in (1, traffic)]
    before = rare[0] | Counter(steady=4000, second=1500, rising=10)
    now = rare[1] | Counter(
        steady=int(4400 * traffic), second=int(1500 * traffic), fluke=4, rising=int(90 * max(traffic, 1))
    )
    found = trending(before, now)
    first = found["items"][0]
    assert (first["key"], first["value"], first["before"], found["exact"]) == ("rising", now["rising"], 10, True)
    assert first["score"] > 2 * max(item["score"] for item in found["items"][1:])


def test_one_surge_does_not_hide_another():
    found = trending(Counter(steady=500, small=10), Counter(steady=500, small=70, surge=6000))
    assert [item["key"] for item in found["items"]] == ["surge", "small"]


def test_a_key_that_the_sketch_dropped_before_is_not_new():
    before = Counter({f"busy {n}": 50 for n in range(12)}) | Counter(level=40)
    found = trending(before, Counter(level=40, rising=400), "block=16", "sketches.top_queries.capacity=8")
    assert [item["key"] for item in found["items"]] == ["rising"]
    assert not found["exact"]
    assert found["items"][0]["before_lower"] == 0 < found["items"][0]["before_upper"]


def test_all_time_sets_its_later_half_against_the_earlier():
    found = trending(Counter(steady=50), Counter(steady=50, rising=30), window="all")
    assert [item["key"] for item in found["items"]] == ["rising"]
    assert (warning_codes(found), found["events"]) == ({"range_halved"}, 80)


def test_compare_chooses_the_earlier_window():
    found = trending(Counter(old=30), Counter(old=30), compare="1d")
    assert ([item["before"] for item in found["items"]], warning_codes(found)) == ([0], {"nothing_before"})


@pytest.mark.parametrize("block", [16, 32768])
def test_a_join_of_two_windows(block):
    stream = Partitions(builtin("search-query", f"block={block}"))
    stream.add(searches(0, Counter(a=20, b=3, c=1)) + searches(1, Counter(a=2, b=5, d=9)))
    found = stream.ask("join", from_=START + HOUR, with_={"until": START + HOUR})
    assert (found["value"], found["exact"]) == (55, True)


@pytest.mark.parametrize(
    ("today", "yesterday", "common"),
    [(3000, 600, 90), (3000, 60, 30), (600, 3000, 90), (60, 3000, 60), (900, 900, 900)],
)
def test_an_overlap_agrees_with_itself_and_holds_the_truth(today, yesterday, common):
    held = []
    for seed in range(60):
        sketch = f'{{ kind = "k-minimum-values", of = "user", error = 0.08, seed = {seed} }}'
        stream = Partitions(topology_from(f'stream = "s"\nfields.user = "key"\nsketches.users = {sketch}'))
        stream.add([b'{"ts": %d, "user": %d}' % (START, user) for user in range(yesterday)])
        stream.add([b'{"ts": %d, "user": %d}' % (START + DAY, yesterday - common + user) for user in range(today)])
        found = stream.ask("overlap", from_=START + DAY, until="latest", with_=YESTERDAY)
        both = {end: found[end] for end in ("value", "lower", "upper")}
        size, share = (
            {"value": found[name], "lower": found[f"{name}_lower"], "upper": found[f"{name}_upper"]}
            for name in ("with_distinct", "share")
        )
        assert share["value"] == pytest.approx(both["value"] / size["value"])
        assert all(each["lower"] <= each["value"] <= each["upper"] for each in (both, size, share))
        assert both["upper"] <= size["upper"]
        assert both["lower"] / size["upper"] <= share["lower"] and share["upper"] <= both["upper"] / size["lower"]
        held.append([holds(both, common), holds(share, common / yesterday)])
    assert all(sum(column) >= 53 for column in zip(*held, strict=True))
