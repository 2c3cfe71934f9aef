"""SQL equals DuckDB where every row is there, and otherwise states its error or says that it cannot."""

import random
from collections import defaultdict

import pytest

from tests.topologies.adhoc.coverage import measure
from tests.topologies.adhoc.streams import Stream, covers, intervals
from tests.topologies.adhoc.traffic import shop, shop_topology
from tests.topologies.partitions import warning_codes

KEYS = ["device", "campaign", "event", "ts::DATE", "hour(ts) // 6", "upper(variant) || device", "latency_ms > 70"]
KEYS += ["date_trunc('hour', ts)", "split_part(url, '1', 1)", "time_bucket(INTERVAL 7 HOUR, ts)", "bytes % 3"]
AGGREGATES = ["count(*)", "count(campaign)", "count(DISTINCT user_id)", "count(DISTINCT country)", "sum(revenue)"]
AGGREGATES += ["avg(latency_ms)", "min(bytes)", "max(ts)", "stddev(latency_ms)", "var_pop(revenue)", "median(revenue)"]
AGGREGATES += ["quantile_cont(latency_ms, 0.9)", "quantile_disc(bytes, 0.25)", "count_if(device = 'phone')"]
AGGREGATES += ["percentile_cont(0.3) WITHIN GROUP (ORDER BY latency_ms)", "sum(bytes) FILTER (variant = 'A')"]
AGGREGATES += ["round(100 * count(revenue) / count(*), 3)", "sum(bytes) / sum(latency_ms) - avg(bytes) / 100"]
AGGREGATES += [
    "coalesce(sum(revenue), 0)",
    "max(latency_ms) - min(latency_ms)",
    "avg(CASE WHEN bytes > 900 THEN 1 ELSE 0 END)",
]
FILTERS = ["true", "country IN ('C0', 'C3')", "campaign IS NULL", "url LIKE '/1%' OR latency_ms < 40", "revenue > 20"]
FILTERS += ["ts >= '2026-01-02 10:20:30'", "ts::DATE = '2026-01-02'", "event <> 'page'", "country = 'nowhere'"]
FILTERS += ["ts BETWEEN '2026-01-01T05:00:00+02:00' AND '2026-01-03'", "date_trunc('day', ts) < '2026-01-03'"]


def generated(seed):
    draw = random.Random(seed)
    keys, filters = draw.sample(KEYS, draw.randrange(3)), draw.sample(FILTERS, draw.randint(1, 2))
    shown = ", ".join([*keys, *draw.sample(AGGREGATES, 3)])
    grouping = f"GROUP BY ALL ORDER BY {', '.join(str(place + 1) for place in range(len(keys)))}" if keys else ""
    return len(keys), f"SELECT {shown} FROM shop WHERE ({') AND ('.join(filters)}) {grouping}"


def assert_equal(found, truth):
    assert len(found) == len(truth)
    for row, true in zip(found, truth, strict=True):
        assert row == [pytest.approx(each, rel=1e-9) if isinstance(each, float) else each for each in true]


ANYTHING = [
    "SELECT * FROM shop ORDER BY ALL LIMIT 20 OFFSET 700",
    "SELECT device, mode(url ORDER BY url), string_agg(DISTINCT event, '' ORDER BY event) FROM shop GROUP BY 1"
    " ORDER BY 1",
    "SELECT device, variant, count(*) FROM shop GROUP BY ROLLUP (device, variant) ORDER BY ALL",
    "SELECT count(*) FROM shop a JOIN shop b ON a.url = b.url AND a.ts < b.ts WHERE a.ts < '2026-01-02'",
    "SELECT count(*) FROM shop WHERE latency_ms > (SELECT avg(latency_ms) FROM shop WHERE ts > '2026-01-03')",
    "SELECT count(*) FROM shop a LEFT JOIN shop b ON a.user_id = b.user_id AND b.event = 'order' WHERE b.ts IS NULL",
    "WITH shop AS (SELECT * FROM shop WHERE event = 'cart') SELECT count(*), corr(bytes, latency_ms) FROM shop",
    "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3) "
    "SELECT i, count(*) FROM n, shop WHERE hour(ts) = i GROUP BY 1 ORDER BY 1",
    "FROM shop SELECT Device, sum(count(*)) OVER (ORDER BY DEVICE) GROUP BY 1 ORDER BY 1;",
    "SELECT h, count(ts) FROM range(24) hours(h) LEFT JOIN shop ON hour(ts) = h AND bytes > 9999 GROUP BY h ORDER BY h",
]


@pytest.mark.parametrize("sql", [*ANYTHING, *(generated(seed)[1] for seed in range(60))])
def test_where_every_row_fits_it_equals_duckdb(whole, sql):
    found = whole.sql(sql)
    assert found["exact"] and not found["warnings"]
    assert_equal(found["rows"], whole.truth(sql))


def test_generated_queries_on_a_sample_are_within_their_bounds_and_right_where_those_meet():
    stream = Stream(shop_topology(900), shop(5000, 3, seed=3), 2)
    for keys, sql in map(generated, range(100, 170)):
        found, truth = stream.sql(sql, confidence=0.999999), stream.truth(sql)
        for _, value, lower, upper, true in intervals(found, truth, keys):
            assert covers(lower, upper, true), (sql, value, lower, upper, true)
            assert value is None or covers(lower, upper, value), sql
        assert len(found["rows"]) == len(truth) or "groups_missed" in warning_codes(found), sql
        if found["exact"]:
            assert_equal(found["rows"], truth)


@pytest.mark.parametrize(
    "aggregate",
    [
        "geomean(latency_ms + 1)",
        "geometric_mean(latency_ms)",
        "weighted_avg(latency_ms, bytes)",
        "round(wavg(nullif(bytes % 3, 1), bytes - 1), 3)",
    ],
)
def test_a_formula_of_other_aggregates_holds_what_duckdb_gives(sampled, aggregate):
    sql = f"SELECT device, {aggregate} FROM shop GROUP BY 1 ORDER BY 1"
    found = list(intervals(sampled.sql(sql, confidence=0.999), sampled.truth(sql), 1))
    assert found
    for _, value, lower, upper, true in found:
        assert lower < value < upper and covers(lower, upper, true)


def test_the_bounds_hold_about_as_often_as_they_say():
    """`python -m benchmarks sql-coverage` runs enough seeds to hold each family to 93%."""
    families = defaultdict(list)
    for (family, _), held in measure(range(4)).items():
        families[family] += held
    assert all(sum(held) >= 0.88 * len(held) for held in families.values())
    assert 0.95 < sum(map(sum, families.values())) / sum(map(len, families.values())) < 0.995


def test_counts_by_any_grouping_add_up_to_the_exact_count(sampled):
    for key in ("url", "country || device", "user_id"):
        found = sampled.sql(f"SELECT {key}, count(*) n FROM shop GROUP BY 1 ORDER BY n DESC")
        assert sum(row[1] for row in found["rows"]) == len(sampled.columns["ts"])
        assert not found["exact"] and warning_codes(found) == {"groups_missed"} and found["sources"] == ["rows"]
        assert found["lower"][0][0] is None


def test_no_drawn_row_is_not_an_exact_zero(sampled):
    found = sampled.sql("SELECT count(*), sum(bytes), avg(bytes) FROM shop WHERE country = 'nowhere'")
    assert found["rows"] == [[0, None, None]] and not found["exact"]
    assert found["upper"][0][0] > 3 and found["upper"][0][1] > 1500


def test_a_stratum_that_was_kept_whole_is_exact_whatever_is_asked_of_it(sampled):
    for sql in (
        "SELECT sum(revenue) FROM shop",
        "SELECT country, mode(device ORDER BY device), max(user_id) FROM shop WHERE event = 'order'"
        " GROUP BY 1 ORDER BY 1",
    ):
        found = sampled.sql(sql)
        assert found["exact"]
        assert_equal(found["rows"], sampled.truth(sql))


def test_an_estimated_truth_value_is_one(sampled):
    [[found]] = sampled.sql("SELECT max(bytes > 900) FROM shop")["rows"]
    assert found is True


def test_a_sampled_maximum_is_bounded_only_by_what_is_known(sampled):
    found = sampled.sql("SELECT max(bytes), max(bytes * latency_ms) FROM shop WHERE device = 'tablet'")
    assert found["lower"] == found["rows"]
    assert found["upper"] == [[sampled.columns["bytes"].max(), None]]


def test_crawlers_are_left_out_of_answers_about_users_and_named(sampled):
    sql = "SELECT avg(n) FROM (SELECT user_id, count(*) n FROM shop {} GROUP BY user_id)"
    found = sampled.sql(sql.format(""), confidence=0.999)
    [[truth]] = sampled.truth(sql.format("WHERE user_id NOT IN ('u2-0', 'u2-1')"))
    assert covers(found["lower"][0][0], found["upper"][0][0], truth) and found["sources"] == ["journeys"]
    [warning] = found["warnings"]
    assert warning["code"] == "heavy_entities"
    assert all(part in warning["message"] for part in ("About 2 ", "'u2-0'", "'u2-1'", " 9% of all events"))


@pytest.mark.parametrize("having", ["count(*) > 500", "n >= 500 AND min(latency_ms) > 0"])
def test_crawlers_are_found_by_their_number_of_events(sampled, having):
    sql = f"SELECT user_id, count(*) n FROM shop GROUP BY 1 HAVING {having} ORDER BY 1"
    found = sampled.sql(sql, confidence=0.999)
    assert [row[0] for row in found["rows"]] == ["u2-0", "u2-1"]
    assert all(covers(lower, upper, true) for _, _, lower, upper, true in intervals(found, sampled.truth(sql), 1))


def test_events_counted_beside_users_still_include_the_crawlers(sampled):
    found = sampled.sql("SELECT count(*), count(DISTINCT user_id) FROM shop")
    assert found["rows"][0][0] == len(sampled.columns["ts"]) and found["sources"] == ["journeys", "rows"]


def test_a_list_of_users_is_of_those_drawn_and_says_so(sampled):
    sql = (
        "SELECT user_id, count(*) FROM shop GROUP BY 1 HAVING bool_or(event = 'cart') AND NOT bool_or(event = 'order')"
    )
    found = sampled.sql(sql)
    assert set() < set(map(tuple, found["rows"])) < set(map(tuple, sampled.truth(sql)))
    assert not found["exact"] and "sampled_rows" in warning_codes(found)


def test_bounds_as_columns(sampled):
    found = sampled.sql(
        "SELECT device, n, lower_bound(n), upper_bound(n), lower_bound(n) > 5 FROM"
        " (SELECT device, count(*) n FROM shop GROUP BY 1) ORDER BY lower_bound(n) DESC"
    )
    for row, lower, upper in zip(found["rows"], found["lower"], found["upper"], strict=True):
        assert row[2:] == [lower[1], upper[1], True] and lower[2:] == [None] * 3 and row[2] < row[1] < row[3]


PER_USER = [
    "SELECT count(*) FROM (SELECT DISTINCT user_id FROM shop WHERE event = 'product')",
    "SELECT count(*) FROM (SELECT user_id FROM shop INTERSECT SELECT user_id FROM shop WHERE event = 'cart')",
    "SELECT count(*) FROM shop a WHERE event = 'page' AND NOT EXISTS"
    " (SELECT 1 FROM shop b WHERE b.user_id = a.user_id AND b.event = 'order')",
    "WITH c AS (SELECT user_id, min(ts) t FROM shop WHERE event = 'product' GROUP BY 1),"
    " o AS (SELECT user_id, min(ts) t FROM shop WHERE event = 'cart' GROUP BY 1)"
    " SELECT count(o.t) / count(*), median(o.t - c.t) FROM c LEFT JOIN o USING (user_id)",
    "SELECT count(*) FROM (SELECT * FROM shop QUALIFY row_number() OVER (PARTITION BY user_id ORDER BY ts) = 2)",
    "SELECT avg(gap) FROM (SELECT epoch(ts - lag(ts) OVER w) gap FROM shop"
    " WINDOW w AS (PARTITION BY user_id ORDER BY ts))",
    "SELECT count(DISTINCT CASE WHEN event = 'cart' THEN user_id END) FROM shop",
    "SELECT avg(users) FROM (SELECT ts::DATE, count(DISTINCT user_id) users FROM shop GROUP BY 1)",
    "SELECT count(*) / (SELECT count(*) FROM shop) FROM shop WHERE country = 'C2'",
    "SELECT a.n / b.n FROM (SELECT count(*) n FROM shop WHERE variant = 'A') a, (SELECT count(*) n FROM shop) b",
    "SELECT sum(w) FROM shop JOIN (VALUES ('phone', 1), ('tablet', 5)) weights(device, w) USING (device)",
]


@pytest.fixture(scope="module")
def no_crawlers():
    return Stream(shop_topology(1500), shop(6000, 3, seed=4), 3)


@pytest.mark.parametrize("sql", PER_USER)
def test_inner_queries_on_events_that_are_not_keyed_by_user(no_crawlers, sql):
    found = no_crawlers.sql(sql, confidence=0.9999)
    assert not found["exact"]
    for _, value, lower, upper, truth in intervals(found, no_crawlers.truth(sql), 0):
        assert covers(lower, upper, truth) and 0.5 * value < lower < upper < 1.6 * value


@pytest.mark.parametrize(
    ("sql", "advice"),
    [
        ("SELECT mode(url) FROM shop", "These have: count"),
        ("SELECT sum(DISTINCT bytes) FROM shop", "These have: count"),
        ("SELECT json_group_structure(to_json(url)) FROM shop", "These have: count"),
        ("SELECT max(url) FROM shop", "Group by it"),
        ("SELECT count(*) FROM (SELECT url FROM shop GROUP BY url)", "misses some of them"),
        ("SELECT count(*) FROM (SELECT DISTINCT url FROM shop)", "for each user_id"),
        ("SELECT avg(bytes) FROM (SELECT bytes FROM shop ORDER BY bytes DESC LIMIT 10)", "for each user_id"),
        ("SELECT count(*) FROM (SELECT device FROM shop GROUP BY 1 HAVING count(*) > 9)", "for each user_id"),
        ("SELECT n, count(*) FROM (SELECT hour(ts), count(url) n FROM shop GROUP BY 1) GROUP BY n", "its max()"),
        ("SELECT count(*) FROM shop a JOIN shop b USING (url)", "this join"),
        ("SELECT avg(gap) FROM (SELECT ts - lag(ts) OVER (ORDER BY ts) gap FROM shop)", "a window across"),
        ("SELECT count(*) FROM shop WHERE bytes > (SELECT avg(bytes) FROM shop)", "Ask for its value first"),
        ("SELECT count(*) > 9000 FROM shop WHERE device = 'phone'", "lower_bound()"),
        ("SELECT device, count(*) FROM shop GROUP BY ROLLUP (device)", "ROLLUP"),
    ],
)
def test_a_query_whose_error_cannot_be_stated_is_refused_with_what_to_ask(sampled, sql, advice):
    error = sampled.send({"sql": sql})["error"]
    assert error["code"] == "no_bounds" and advice in error["message"]


def test_tables_are_listed_and_described(whole):
    assert whole.sql("show tables;")["rows"] == [["shop", ""]]
    types = {name: kind for name, kind, *_ in whole.sql("DESCRIBE shop")["rows"]}
    assert list(types) == whole.sql("SELECT * FROM shop LIMIT 0")["columns"]
    assert (types["ts"], types["url"], types["revenue"], types["bytes"]) == (
        "TIMESTAMPTZ",
        "VARCHAR",
        "DOUBLE",
        "BIGINT",
    )


def test_times_are_in_the_topologys_zone_and_now_is_the_requests():
    stream = Stream(shop_topology(5000, "timezone=Asia/Kolkata"), shop(200, 2, seed=5))
    sql = "SELECT date_trunc('day', ts), count(*) FROM shop WHERE ts >= {} GROUP BY 1 ORDER BY 1"
    found = stream.send({"sql": sql.format("now() - INTERVAL 1 DAY")}, now=1_767_355_200_000)
    assert found["rows"] == stream.truth(sql.format("'2026-01-01 17:30'"))
    assert found["rows"][0][0] == "2026-01-01T00:00:00+05:30"


@pytest.mark.parametrize("time", ["ts", "date_trunc('hour', ts)", "time_bucket(INTERVAL 3 HOUR, ts + INTERVAL 1 HOUR)"])
def test_a_cast_to_time_gives_the_local_time_of_day(time):
    stream = Stream(shop_topology(5000, "timezone=Asia/Kolkata"), shop(50, 2, seed=5))
    sql = "SELECT {} AS clock, count(*) FROM shop WHERE clock >= '16:00' GROUP BY 1 ORDER BY 1"
    truth = stream.truth(sql.format(f"strftime({time}, '%H:%M:%S')"))
    assert truth and stream.sql(sql.format(f"{time}::TIME"))["rows"] == truth
