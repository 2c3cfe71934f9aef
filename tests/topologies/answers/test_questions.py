"""Ranges, groups, series and comparisons, and the requests that are refused."""

import itertools
from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sketchstream_topologies.answers.answering import answer
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.reading.snapshots import PartitionStatus
from tests.topologies.partitions import DAY, HOUR, MINUTE, NOW, START, Partitions, builtin, seconds, warning_codes

RANDOM = np.random.default_rng(0)
CLICKS = [
    {
        "ts": START + int(ts),
        "url": f"/{RANDOM.integers(5)}",
        "visitor_id": f"v{RANDOM.integers(60)}",
        "bytes": int(ts) % 100,
    }
    | RANDOM.choice([{"country": "DE"}, {"country": "FR"}, {"country": "US"}, {}])
    for ts in np.sort(RANDOM.integers(0, 2 * HOUR, 3000))
]
TRUTHS = {
    ("count", None): len,
    ("distinct", "visitor_id"): lambda clicks: len({click["visitor_id"] for click in clicks}),
    ("sum", "bytes"): lambda clicks: sum(click["bytes"] for click in clicks),
}
NO_SAMPLES = "sketches.rows=false", "sketches.journeys=false"


@pytest.fixture(scope="module")
def stream():
    return Partitions(builtin("clickstream", "block=400"), 3).spread(CLICKS)


@pytest.fixture(scope="module")
def without_rows():
    return Partitions(builtin("clickstream", *NO_SAMPLES)).spread(CLICKS)


def between(start, end, countries=None):
    found = [click for click in CLICKS if start <= click["ts"] < end]
    return [click for click in found if countries is None or click.get("country", "(none)") in countries]


@pytest.mark.parametrize(("ask", "of"), TRUTHS)
@pytest.mark.parametrize("chosen", list(itertools.product([False, True], repeat=4)))
def test_where_by_series_and_compare_in_every_combination(stream, ask, of, chosen):
    options = [
        {"where": {"country": ["DE", "(none)"]}},
        {"by": "country"},
        {"every": "10m", "span": "25m"},
        {"compare": "30m"},
    ]
    members = {name: value for option in itertools.compress(options, chosen) for name, value in option.items()}
    result = stream.ask(ask, of=of, from_=START + HOUR, until=START + 2 * HOUR, **members)
    countries = ["DE", "(none)"] if "where" in members else ["DE", "FR", "US", "(none)"]
    groups = {(item["key"],): item for item in result["items"]} if "by" in members else {tuple(countries): result}
    assert sorted(country for group in groups for country in group) == sorted(countries)

    ends = range(START + 70 * MINUTE, START + 121 * MINUTE, 10 * MINUTE)
    ranges = [(end - 25 * MINUTE, end) for end in ends] if "every" in members else [(START + HOUR, START + 2 * HOUR)]
    for group, found in groups.items():
        for (start, end), point in zip(ranges, found.get("series", [found]), strict=True):
            assert point["value"] == point["lower"] == point["upper"] == TRUTHS[ask, of](between(start, end, group))
            assert point["events"] == len(between(start, end, group))
            earlier = TRUTHS[ask, of](between(start - 30 * MINUTE, end - 30 * MINUTE, group))
            assert point.get("before") == (earlier if "compare" in members else None)
    assert result["exact"]


def test_top_by_group_compares_each_key_with_itself(stream):
    result = stream.ask("top", of="url", k=2, by="country", window="1h", until=START + 2 * HOUR, compare="1h")
    assert len(result["items"]) == 4
    for group in result["items"]:
        now, then = (Counter(c["url"] for c in between(at, at + HOUR, [group["key"]])) for at in (START + HOUR, START))
        best = sorted(now, key=lambda url: (-now[url], url))[:2]
        assert [(i["key"], i["value"], i["before"]) for i in group["items"]] == [(u, now[u], then[u]) for u in best]


def test_a_window_widens_outward_to_whole_minutes_with_no_warning(stream):
    result = stream.ask("count", window="90s", until="2026-01-01T00:10:10Z")
    assert (result["from"], result["until"], result["warnings"]) == ("2026-01-01T00:08:00Z", "2026-01-01T00:11:00Z", [])
    assert result["value"] == len(between(START + 8 * MINUTE, START + 11 * MINUTE))


def test_all_time_runs_from_the_first_data_to_the_last_before_until(stream):
    assert [seconds(stream.ask("count", until="now")[edge]) for edge in ("from", "until")] == [START, START + 2 * HOUR]
    assert stream.ask("count", until=START + HOUR)["value"] == len(between(START, START + HOUR))


def test_nothing_counts_zero_and_has_no_mean():
    stream = Partitions(builtin("clickstream"))
    assert [stream.ask(ask)["value"] for ask in ("count", "load")] == [0, 0]
    values = [stream.ask(ask, of="bytes", window="1h")["value"] for ask in ("sum", "mean", "quantile", "max")]
    assert values == [0, None, None, None]
    assert stream.ask("top", of="url")["items"] == stream.ask("count", by="country")["items"] == []
    assert stream.ask("count", every="day")["series"] == []


@pytest.mark.parametrize(("every", "label"), [("day", "%F"), ("week", "%G-%V"), ("month", "%Y-%m")])
@pytest.mark.parametrize("zone", ["Europe/London", "Asia/Kolkata", "America/Santiago"])
def test_local_days_weeks_and_months(every, label, zone):
    times = range(START + 40 * DAY, START + 110 * DAY, 5 * HOUR + 7)
    stream = Partitions(builtin("clickstream", "block=128", f"timezone={zone}"))
    series = stream.spread([{"ts": ts, "url": "/"} for ts in times]).ask("count", every=every)["series"]

    def period(ts):
        return datetime.fromtimestamp(ts, ZoneInfo(zone)).strftime(label)

    assert {period(seconds(point["from"])): point["value"] for point in series} == Counter(map(period, times))
    assert all(
        period(seconds(point[edge]) - 1) != period(seconds(point[edge]))
        for point in series
        for edge in ("from", "until")
    )


def test_a_week_earlier_is_the_same_local_time_across_a_change_of_the_clocks():
    stream = Partitions(builtin("clickstream", "timezone=Europe/London"))
    stream.add([{"ts": "2026-03-24T18:30:00Z", "url": "/"}, *[{"ts": "2026-03-24T17:30:00Z", "url": "/"}] * 5])
    assert stream.ask("count", from_="2026-03-31T18:00", until="2026-03-31T19:00", compare="7d")["before"] == 1


def test_a_group_without_room_is_in_other_and_in_its_own_upper_bound():
    sizes = {"DE": 30, "FR": 20, "US": 9, "JP": 5}
    stream = Partitions(builtin("clickstream", "block=64", "groups.max_groups=2"))
    stream.add([{"ts": START, "url": "/", "country": country} for country, size in sizes.items() for _ in range(size)])
    by = stream.ask("count", by="country")
    assert [(item["key"], item["value"]) for item in by["items"]] == [("DE", 30), ("FR", 20), ("(other)", 14)]
    japan = stream.ask("count", where={"country": "JP"})
    assert (japan["lower"], japan["upper"], japan["exact"], warning_codes(japan)) == (
        0,
        14,
        False,
        {"groups_overflowed"},
    )


@pytest.mark.parametrize(
    ("ask", "members", "code", "advice"),
    [
        ("tpo", {}, "bad_request", "Did you mean 'top'"),
        ("top", {}, "bad_request", "url"),
        ("mean", {"of": "url"}, "unknown_field", "bytes, latency_ms"),
        ("load", {"of": "url"}, "bad_request", "leave out `of`"),
        ("top", {"of": "url", "measure": "bytes"}, "unknown_field", "events"),
        ("count", {"by": "url"}, "not_grouped", "country"),
        ("top", {"of": "referrer", "by": "country"}, "not_grouped", "by country answers"),
        ("count", {"key": "/"}, "bad_request", "count has no use for this"),
        ("frequency", {"of": "url"}, "bad_request", "key: this is required"),
        ("top", {"of": "url", "k": 0}, "bad_request", "k:"),
        ("quantile", {"of": "bytes", "q": 99}, "bad_request", "q:"),
        ("count", {"window": "15"}, "bad_request", "15m"),
        ("count", {"window": "1h", "from": START}, "bad_request", "not both"),
        ("count", {"from": START, "until": START}, "bad_request", "before `until`"),
        ("count", {"until": "yesterday"}, "bad_request", "ISO 8601"),
        ("count", {"every": "90s"}, "bad_request", "panes of 1m"),
        ("count", {"span": "5m"}, "bad_request", "needs `every`"),
        ("count", {"every": "1m", "window": "30d"}, "too_large", "10,000 points"),
        ("count", {"fresh": True, "timeout": "1h"}, "bad_request", "5m"),
        ("status", {"window": "1h"}, "bad_request", "ask for count"),
    ],
)
def test_refusals(without_rows, ask, members, code, advice):
    error = without_rows.request(ask, **members)["error"]
    assert error["code"] == code
    assert advice in error["message"]


def test_heavy_refuses_a_share_that_it_could_miss():
    stream = Partitions(builtin("clickstream", "block=512", "sketches.top_urls.capacity=4"))
    stream.add([{"ts": START, "url": f"/{number % 16}"} for number in range(512)])
    assert stream.request("heavy", of="url", phi=0.05)["error"]["code"] == "too_coarse"


@pytest.mark.parametrize(
    ("seen_ago", "caught_up_ago", "until", "codes"),
    [
        (1, 1, "now", set()),
        (60, 60, "now", {"no_agent"}),
        (1, 60, "now", {"lagging"}),
        (1, None, START + HOUR, {"lagging"}),
        (1, 60, START + HOUR, set()),
        (1, 60, START + DAY, {"lagging"}),
    ],
)
def test_completeness(stream, seen_ago, caught_up_ago, until, codes):
    statuses = [PartitionStatus(number, 1000, NOW, NOW, 1000) for number in range(2)]
    statuses.append(PartitionStatus(2, 1000, NOW - 1000 * seen_ago, caught_up_ago and NOW - 1000 * caught_up_ago, 1500))
    question = parse_question(
        {"stream": "clickstream", "ask": "count", "until": until}, {"clickstream": stream.topology}
    )
    result = answer(question, stream.session(NOW, statuses))
    assert (result["complete"], warning_codes(result)) == (not codes, codes)


@pytest.fixture(scope="module")
def steady():
    """A new visitor each minute for three days, so that the first day's minutes have expired."""
    clicks = [{"ts": START + MINUTE * number, "url": "/", "visitor_id": number} for number in range(3 * 1440 - 20)]
    return Partitions(builtin("clickstream", "block=1000")).spread(clicks)


def test_a_range_widens_as_far_as_the_one_it_is_compared_with(steady):
    result = steady.ask("count", window="15m", until="2026-01-03T12:30", compare="2d")
    assert (result["from"], result["value"], result["before"]) == ("2026-01-03T12:00:00Z", 60, 60)
    assert warning_codes(result) == {"range_widened"}
    series = steady.ask("count", window="2h", until="2026-01-03T12:00", every="5m", compare="2d")["series"]
    assert [(point["value"], point["before"]) for point in series] == [(60, 60)] * 2


def test_a_window_back_from_the_latest_event_is_as_long_as_asked(steady):
    assert steady.ask("count", window="15m")["value"] == 15


@pytest.mark.parametrize("other", [{"earlier": "1h"}, {"window": "1h", "until": "2026-01-03T22:40"}])
def test_ranges_that_do_not_meet_share_no_pane(steady, other):
    result = steady.ask("overlap", of="visitor_id", window="1h", with_=other)
    assert (result["value"], result["with_until"], result["with_distinct"]) == (0, result["from"], 60)


def test_a_grouped_list_with_another_measure_is_offered():
    weighted = 'clickstream.sketches.heavy={kind = "misra-gries", of = "referrer", weight = "bytes", grouped = true}'
    stream = Partitions(builtin("clickstream", "clickstream.fields.bytes.decimals=0", weighted, *NO_SAMPLES))
    message = stream.request("top", of="referrer", by="country")["error"]["message"]
    assert "only with another `measure`" in message and "bytes" in message
