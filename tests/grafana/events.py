"""Seeded events for each built-in stream, and what each panel of its dashboard should show of them."""

import random

import numpy as np
import pandas as pd

HOUR, DAY = 3600, 86400
END = int(pd.Timestamp("2026-03-02T11:47:13Z").timestamp())
# The last has a quote for the variable to escape, and some events have no group.
GROUPS = ["DE", "FR", "Côte d'Ivoire"]


def _times(draw):
    """Forty days, with more events in the last hours."""
    return sorted(
        END - draw.randrange(length) for length, count in ((HOUR, 3000), (40 * DAY, 400)) for _ in range(count)
    )


def clicks(draw):
    for time in _times(draw):
        yield {
            "ts": time,
            "visitor_id": f"v{draw.randrange(2000)}",
            "url": f"/{int(40 ** draw.random())}",
            "referrer": draw.choice([None, f"/{int(30 ** draw.random())}"]),
            "country": draw.choice([*GROUPS, None]),
            "status": draw.choices([200, 404, 500], [8, 1, 1])[0],
            "latency_ms": round(draw.lognormvariate(4, 0.5), 1),
        }


def searches(draw):
    for time in _times(draw):
        query, results = f"q{int(40 ** draw.random())}", draw.choice([0, draw.randrange(1, 50), 7])
        yield {
            "ts": time,
            "user_id": f"u{draw.randrange(2000)}",
            "query": query,
            "results": results,
            "country": draw.choice([*GROUPS, None]),
        }


def readings(draw):
    for time in range(END // 1800 * 1800 - 16 * DAY, END, 1800):
        for meter in draw.sample(range(12), 6):
            region = [*GROUPS, None][meter % 4]
            yield {"ts": time, "meter_id": f"m{meter}", "region": region, "kwh": round(draw.uniform(-0.2, 2), 3)}


def events_of(stream):
    make = {"clickstream": clicks, "search-query": searches, "smart-meter": readings}[stream]
    return list(make(random.Random(1)))


def _by_point(field, function):
    return lambda events: events.groupby("time")[field].agg(function)


def _quantile(field, q):
    return _by_point(field, lambda values: np.quantile(values, q, method="inverted_cdf"))


_COUNT = _by_point("ts", "size")
# By a panel's title and a column's name: the true value of each point or key, given the events with their `time`.
TRUTHS = {
    ("Page views", "views"): _COUNT,
    ("Visitors", "visitors"): _by_point("visitor_id", "nunique"),
    ("Latency", "p50"): _quantile("latency_ms", 0.5),
    ("Latency", "p99"): _quantile("latency_ms", 0.99),
    ("Errors", "errors"): _by_point("status", lambda statuses: (statuses >= 400).mean()),
    ("Top pages", "views"): lambda events: events["url"].value_counts(),
    ("Top referrers", "views"): lambda events: events["referrer"].value_counts(),
    ("Top countries", "views"): lambda events: events["country"].value_counts(),
    ("Searches", "searches"): _COUNT,
    ("Users", "users"): _by_point("user_id", "nunique"),
    ("Searches that found nothing", "share"): _by_point("results", lambda results: (results == 0).mean()),
    ("Results", "p50"): _quantile("results", 0.5),
    ("Top queries", "searches"): lambda events: events["query"].value_counts(),
    ("Top queries that found nothing", "searches"): lambda events: events[events.results == 0]["query"].value_counts(),
    ("Top countries", "searches"): lambda events: events["country"].value_counts(),
    ("Energy", "energy"): _by_point("kwh", "sum"),
    ("Meters", "meters"): _by_point("meter_id", "nunique"),
    ("Energy of a reading", "p50"): _quantile("kwh", 0.5),
    ("Energy of a reading", "p95"): _quantile("kwh", 0.95),
    ("Readings", "readings"): _COUNT,
    ("Top meters", "imported"): lambda events: events.kwh.clip(lower=0).groupby(events.meter_id).sum(),
    ("Top regions", "energy"): lambda events: events.groupby("region").kwh.sum(),
}
