"""Which source answers, and what the samples' panes hold as they close, expire and change."""

import numpy as np
import pytest

from sketchstream_topologies.errors import TopologyError
from sketchstream_topologies.loading.budget import budget_of
from sketchstream_topologies.reading import samples
from sketchstream_topologies.state.blobs import expanded
from sketchstream_topologies.times.instants import format_instant
from tests.topologies.adhoc.streams import Stream, covers, intervals
from tests.topologies.adhoc.test_sql import assert_equal
from tests.topologies.adhoc.traffic import shop, shop_topology
from tests.topologies.partitions import DAY, MINUTE, START, Partitions, builtin, holds, topology_from, warning_codes

SKETCHES = """
users = { kind = "ultraloglog", of = "user_id", error = 0.05, grouped = true }
urls = { kind = "misra-gries", of = "url" }
campaigns = { kind = "misra-gries", of = "campaign" }
spenders = { kind = "misra-gries", of = "country", weight = "revenue" }
latencies = { kind = "ddsketch", of = "latency_ms", grouped = true }
latency = { kind = "summary", of = "latency_ms", grouped = true }
[groups]
by = "campaign"
"""


@pytest.fixture(scope="module")
def sketched():
    return Stream(shop_topology(600, pane="1h", more=SKETCHES, block=512), shop(7000, 1, seed=9), 1)


@pytest.mark.parametrize(
    ("keys", "sql", "sources", "exact"),
    [
        (0, "SELECT count(*) FROM shop", [], True),
        (1, "SELECT campaign, count(*), stddev(latency_ms) FROM shop GROUP BY 1 ORDER BY 1", ["latency"], True),
        (0, "SELECT max(latency_ms) - avg(latency_ms) FROM shop WHERE campaign IN ('k1', 'k2')", ["latency"], True),
        (1, "SELECT date_trunc('hour', ts), sum(latency_ms) FROM shop GROUP BY 1 ORDER BY 1", ["latency"], True),
        (0, "SELECT count(*) FROM shop WHERE ts >= '2026-01-01 03:00' AND ts < '2026-01-01 09:00'", [], True),
        (1, "SELECT campaign, count(*) n FROM shop GROUP BY 1 ORDER BY n DESC LIMIT 3", ["campaigns"], True),
        (1, "SELECT url, count(*) n FROM shop GROUP BY 1 ORDER BY n DESC LIMIT 3", ["urls"], True),
        (0, "SELECT count(DISTINCT user_id), median(latency_ms) FROM shop", ["users", "latencies"], False),
        # The range is not whole panes, the filter is not a group, or the sketch lacks the events with no key.
        (0, "SELECT count(*) FROM shop WHERE ts >= '2026-01-01 03:10'", ["rows"], False),
        (0, "SELECT avg(latency_ms) FROM shop WHERE device = 'phone'", ["rows"], False),
        (0, "SELECT count(DISTINCT user_id) FROM shop WHERE ts < '2026-01-01 10:30'", ["journeys"], False),
        (1, "SELECT country, sum(revenue) r FROM shop GROUP BY 1 ORDER BY r DESC LIMIT 2", ["rows"], False),
    ],
)
def test_a_sketch_serves_sql_only_where_its_range_and_definition_match(sketched, keys, sql, sources, exact):
    found, truth = sketched.sql(sql, confidence=0.9999), sketched.truth(sql)
    assert (found["sources"], found["exact"]) == (sources, exact)
    assert all(covers(*interval[2:]) for interval in intervals(found, truth, keys))
    if exact:
        assert_equal(found["rows"], truth)


def test_rows_that_are_all_there_come_before_an_estimating_sketch():
    stream = Stream(shop_topology(9000, more=SKETCHES), shop(1500, 1, seed=10))
    found = stream.sql(sql := "SELECT count(DISTINCT user_id), median(latency_ms) FROM shop")
    assert found["exact"] and found["sources"] == ["rows"]
    assert_equal(found["rows"], stream.truth(sql))


def test_a_request_that_a_sketch_was_declared_for_keeps_its_source_and_its_widening(sketched):
    asked = {"of": "user_id", "from_": START + 600, "until": START + 7200}
    found = sketched.ask("distinct", **asked, where={"campaign": "k1"})
    assert (found["sources"], found["from"]) == (["users"], format_instant(1000 * START))
    found = sketched.ask("distinct", **asked, filter="campaign = 'k1'")
    assert (found["sources"][0], found["from"]) == ("journeys", format_instant(1000 * (START + 600)))
    assert sketched.ask("mean", of="latency_ms", by=["campaign"], every="1h")["sources"] == ["latency"]


def test_with_no_sample_the_refusal_says_which_line_to_add():
    stream = Stream(shop_topology(9, "sketches.rows=false", "sketches.journeys=false", more=SKETCHES), shop(50, 1, 1))
    assert stream.sql("SELECT count(*) FROM shop")["rows"] == [[len(stream.columns["ts"])]]
    for found in (
        stream.send({"sql": "SELECT device, count(*) FROM shop GROUP BY 1"}),
        stream.request("count", by="device"),
        stream.request("count", filter="bytes > 1"),
        stream.request("examples"),
    ):
        assert 'Add `rows = { kind = "event-sample" }`' in found["error"]["message"]


def clicks(count, start, seconds):
    draw = np.random.default_rng(count)
    return [
        {"ts": start + n * seconds / count, "visitor_id": f"{draw.integers(1 << 62):036x}", "url": f"/p/{n % 701}"}
        | {"status": 200 if n % 97 else 500, "country": f"C{n % 40}", "latency_ms": n % 3001 / 10, "bytes": n}
        for n in range(count)
    ]


def test_the_last_five_minutes_at_150_events_a_second_are_exact_on_the_built_in_stream():
    """They lie across the end of an hour, and have all been folded."""
    events, end = clicks(150 * 15 * MINUTE, START - 10 * MINUTE, 15 * MINUTE), START + 3 * MINUTE + 17
    stream = Partitions(builtin("clickstream"), 4).spread(events)
    found = stream.ask("count", filter="latency_ms > 100", by="status", window="5m", until=end, every="10s")
    assert found["exact"] and all(len(item["series"]) == 31 for item in found["items"])
    wanted = [event for event in events if end - 300 <= event["ts"] < end and event["latency_ms"] > 100]
    assert sum(point["value"] for item in found["items"] for point in item["series"]) == len(wanted)


def test_the_built_in_bound_has_room_for_both_samples():
    assert 4 * sum(line.bytes for line in budget_of(builtin("clickstream"), 4)) <= 3.2e9


TIERS = """
stream = "logins"
block = 64
[fields]
user = "key"
email = "key"
ms = "number"
[derived]
pair = { join = ["user", "email"] }
slow = { flag = "ms > 50" }
[[tiers]]
pane = "1m"
keep = "3h"
[[tiers]]
pane = "1h"
keep = "3d"
[[tiers]]
pane = "1d"
keep = "30d"
[sketches]
"""
ROWS = 'rows = { kind = "event-sample", size = 2000, keep = { 1m = "1h", 1h = "1d", 1d = "3d" } }'


def logins(first, count, step=300):
    return [
        {"ts": START + n * step, "user": f"u{n % 7}", "email": f"e{n}@example.com", "ms": n % 100}
        for n in range(first, first + count)
    ]


@pytest.mark.parametrize("seed", range(6))
def test_each_event_is_in_one_piece_however_late_or_early_it_came(seed):
    draw, events = np.random.default_rng(seed), logins(0, 900, step=200)
    order = np.argsort(np.arange(900) + draw.normal(0, [5, 60, 400][seed % 3], 900) * (draw.random(900) < 0.3))
    stream = Partitions(topology_from(TIERS + ROWS), 2).spread([events[n] for n in order])
    for start, end in [(0, 900), *np.sort(draw.choice(900, (4, 2), replace=False)).tolist()]:
        found = stream.ask("examples", k=1000, sort="ts", from_=START + 200 * start, until=START + 200 * end)
        assert found["exact"]
        assert [item["event"]["email"] for item in found["items"]] == [event["email"] for event in events[start:end]]


def test_rows_expire_and_an_answer_that_reaches_further_back_says_so():
    stream = Partitions(topology_from(TIERS + ROWS))
    stream.add(logins(0, 288 * 7))
    found = stream.ask("count", filter="slow = 1", every="1d")
    assert warning_codes(found) == {"rows_expired"} and not found["complete"] and not found["exact"]
    assert found["from"] == format_instant(1000 * (START + 3 * DAY))
    days = [sum(event["ms"] > 50 for event in logins(288 * day, 288)) for day in range(3, 7)]
    assert [point["value"] for point in found["series"]] == [None] * 3 + days
    assert stream.ask("count", filter="slow = 1", from_=START + 3 * DAY)["complete"]
    assert stream.ask("count", filter="true")["value"] == 288 * 7
    sample_blobs = [blob for name, blob in stream.stores[0].items() if "sample-rows" in name]
    assert not any(b"e1@example.com" in expanded(blob) for blob in sample_blobs)


def test_a_field_in_without_and_what_is_derived_from_it_are_in_no_pane():
    stream = Partitions(topology_from(TIERS + ROWS, 'sketches.rows.without=["email"]'))
    stream.add(logins(0, 64 * 4, step=1))
    assert stream.ask("examples", k=1)["items"][0]["event"].keys() == {"ts", "user", "ms", "slow"}
    assert not any(b"example.com" in expanded(blob) for blob in stream.stores[0].values())
    for field in ("email", "pair"):
        assert "`without`" in stream.request("count", by=field)["error"]["message"]


def test_a_sample_is_added_and_its_parameters_change_with_no_rebuild():
    stream = Partitions(topology_from(TIERS))

    def change(first, *settings):
        stream.checkpoint()
        stream.topology = topology_from(TIERS + ROWS, *settings)
        stream.crash()
        stream.add(logins(first, 640, step=1))

    stream.add(logins(0, 640, step=1))
    change(640, 'sketches.rows.without=["email"]', "sketches.rows.size=40")
    assert warning_codes(stream.ask("count", filter="ms > 1")) == {"started_later"}
    change(1280, 'sketches.rows.strata=["user"]', "sketches.rows.size=50")
    found = stream.ask("count", filter="user = 'u1'", from_=START + 660, confidence=0.999)
    assert found["complete"] and holds(found, sum(n % 7 == 1 for n in range(660, 1920)))
    assert warning_codes(stream.ask("count", filter="email > ''", from_=START + 660)) == {"started_later"}
    assert stream.ask("count", filter="email > ''", from_=START + 1320)["complete"]


def test_beyond_the_budget_of_rows_the_pieces_are_thinned_and_the_bounds_still_hold(monkeypatch):
    stream = Stream(shop_topology(3000), shop(6000, 4, seed=11, crawlers=1), 3)
    monkeypatch.setattr(samples, "ROW_BUDGET", 3000)
    listed = stream.sql("SELECT ts FROM shop")
    assert 2000 < len(listed["rows"]) <= 3000 and not listed["exact"]
    for sql in (
        "SELECT device, count(*), avg(latency_ms), count(DISTINCT user_id) FROM shop GROUP BY 1",
        "SELECT d, sum(n) FROM (SELECT any_value(device) d, count(*) n FROM shop {} GROUP BY user_id) GROUP BY 1",
    ):
        found, truth = (
            stream.sql(sql.format(""), confidence=0.9999),
            stream.truth(sql.format("WHERE user_id <> 'u11-0'")),
        )
        assert all(covers(*interval[2:]) for interval in intervals(found, truth, 1))
        assert "'u11-0'" in found["warnings"][0]["message"]
    monkeypatch.setattr(samples, "MOST_ROWS_READ", 10_000)
    assert stream.send({"sql": "SELECT ts FROM shop"})["error"]["code"] == "too_large"


def test_the_state_with_samples_does_not_depend_on_batches_or_crashes():
    entities = '\njourneys = { kind = "entity-sample", of = "email", size = 20 }'
    topology, events = topology_from(TIERS + ROWS + entities, "sketches.rows.size=20"), logins(0, 1500, step=20)
    steady, disturbed = Partitions(topology), Partitions(topology)
    steady.add(events)
    for first in range(0, 1500, 47):
        disturbed.add(events[first : first + 47])
        disturbed.checkpoint()
        disturbed.crash()
    steady.checkpoint()
    assert steady.stores == disturbed.stores


def test_a_topology_that_extends_a_built_in_one_goes_without_what_it_has_no_field_for():
    text = 'stream = "c"\nextends = "search-query"\nkey = "query"\nfields.user_id = false\n'
    topology = topology_from(text + "sketches.users = false\nsketches.query_users = false")
    assert [config.name for _, config in topology.samples] == ["rows"]
    text = 'stream = "c"\nextends = "clickstream"\nfields.status = false\nderived.error_url = false\n'
    assert topology_from(text + "sketches.top_error_urls = false").samples[0][1].empty.like.strata == []


@pytest.mark.parametrize(
    ("entry", "problem"),
    [
        ('kind = "entity-sample"', "of: entity-sample is of one field"),
        ('kind = "entity-sample", of = "ms"', "needs a key"),
        ('kind = "entity-sample", of = "pair", without = ["email"]', "keeps pair from being stored"),
        ('kind = "event-sample", strata = ["usr"]', "Did you mean 'user'?"),
        ('kind = "event-sample", without = ["emial"]', "Did you mean 'email'?"),
        ('kind = "event-sample", byte_limit = 3000', "give it at least"),
        ('kind = "event-sample", keep = 3', "give a length"),
        ('kind = "event-sample", grouped = true', "needs no `grouped`"),
        ('kind = "event-sample", sise = 5', "Did you mean 'size'?"),
    ],
)
def test_a_mistake_in_a_samples_entry_is_named(entry, problem):
    with pytest.raises(TopologyError, match=r"sketches\.rows") as refusal:
        topology_from(f"{TIERS}rows = {{ {entry} }}")
    assert problem in str(refusal.value)


def test_a_meter_streams_rows_are_its_readings_each_once():
    def reading(meter, interval, **values):
        return {"meter_id": meter, "region": "north", "ts": START + 1800 * interval} | values

    stream = Partitions(builtin("smart-meter", "block=16"), 2)
    stream.add([reading("a", n, kwh=0.1) for n in [*range(40), 3]] + [reading("a", 5, kwh=2.1)])
    stream.add([reading("b", n, kw=3) for n in range(4)] + [reading("c", n, register_kwh=10 + n) for n in (0, 2)], 1)
    sql = "SELECT meter_id, count(kwh), sum(kwh), max(kw) FROM smart_meter {} GROUP BY 1 ORDER BY 1"
    found = Stream.send(stream, {"sql": sql.format("")})
    assert found["exact"] and found["sources"] == ["readings"]
    assert found["rows"] == [["a", 40, 6, 4.2], ["b", 4, 6, 3], ["c", 2, 2, 2]]
    assert Stream.send(stream, {"sql": sql.format("WHERE meter_id = 'b'")})["rows"] == [["b", 4, 6, 3]]
    assert stream.ask("sum", of="kwh", filter="hour(ts) = 2")["value"] == 2.2


def test_the_sketch_of_meters_imports_is_not_taken_for_their_net_energy():
    stream = Partitions(builtin("smart-meter", "block=16", "meters.keep=2d"), 1)
    stream.add([{"meter_id": "a", "ts": START + 1800 * n, "kwh": (3, -1)[n % 2]} for n in range(10 * 48)])
    sql = "SELECT meter_id, sum({}) FROM smart_meter GROUP BY 1 ORDER BY 2 DESC LIMIT 1"
    imported, net = (Stream.send(stream, {"sql": sql.format(field)}) for field in ("import_kwh", "kwh"))
    assert (imported["sources"], imported["rows"]) == (["top_importers"], [["a", 3 * 240]])
    assert (net["sources"], net["complete"]) == (["readings"], False)
