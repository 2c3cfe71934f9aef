"""A topology that keeps every cash-register kind, events for it, and questions whose truth is computed exactly."""

import math
import random
import statistics
from collections import Counter

from tests.topologies.partitions import HOUR, START

TOPOLOGY = """
stream = "orders"
key = "buyer"

[fields]
buyer = "key"
item = "key"
shop = "key"
price = { type = "number", decimals = 2 }
amount = { type = "number", decimals = 1 }
size = "number"
serial = "number"

[[tiers]]
pane = "1h"
keep = "7d"

[[tiers]]
pane = "1d"
keep = "30d"

[groups]
by = "shop"

[sketches]
morris = { kind = "morris", grouped = true }
morris_plus = { kind = "morris-plus", epsilon = 0.3, weight = "amount", grouped = true }
morris_plus_plus = { kind = "morris-plus-plus", epsilon = 0.3, grouped = true }
ull = { kind = "ultraloglog", of = "buyer", error = 0.05, grouped = true }
fm = { kind = "flajolet-martin", of = "buyer", error = 0.1, grouped = true }
minimum = { kind = "min-hash-fm", of = "buyer", grouped = true }
minimum_plus = { kind = "min-hash-fm-plus", of = "buyer", epsilon = 0.4, grouped = true }
minimum_plus_plus = { kind = "min-hash-fm-plus-plus", of = "buyer", epsilon = 0.5, delta = 0.2, grouped = true }
by_hash = { kind = "distinct-sample", of = "buyer", error = 0.07, grouped = true }
kmv = { kind = "k-minimum-values", of = "buyer", error = 0.06, grouped = { error = 0.07 } }
misra = { kind = "misra-gries", of = "item", weight = "amount", capacity = 64, grouped = true }
heap = { kind = "count-min-heap", of = "item", weight = "amount", phi = 0.05, epsilon = 0.02, grouped = true }
spread = { kind = "distinct-top", of = "item", distinct = "buyer", error = 0.04, grouped = true }
count_min = { kind = "count-min", of = "item", weight = "amount", epsilon = 0.04, grouped = true }
median = { kind = "count-min-median", of = "item", weight = "amount", epsilon = 0.04, grouped = true }
signed = { kind = "count-sketch", of = "item", weight = "amount", epsilon = 0.2, delta = 0.2, grouped = true }
ams = { kind = "ams", of = "item", weight = "amount", epsilon = 0.25, grouped = true }
moments = { kind = "frequency-moments", of = "item", weight = "amount", epsilon = 0.25, grouped = true }
summary = { kind = "summary", of = "price", weight = "amount", grouped = true }
dd = { kind = "ddsketch", of = "price", grouped = true }
dyadic = { kind = "dyadic-count-min", of = "price", low = -10, bits = 14, epsilon = 0.2, grouped = true }
width = { kind = "equi-width-histogram", of = "price", low = 0, high = 50, buckets = 20, grouped = true }
depth = { kind = "equi-depth-histogram", of = "price", buckets = 5, error = 0.05, grouped = true }
optimal = { kind = "v-optimal-histogram", of = "price", low = 0, high = 50, buckets = 4, cells = 50, grouped = true }
last = { kind = "last-window", of = "price", w = 40, grouped = true }
tumbling = { kind = "tumbling-window", of = "price", w = 70, grouped = true }
reservoir = { kind = "reservoir-sample", of = "item", k = 20, max_value_bytes = 32, grouped = true }
weighted = { kind = "weighted-sample", of = "price", weight = "amount", k = 20, grouped = true }
priority = { kind = "priority-sample", of = "serial", k = 10, w = 50, grouped = true }
haar = { kind = "haar-wavelet", of = "price", step = "1m", terms = 32, grouped = true }
serials = { kind = "power-sums", of = "serial", grouped = true }
rows = { kind = "event-sample", size = 200, strata = ["shop"] }
journeys = { kind = "entity-sample", of = "buyer", size = 200 }

[sketches.grid]
kind = "multi-dimensional-histogram"
of = ["price", "size"]
axes = [[0, 50, 5], [0, 1, 4]]
grouped = true
"""

LOST = (7, 1500)
SHOPS = ("north", "south", "east", "west")


def orders(count=3000, seed=1):
    """Six hours, in order of time. The serials in LOST never come."""
    draw = random.Random(seed)
    return [
        {
            "ts": START + serial * 6 * HOUR // (count + 1),
            "buyer": f"b{draw.randrange(1500)}",
            "item": f"i{int(700 ** draw.random() ** 2)}",
            "shop": draw.choices(SHOPS, (4, 3, 2, 2))[0],
            "price": round(draw.uniform(-2, 55), 2),
            "amount": draw.choice((0.5, 1, 2.5)),
            "size": draw.random(),
            "serial": serial,
        }
        for serial in range(1, count + 1)
        if serial not in LOST
    ]


def amounts(events):
    found = Counter()
    for event in events:
        found[event["item"]] += event["amount"]
    return found


def buyers(events):
    return Counter(event["buyer"] for event in events)


def buyers_of_items(events):
    return Counter(item for item, _ in {(event["item"], event["buyer"]) for event in events})


def quantile(values, q):
    return sorted(values)[max(1, math.ceil(round(q * len(values), 9))) - 1]


def prices(events):
    return [event["price"] for event in events]


def within(events, field, low, high):
    return [event for event in events if (low is None or low <= event[field]) and (high is None or event[field] < high)]


def _distinct(sketch):
    return {"ask": "distinct", "sketch": sketch}, lambda events: len(buyers(events))


def _frequency(sketch):
    return {"ask": "frequency", "sketch": sketch, "key": "i2"}, lambda events: amounts(events)["i2"]


def _range(sketch):
    request = {"ask": "range", "sketch": sketch, "above": 10.29, "at_most": 31.07}
    return request, lambda events: sum(10.29 < price <= 31.07 for price in prices(events))


def _moment(sketch, order, of_weights):
    return {"ask": "moment", "sketch": sketch, "order": order}, lambda events: of_weights(amounts(events).values())


# Each is a request and the function that gives its true value from the events in its range.
VALUES = [
    ({"ask": "count", "sketch": "morris"}, len),
    ({"ask": "count", "sketch": "morris_plus"}, lambda events: amounts(events).total()),
    ({"ask": "count", "sketch": "morris_plus_plus"}, len),
    *map(_distinct, ("ull", "fm", "minimum", "minimum_plus", "minimum_plus_plus", "by_hash", "kmv")),
    ({"ask": "singletons"}, lambda events: list(buyers(events).values()).count(1)),
    ({"ask": "overlap", "with": {}}, lambda events: len(buyers(events))),
    *map(_frequency, ("misra", "heap", "count_min", "median", "signed")),
    ({"ask": "frequency", "of": "item", "measure": "amount", "key": "i90"}, lambda events: amounts(events)["i90"]),
    ({"ask": "frequency", "sketch": "spread", "key": "i1"}, lambda events: buyers_of_items(events)["i1"]),
    ({"ask": "join", "with": {}}, lambda events: sum(weight**2 for weight in amounts(events).values())),
    _moment("ams", 2, lambda weights: sum(weight**2 for weight in weights)),
    _moment("moments", 3, lambda weights: sum(weight**3 for weight in weights)),
    _moment("moments", 0, len),
    _moment("moments", "inf", max),
    ({"ask": "sum", "sketch": "summary"}, lambda events: sum(event["price"] * event["amount"] for event in events)),
    ({"ask": "quantile", "sketch": "dd", "q": 0.9}, lambda events: quantile(prices(events), 0.9)),
    ({"ask": "quantile", "sketch": "dyadic"}, lambda events: statistics.median_low(prices(events))),
    ({"ask": "frequency", "sketch": "dyadic", "key": "20.1"}, lambda events: prices(events).count(20.1)),
    *map(_range, ("dyadic", "width", "depth", "optimal")),
    (
        {"ask": "range", "of": ["price", "size"], "at_least": {"price": 12, "size": 0.25}, "below": {"price": 40}},
        lambda events: len(within(within(events, "price", 12, 40), "size", 0.25, None)),
    ),
    ({"ask": "wavelet"}, lambda events: sum(prices(events))),
]


def _in_bucket(events, item):
    if isinstance(item["low"], list):
        (price_low, size_low), (price_high, size_high) = item["low"], item["high"]
        return len(within(within(events, "price", price_low, price_high), "size", size_low, size_high))
    if item["key"].endswith("]"):
        closed = item["key"].startswith("[")
        return sum(item["low"] < price <= item["high"] or (closed and price == item["low"]) for price in prices(events))
    return len(within(events, "price", item["low"], item["high"]))


# The same for answers with `items`: the function gives one item's true value.
ITEMS = [
    *(
        ({"ask": ask, "sketch": sketch} | members, lambda events, item, count=count: count(events)[item["key"]])
        for sketch, count in (("misra", amounts), ("heap", amounts), ("spread", buyers_of_items))
        for ask, members in (("top", {"k": 3}), ("heavy", {"phi": 0.05}))
    ),
    *(({"ask": "histogram", "sketch": sketch}, _in_bucket) for sketch in ("width", "depth", "optimal", "grid")),
]

# These depend on each partition's order, or are not a single value.
OTHERS = [
    *({"ask": "mean", "sketch": sketch} for sketch in ("last", "tumbling")),
    *({"ask": "sample", "sketch": sketch} for sketch in ("reservoir", "weighted", "priority")),
    {"ask": "missing"},
    {"ask": "trending", "sketch": "misra", "window": "2h"},
]

# High enough that, of the few hundred bounds that a test checks, none should miss.
CONFIDENCE = 0.9999
REQUESTS = [*(request for request, _ in VALUES + ITEMS), *OTHERS]
