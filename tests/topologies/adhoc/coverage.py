"""How often SQL's bounds hold on the shop, by family of query. A test runs a few seeds, and a benchmark hundreds."""

from collections import defaultdict

from tests.topologies.adhoc.streams import Stream, covers, intervals
from tests.topologies.adhoc.traffic import shop, shop_topology

_USERS = (
    "(SELECT user_id, any_value(variant) variant, any_value(device) device, any_value(country) country, count(*) n,"
    " bool_or(event = 'order') bought, coalesce(sum(revenue), 0) spent, count(DISTINCT ts::DATE) active,"
    " min(ts)::DATE AS first, epoch(min(ts) FILTER (event = 'cart') - min(ts)) AS wait FROM shop GROUP BY user_id)"
)
_BOUGHT = "count(DISTINCT user_id) FILTER (event = 'order') / count(DISTINCT user_id)"
# Each query with the number of its leading columns that are keys.
FAMILIES = {
    "Large counts": [
        (2, "SELECT device, variant, count(*) FROM shop GROUP BY ALL"),
        (1, "SELECT ts::DATE, count(*), count(campaign) FROM shop WHERE latency_ms > 60 GROUP BY ALL"),
        (
            1,
            "SELECT campaign, count(*) FROM shop WHERE ts >= '2026-01-01 09:30' AND ts < '2026-01-03 17:00' GROUP BY 1",
        ),
    ],
    "Rare segments": [
        (2, "SELECT country, campaign, count(*) FROM shop WHERE device = 'tablet' AND country > 'C5' GROUP BY ALL"),
        (0, "SELECT " + ", ".join(f"count(*) FILTER (url = '/{n}')" for n in range(100, 3000, 200)) + " FROM shop"),
        (1, "SELECT hour(ts), count(*) FILTER (latency_ms > 500) FROM shop GROUP BY ALL"),
    ],
    "Top lists": [
        (1, "SELECT url, count(*) n FROM shop WHERE device = 'phone' GROUP BY 1 ORDER BY n DESC LIMIT 10"),
        (1, "SELECT minute(ts), count(*) n FROM shop GROUP BY 1 ORDER BY n DESC LIMIT 5"),
    ],
    "Sums and means": [
        (1, "SELECT device, sum(latency_ms), avg(latency_ms) FROM shop GROUP BY ALL"),
        (1, "SELECT country, sum(latency_ms), avg(latency_ms) FROM shop GROUP BY ALL"),
        (1, "SELECT campaign, sum(latency_ms - 90) FROM shop GROUP BY ALL"),
    ],
    "Ratios": [
        (1, "SELECT country, count(*) FILTER (latency_ms > 300) / count(*) FROM shop GROUP BY ALL"),
        (
            1,
            "SELECT campaign, count(*) FILTER (event = 'cart') / count(*) FILTER (event = 'page') FROM shop GROUP BY 1",
        ),
        (1, "SELECT country, avg((latency_ms > 800)::INT) FROM shop GROUP BY ALL"),
        (1, "SELECT country, count(*) FILTER (variant = 'A') / count(*) FILTER (variant = 'B') FROM shop GROUP BY 1"),
        (
            1,
            "SELECT device, avg(latency_ms) FILTER (variant = 'A') - avg(latency_ms) FILTER (variant = 'B')"
            " FROM shop GROUP BY 1",
        ),
        (1, "SELECT campaign, 100 * count(*) / sum(count(*)) OVER () FROM shop GROUP BY ALL"),
    ],
    "Heavy tails": [
        (1, "SELECT device, sum(bytes), avg(bytes) FROM shop GROUP BY ALL"),
        (1, "SELECT country, sum(bytes) FROM shop GROUP BY ALL"),
        (1, "SELECT campaign, sum(latency_ms * latency_ms / 1000) FROM shop GROUP BY ALL"),
        (1, "SELECT campaign, sum(revenue), avg(revenue) FROM shop GROUP BY ALL"),
    ],
    "Spread": [
        (1, "SELECT campaign, stddev(latency_ms) FROM shop GROUP BY ALL"),
        (1, "SELECT device, var_pop(latency_ms), stddev(revenue) FROM shop GROUP BY ALL"),
    ],
    "Quantiles": [
        (
            1,
            "SELECT device, median(latency_ms), quantile_cont(latency_ms, 0.99), quantile_disc(bytes, 0.9)"
            " FROM shop GROUP BY 1",
        ),
        (1, "SELECT country, median(latency_ms), quantile_disc(latency_ms, 0.95) FROM shop GROUP BY ALL"),
    ],
    "Distinct users": [
        (1, "SELECT ts::DATE, count(DISTINCT user_id) FROM shop GROUP BY ALL"),
        (1, "SELECT country, count(DISTINCT user_id) FROM shop GROUP BY ALL"),
        (1, f"SELECT variant, {_BOUGHT}, count(*) / count(DISTINCT user_id) FROM shop GROUP BY ALL"),
        (1, f"SELECT campaign, {_BOUGHT} FROM shop GROUP BY ALL"),
    ],
    "Queries on each user": [
        (
            1,
            f"SELECT device, avg(n), avg(bought::INT), avg(spent), sum(spent), median(wait) FROM {_USERS} GROUP BY ALL",
        ),
        (1, f"SELECT first, count(*), count(*) FILTER (active > 1) / count(*) FROM {_USERS} GROUP BY ALL"),
        (1, f"SELECT country, avg(bought::INT), avg(n) FROM {_USERS} GROUP BY ALL"),
        (0, f"SELECT avg(bought::INT) FILTER (variant = 'B') - avg(bought::INT) FILTER (variant = 'A') FROM {_USERS}"),
        (
            1,
            "SELECT device, count(*) FROM shop"
            " WHERE user_id IN (SELECT user_id FROM shop WHERE event = 'cart') GROUP BY 1",
        ),
    ],
}


def measure(seeds, users=9000, size=1200):
    """For each family and query, whether each interval held. Events are keyed by user only on even seeds.

    Bounds that are one number are left out, since those cannot miss by chance.
    """
    held = defaultdict(list)
    for seed in seeds:
        stream = Stream(shop_topology(size), shop(users, 3, seed), 2, None if seed % 2 else "user_id", seed)
        for family, queries in FAMILIES.items():
            for keys, sql in queries:
                for _, _, lower, upper, truth in intervals(
                    stream.sql(sql), stream.truth(sql.partition(" LIMIT")[0]), keys
                ):
                    if lower != upper or not covers(lower, upper, truth):
                        held[family, sql].append(covers(lower, upper, truth))
    return held
