"""A seeded shop, as columns: buyers who come back, orders with a heavy tail, downloads with a heavier one, crawlers."""

import numpy as np

from tests.topologies.partitions import DAY, START, topology_from

STAGES = np.array(["page", "product", "cart", "order"])
_TOPOLOGY = """
stream = "shop"
block = {block}

[fields]
user_id = "key"
event = "key"
url = "key"
country = "key"
device = "key"
variant = "key"
campaign = "key"
revenue = {{ type = "number", decimals = 2 }}
latency_ms = "number"
bytes = {{ type = "number", decimals = 0 }}

[[tiers]]
pane = "{pane}"
keep = "{keep}"

[sketches]
rows = {{ kind = "event-sample", size = {size}, strata = ["event"] }}
journeys = {{ kind = "entity-sample", of = "user_id", size = {size} }}
{more}
"""


def shop_topology(size, *settings, block=2048, pane="1d", keep="60d", more=""):
    return topology_from(_TOPOLOGY.format(size=size, block=block, pane=pane, keep=keep, more=more), *settings)


def shop(users, days, seed, crawlers=0):
    """In order of time, which is in whole seconds. Each crawler sends a twentieth as many events as the users."""
    random = np.random.default_rng(seed)

    def skewed(choices, count, power=1.0):
        weights = np.arange(1, choices + 1) ** -power
        return random.choice(choices, count, p=weights / weights.sum())

    visitor = np.arange(users).repeat(random.geometric(0.55, users))
    variant, visits = random.integers(0, 2, users), len(visitor)
    stages = (random.random(visits)[:, None] < np.outer(1 + 0.1 * variant[visitor], [0.45, 0.14, 0.05])).sum(axis=1)
    pages = 1 + random.poisson(1.2, visits)
    visit = np.arange(visits).repeat(pages + stages)
    place = np.arange(len(visit)) - visit.searchsorted(visit)
    times = random.integers(0, days * DAY - 3600, visits)[visit] + place * 60 + random.integers(0, 60, len(visit))
    who, stage, campaign = visitor[visit], np.maximum(place - pages[visit] + 1, 0), skewed(9, visits)[visit]

    crawled = crawlers * len(visit) // 20
    times = np.append(times, random.integers(0, days * DAY, crawled))
    who, stage, campaign = (
        np.append(who, np.arange(crawled) % max(crawlers, 1)),
        *(np.append(each, [0] * crawled).astype(int) for each in (stage, campaign)),
    )
    count, order = len(times), np.argsort(times, kind="stable")
    who, stage, campaign = who[order], stage[order], campaign[order]
    device = skewed(3, users)[who]

    def named(prefix, numbers):
        return np.char.add(prefix, numbers.astype(str))

    return {
        "ts": 1000 * (START + times[order]),
        "user_id": named(f"u{seed}-", who),
        "event": STAGES[stage],
        "url": named("/", skewed(3000, count, 1.1)),
        "country": named("C", skewed(30, users, 1.4)[who]),
        "device": np.array(["phone", "desktop", "tablet"])[device],
        "variant": np.array(["A", "B"])[variant[who]],
        "campaign": np.where(campaign == 0, "", named("k", campaign)),
        "revenue": np.where(stage == 3, random.lognormal(3.5, 1.2, count).round(2), np.nan),
        "latency_ms": random.lognormal(4 + 0.2 * device, 0.8).round(1),
        "bytes": np.floor(500 * (1 + random.pareto(1.3, count))),
    }
