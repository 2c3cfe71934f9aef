"""Panes against brute force, on streams that are late, early, shuffled and reversed."""

from collections import Counter

import numpy as np
import pytest

from sketchstream_topologies.loading.budget import most_panes, pane_bytes
from tests.topologies.partitions import (
    DAY,
    HOUR,
    MINUTE,
    START,
    Partitions,
    builtin,
    holds,
    seconds,
    topology_from,
    warning_codes,
)

SMALL = """
stream = "small"
block = 256
fields = { key = "key", group = "key", size = "number" }
tiers = [
    { pane = "15m", keep = "5h", keep_groups = "2h" },
    { pane = "3h", keep = "2d", ahead = "1d" },
    { pane = "1d", keep = "6d", ahead = "3d" },
]
groups = { by = "group", max_groups = 4 }

[sketches]
top = { kind = "misra-gries", of = "key", capacity = 8, grouped = true }
sizes = { kind = "summary", of = "size", grouped = true }
quantiles = { kind = "ddsketch", of = "size", max_buckets = 64, grouped = true, tier = "3h" }
"""
# Twelve days around the end of March and the start of April, when London's and Lord Howe's clocks change.
FIRST = START + 84 * DAY
ZONES = ["UTC", "Europe/London", "Asia/Kathmandu", "Australia/Lord_Howe"]

TWO_LISTS = """
stream = "pages"
block = 4096
[fields]
ts = { type = "time" }
url = { type = "key" }
[derived]
again = { copy = "url" }
[sketches]
top_urls = { kind = "misra-gries", of = "url" }
top_again = { kind = "misra-gries", of = "again" }
"""


def times_of(order, random, count):
    times = np.sort(random.integers(FIRST, FIRST + 12 * DAY, count))
    if order == "some late":
        return times - (random.random(count) < 0.1) * random.integers(0, 9 * DAY, count)
    if order == "bad clocks":
        return times + (random.random(count) < 0.3) * random.choice([7 * HOUR, 2 * DAY, 400 * DAY, -9000 * DAY], count)
    if order == "bursts":
        return np.sort(random.choice(times[::200], count) + random.integers(0, 20 * MINUTE, count))
    return {"in order": times, "reversed": times[::-1], "shuffled": random.permutation(times)}[order]


ORDERS = ["in order", "some late", "bad clocks", "bursts", "reversed", "shuffled"]


def events_of(order, seed, count=3000):
    random = np.random.default_rng(seed)
    keys, groups, sizes = random.zipf(1.5, count) % 40, random.zipf(1.6, count) % 7, random.integers(-50, 900, count)
    columns = zip(times_of(order, random, count).tolist(), keys.tolist(), groups.tolist(), sizes.tolist(), strict=True)
    return [{"ts": ts, "key": f"k{key}", "group": f"g{group}", "size": size} for ts, key, group, size in columns]


def covered(events, result, groups=None):
    start, end = seconds(result["from"]), seconds(result["until"])
    return [event for event in events if start <= event["ts"] < end and (not groups or event["group"] in groups)]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("zone", ZONES)
def test_every_answer_holds_the_truth_of_the_range_it_reports(order, zone):
    seed = 10 * ORDERS.index(order) + ZONES.index(zone)
    events, random = events_of(order, seed), np.random.default_rng(seed)
    stream = Partitions(topology_from(SMALL, f"timezone={zone}"), 2).spread(events)
    assert stream.ask("count")["value"] == len(events)

    for _ in range(25):
        start = int(random.choice([event["ts"] for event in events[-300:] + events[::10]])) - int(random.integers(HOUR))
        end = start + int(random.choice([20 * MINUTE, 4 * HOUR, 3 * DAY]))
        groups = random.choice(["", "g1", "g5", "g2 g6"]).split()
        members = {"from": start, "until": end} | ({"where": {"group": groups}} if groups else {})

        count = stream.ask("count", **members)
        assert seconds(count["from"]) <= start
        assert seconds(count["until"]) >= end
        assert holds(count, len(covered(events, count, groups)))
        widened = seconds(count["from"]) <= start - 15 * MINUTE or seconds(count["until"]) >= end + 15 * MINUTE
        assert widened == ("range_widened" in warning_codes(count))

        top = stream.ask("top", of="key", k=3, **members)
        truth = Counter(event["key"] for event in covered(events, top, groups))
        assert all(holds(item, truth[item["key"]]) for item in top["items"])
        if top["exact"]:
            best = sorted(truth.items(), key=lambda pair: (-pair[1], pair[0]))[:3]
            assert [(item["key"], item["value"]) for item in top["items"]] == best
        if (heavy := stream.request("heavy", of="key", phi=0.3, **members))["ok"]:
            above = {key for key, weight in truth.items() if weight > 0.3 * truth.total()}
            assert above <= {item["key"] for item in heavy["items"]}

        median = lambda sizes: np.quantile(sizes, 0.5, method="inverted_cdf")  # noqa: E731
        exactly = {"sum": np.sum, "mean": np.mean, "variance": np.var, "min": np.min, "max": np.max, "quantile": median}
        for ask, compute in exactly.items():
            result = stream.ask(ask, of="size", **members)
            sizes = [event["size"] for event in covered(events, result, groups)]
            if result["value"] is None:
                assert not (result["exact"] and sizes)
            else:
                assert holds(result, compute(sizes or [0])), (ask, result)


@pytest.mark.parametrize("order", ORDERS)
def test_batches_checkpoints_and_crashes_leave_no_trace(order):
    events, topology = events_of(order, 1, 2000), topology_from(SMALL)
    calm = Partitions(topology).spread(events)
    calm.checkpoint()

    rough, random, done, saved = Partitions(topology), np.random.default_rng(2), 0, 0
    while saved < len(events):
        size = int(random.integers(1, 400))
        rough.add(events[done : done + size])
        done += size
        if (chance := random.random()) < 0.5:
            rough.checkpoint()
            saved = done
        if 0.3 < chance < 0.7:
            rough.crash()
            done = saved
    assert rough.stores == calm.stores


def test_a_tail_of_several_chunks_does_not_depend_on_checkpoints():
    events, topology = events_of("in order", 3, 12_000), topology_from(SMALL, "block=7000")
    calm, rough = Partitions(topology).spread(events), Partitions(topology)
    for start in range(0, len(events), 700):
        rough.add(events[start : start + 700])
        rough.checkpoint()
        if start % 2100 == 0:
            rough.crash()
    calm.checkpoint()
    assert rough.stores == calm.stores
    assert sum(name.startswith("tail/") for name in calm.stores[0]) == 3


@pytest.mark.parametrize("order", ["in order", "bad clocks", "shuffled"])
def test_panes_stay_within_the_budget(order):
    topology = topology_from(SMALL, "groups.pane_bytes=1024", "groups.max_groups=100")
    stream = Partitions(topology).spread(events_of(order, 4, 10_000))
    stream.checkpoint()
    for rollup in topology.rollups:
        panes = Counter()
        for name, blob in stream.stores[0].items():
            if name.split("/")[1:2] == [rollup.name]:
                panes[name.rpartition("/")[0]] += len(blob)
        assert 5 < len(panes) <= most_panes(rollup)
        assert max(panes.values()) <= (1024 if rollup.group else pane_bytes(rollup))
    assert sum(item["value"] for item in stream.ask("count", by="group")["items"]) == 10_000


@pytest.mark.parametrize("offset", [9 * HOUR, 500 * DAY, -START])
def test_one_bad_clock_expires_nothing_and_coarsens_nothing(offset):
    good = [{"ts": START + 2 * number, "url": "/"} for number in range(6000)]
    mixed = [event | {"ts": event["ts"] + offset * (number % 4 == 0)} for number, event in enumerate(good)]
    stream = Partitions(builtin("clickstream", "block=256")).spread(mixed)
    minute = stream.ask("count", from_=START + 10 * MINUTE, until=START + 11 * MINUTE)
    assert (minute["value"], minute["exact"], minute["warnings"]) == (
        sum(number % 4 != 0 for number in range(300, 330)),
        True,
        [],
    )
    assert stream.ask("count", until=START + DAY // 4)["value"] == (6000 if offset < 0 else 4500)


def test_an_event_too_old_for_its_minute_counts_in_its_hour():
    stream = Partitions(builtin("clickstream", "block=64"))
    stream.add([{"ts": START + 3 * DAY, "url": "/"}] * 64)
    stream.add([{"ts": START + 30 * MINUTE, "url": "/old"}, {"ts": START + 50 * MINUTE, "url": "/old"}] * 32)
    result = stream.ask("count", from_=START + 30 * MINUTE, until=START + 31 * MINUTE)
    assert (result["value"], result["from"], result["until"]) == (64, "2026-01-01T00:00:00Z", "2026-01-01T01:00:00Z")
    assert warning_codes(result) == {"range_widened"}
    series = stream.ask("count", from_=START, until=START + 62 * MINUTE, every="1m")["series"]
    assert [(point["value"], seconds(point["until"]) - seconds(point["from"])) for point in series] == [
        (64, HOUR),
        (0, MINUTE),
        (0, MINUTE),
    ]


def test_counters_that_would_wrap_spoil_only_their_own_sketch():
    topology = topology_from("""
        stream = "heavy"
        fields = { key = "key", size = { type = "number", decimals = 0 } }
        sketches.by_size = { kind = "misra-gries", of = "key", weight = "size" }
        sketches.by_events = { kind = "misra-gries", of = "key" }
    """)
    stream = Partitions(topology).spread([b'{"ts": 1767225600, "key": "a", "size": %d}' % 2**44] * 600_000)
    assert stream.request("top", of="key", measure="size")["error"]["code"] == "too_large"
    assert stream.ask("top", of="key")["items"][0]["value"] == 600_000


def test_totals_give_up_top_keys_to_fit_their_budget_and_keep_their_bounds():
    random = np.random.default_rng(5)
    urls = [f"/{random.bytes(30).hex()}" for _ in range(600)]
    events = [{"ts": START, "url": urls[rank % 600]} for rank in random.zipf(1.1, 8192).tolist()]
    sizes = {}
    for budget in (52_000, 16_000):
        topology = topology_from(TWO_LISTS, f"pane_bytes={budget}")
        stream = Partitions(topology).spread(events)
        top, truth = stream.ask("top", of="url", k=50), Counter(event["url"] for event in events)
        assert all(holds(item, truth[item["key"]]) for item in top["items"])
        assert top["items"][0]["key"] == truth.most_common(1)[0][0]
        sizes[budget] = sum(len(blob) for name, blob in stream.stores[0].items() if name.startswith("pane/"))
    assert sizes[16_000] <= 16_000 < sizes[52_000] <= 52_000


def test_a_larger_sketch_does_not_crowd_out_the_lists_of_top_keys():
    events = [{"ts": START, "visitor_id": f"v{number}", "url": f"/{number % 400}"} for number in range(65_536)]
    stream = Partitions(builtin("clickstream", "sketches.visitors.error=0.002")).spread(events)
    assert stream.ask("top", of="url", k=400)["exact"]


def test_ladders_from_a_coarser_tier_have_a_budget_of_their_own():
    budgets = {(bool(each.group), each.grid.length): each.pane_bytes for each in builtin("clickstream").rollups}
    assert (budgets[True, 1000 * MINUTE], budgets[True, 1000 * HOUR]) == (155_000, 90_000)


def test_the_built_in_budgets_hold_fifty_busy_countries():
    random = np.random.default_rng(6)
    events = [
        {
            "ts": START + number // 60_000 * HOUR,
            "visitor_id": f"v-{visitor:012x}",
            "url": f"/products/{page % 100_000}",
            "country": f"C{number % 50}",
            "bytes": int(size),
            "latency_ms": round(size / 100, 1),
        }
        for number, (visitor, page, size) in enumerate(
            zip(
                random.integers(0, 1 << 40, 66_000).tolist(),
                random.zipf(1.2, 66_000).tolist(),
                random.lognormal(8, 1, 66_000).tolist(),
                strict=True,
            )
        )
    ]
    stream = Partitions(builtin("clickstream")).spread(events)
    for sketch in ("visitors", "visitor_sets"):
        answer = stream.ask("distinct", sketch=sketch, by="country")
        assert {item["key"] for item in answer["items"]} == {f"C{number}" for number in range(50)}
        assert answer["warnings"] == []
