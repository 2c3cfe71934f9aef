"""The cookbook's answers by DuckDB on all the rows, with nothing of Sketchstream."""

from datetime import date, datetime, time
from decimal import Decimal

import duckdb

_REACHED = """
    WITH a AS (SELECT user_id, min(ts) t, arg_min(device, ts) device FROM shop WHERE event = 'page' GROUP BY 1),
         b AS (SELECT user_id, min(ts) t FROM shop JOIN a USING (user_id) WHERE event = 'cart' AND ts > t GROUP BY 1),
         c AS (SELECT user_id, min(ts) t FROM shop JOIN b USING (user_id) WHERE event = 'order' AND ts > t GROUP BY 1),
         reached AS (SELECT user_id, 1 step FROM a UNION SELECT user_id, 2 FROM b UNION SELECT user_id, 3 FROM c)
"""
_LATELY = "gateway WHERE ts >= '2026-03-02 10:15'"

# For each request that is not SQL itself, the values that the page shows of its answer, in their order there.
IN_SQL = {
    "How many users get from a page to an order?": f"""{_REACHED}
        SELECT step, count(*), count(*) / (FROM a SELECT count(*)) FROM reached GROUP BY 1 ORDER BY 1""",
    "Does the funnel differ by device?": f"""{_REACHED}
        SELECT device, count(*) FILTER (step = 3) / count(*) FILTER (step = 1)
        FROM (SELECT * FROM reached JOIN a USING (user_id)) GROUP BY 1 ORDER BY count(*) DESC""",
    "Of the users first seen on a day, how many return on each later one?": """
        WITH days AS (SELECT *, min(day) OVER (PARTITION BY user_id) cohort
                      FROM (SELECT DISTINCT user_id, ts::DATE AS day FROM shop WHERE ts < '2026-03-05')),
             active AS (SELECT cohort, day, count(*) n FROM days GROUP BY ALL)
        SELECT cohort::TIMESTAMPTZ, list(n ORDER BY day) FROM active GROUP BY 1 ORDER BY 1""",
    "How many sessions are there, how long are they, and how many bounce?": """
        WITH marked AS (SELECT *, coalesce(ts - lag(ts) OVER w > INTERVAL 30 MINUTE, true)::INT begins
                        FROM shop WHERE user_id <> 'bot' WINDOW w AS (PARTITION BY user_id ORDER BY ts)),
             numbered AS (SELECT *, sum(begins) OVER (PARTITION BY user_id ORDER BY ts) AS number FROM marked)
        SELECT count(*), avg(seconds), avg((events = 1)::INT)
        FROM (SELECT count(*) events, epoch(max(ts) - min(ts)) AS seconds FROM numbered GROUP BY user_id, number)""",
    "Which pages reach the most users?": """
        SELECT url, count(DISTINCT user_id) FROM shop GROUP BY 1 ORDER BY 2 DESC LIMIT 2""",
    "Which campaigns bring the most revenue?": """
        SELECT campaign, sum(revenue) FROM shop GROUP BY 1 ORDER BY 2 DESC LIMIT 2""",
    "What did one campaign earn, by country and device?": """
        SELECT country, device, sum(revenue) FROM shop WHERE campaign = 'mail' AND country IN ('DE', 'FR')
        GROUP BY ALL ORDER BY 3 DESC""",
    "How does revenue by country compare with last week's?": """
        SELECT country, sum(revenue) FILTER (ts >= '2026-03-09'), sum(revenue) FILTER (ts < '2026-03-09') FROM shop
        GROUP BY 1 ORDER BY 2 DESC""",
    "What is the 95th percentile of latency, by device and day?": """
        SELECT device, list(p95 ORDER BY day)
        FROM (SELECT device, ts::DATE AS day, quantile_disc(latency_ms, 0.95) p95, count(*) n FROM shop
              WHERE ts >= '2026-03-14' GROUP BY ALL)
        GROUP BY 1 ORDER BY sum(n) DESC""",
    "How many requests came in each 10 seconds?": """
        SELECT time_bucket(INTERVAL 10 SECOND, ts), count(*) FROM gateway WHERE ts >= '2026-03-02 10:19:30'
        GROUP BY 1 ORDER BY 1""",
    "What share of the last 30 seconds' requests failed?": """
        SELECT count_if(status >= 500), avg((status >= 500)::INT) FROM gateway WHERE ts >= '2026-03-02 10:19:30'""",
    "What share of requests took under 300 ms?": f"SELECT avg((latency_ms < 300)::INT) FROM {_LATELY}",
    "What is the 99th percentile for one route, region and version?": f"""
        SELECT quantile_disc(latency_ms, 0.99) FROM {_LATELY}
        AND route = '/v1/checkout' AND region = 'eu' AND version = '2.4.1'""",
    "What has changed against ten minutes ago?": """
        SELECT version, count_if(ts >= '2026-03-02 10:15'), count_if(minute(ts) BETWEEN 5 AND 9) FROM gateway
        WHERE status >= 500 GROUP BY 1 ORDER BY 2 DESC""",
    "Which tenants have the most failures on one route?": f"""
        SELECT tenant, count(*) FROM {_LATELY} AND status >= 500 AND route = '/v1/checkout'
        GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 2""",
    "How many tenants are hit?": f"SELECT count(DISTINCT tenant) FROM {_LATELY} AND status >= 500",
    "Which requests failed, and what are their trace ids?": f"""
        SELECT trace_id, status FROM {_LATELY} AND status >= 500 ORDER BY ts DESC LIMIT 2""",
    "Which requests were the slowest?": f"SELECT trace_id, latency_ms FROM {_LATELY} ORDER BY 2 DESC LIMIT 2",
}


def database(file):
    """One table, named after the file."""
    found, is_meters = duckdb.connect(config={"threads": 1}), file.stem == "smart-meter"
    found.execute("SET TimeZone = 'UTC'")
    rows = "read_csv(?, types = {ts: VARCHAR})" if is_meters else "read_json(?, sample_size = -1)"
    shown = (
        "REPLACE (replace(ts, 'Z', ':00Z')::TIMESTAMPTZ AS ts), 2 * kwh AS kw"
        if is_meters
        else "REPLACE (ts::TIMESTAMPTZ AS ts)"
    )
    found.execute(f"CREATE TABLE {file.stem.replace('-', '_')} AS SELECT * {shown} FROM {rows}", [str(file)])
    return found


def leaves(value):
    """The single values in some rows or in an answer, in order, as the cookbook writes them."""
    if isinstance(value, dict | list | tuple):
        return [leaf for part in (value.values() if isinstance(value, dict) else value) for leaf in leaves(part)]
    if isinstance(value, datetime):
        return [value.isoformat(timespec="milliseconds" if value.microsecond else "seconds").replace("+00:00", "Z")]
    if isinstance(value, date | time):
        return [value.isoformat()]
    return [round(float(value), 3) if isinstance(value, float | Decimal) else value]
