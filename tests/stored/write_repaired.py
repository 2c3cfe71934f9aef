"""Keeps an export of two streams with a past: backfills, an erasure, a seam, settled registers and a repeated hour."""

import random
import tempfile
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

from sketchstream.stack import Stack
from tests.services.deployment import Deployment, wait_for
from tests.stored.fixtures import recorded_line, write_lines
from tests.topologies.every_kind import CONFIDENCE
from tests.topologies.partitions import DAY, START

ERASED = "the-erased"
BACKFILLED = 500

_SHOP = """
stream = "shop"
block = 256
fields = { user = "key", event = "key", plan = "key", revenue = "number" }
queries.events = { ask = "count", every = "1h" }

[sketches]
users = { kind = "misra-gries", of = "user" }
rows = { kind = "event-sample", size = 400, strata = ["event"], tier = "1d" }
journeys = { kind = "entity-sample", of = "user", size = 400, tier = "1d" }
"""
_ADDED = 'plans = { kind = "misra-gries", of = "plan" }\n'
_DIALS = """
extends = "smart-meter"
stream = "dials"
block = 64
timezone = "Europe/London"
fields.ts.timezone = "Europe/London"
meters.keep = "2d"
"""


def _shop(draw, start, count):
    """Over a day."""
    return [
        {
            "ts": start + number * DAY // count,
            "user": ERASED if number % 100 == 7 else f"u{draw.randrange(400)}",
            "event": draw.choice(["view", "view", "view", "order"]),
            "plan": draw.choices(["free", "team", "pro"], (4, 2, 1))[0],
            "revenue": draw.randrange(400) / 4,
        }
        for number in range(count)
    ]


def _about_shop(events):
    orders = [event for event in events if event["event"] == "order"]
    viewed, converted = set(), set()
    for event in events:
        if event["event"] == "view":
            viewed.add(event["user"])
        elif event["user"] in viewed:
            converted.add(event["user"])
    requests = [
        ({"ask": "count"}, len(events)),
        ({"ask": "top", "of": "plan", "k": 3}, dict(Counter(event["plan"] for event in events).most_common())),
        ({"ask": "frequency", "of": "user", "key": ERASED}, 0),
        ({"ask": "sum", "of": "revenue", "where": {"event": "order"}}, sum(event["revenue"] for event in orders)),
        ({"ask": "distinct", "of": "user", "filter": "event = 'order'"}, len({event["user"] for event in orders})),
        (
            {"ask": "funnel", "steps": ["event = 'view'", "event = 'order'"], "within": "7d"},
            [len(viewed), len(converted)],
        ),
    ]
    dear = sum(event["revenue"] > 50 for event in events)
    return [
        *(({"stream": "shop", "until": "latest"} | request, truth) for request, truth in requests),
        ({"sql": "SELECT count(*) FROM shop WHERE revenue > 50"}, dear),
    ]


def _dials():
    """Local times, up to the night on which the clocks went back. The register's first days have expired by then."""
    start, events = datetime.fromisoformat("2025-10-20"), []
    for interval in range(6 * 48 + 8):
        time = (start + timedelta(minutes=30 * interval)).isoformat()
        events += [{"ts": time, "meter_id": f"m{meter}", "kwh": 1} for meter in range(20)]
        if interval % 2 == 0 and interval <= 5 * 48:
            events.append({"ts": time, "meter_id": "dial", "register_kwh": interval})
        if time == "2025-10-26T01:30:00":
            for again in ("2025-10-26T01:00:00", time):
                events += [{"ts": again, "meter_id": f"m{meter}", "kwh": 2} for meter in range(20)]
    return events, sum(event.get("kwh", 0) for event in events) + 5 * 48


def write_repaired(folder: Path):
    (topologies := folder / "topologies").mkdir(parents=True)
    (topologies / "dials.toml").write_text(_DIALS.lstrip())
    (topologies / "shop.toml").write_text(_SHOP.lstrip())
    options = "--topology", str(topologies)
    draw = random.Random(2)
    earlier, live = _shop(draw, START - DAY, BACKFILLED), _shop(draw, START, 3000)
    readings, energy = _dials()
    with (
        tempfile.TemporaryDirectory() as scratch,
        Stack(Path(scratch)) as stack,
        Deployment(stack.kafka, stack.redis, "", Path(scratch), options) as deployment,
    ):
        agent = deployment.start("agent")
        deployment.produce("shop", live[:1000], partition=0)
        wait_for(lambda: deployment.counted("shop") == 1000, "the events before the seam")
        agent.stop()
        (topologies / "shop.toml").write_text(_SHOP.lstrip() + _ADDED)
        deployment.start("agent")
        deployment.start("worker")
        deployment.produce("shop", live[1000:], partition=0)
        deployment.produce("dials", readings, partition=0)
        deployment.ask("shop", "count")

        write_lines(file := Path(scratch) / "earlier.jsonl", earlier)
        deployment.run("backfill", "shop", "--sketch", "plans", "--name", "plans", *options, check=True)
        deployment.run("backfill", "shop", str(file), "--name", "earlier", *options, check=True)
        deployment.run("state", "forget", "shop", "user", ERASED, *options, check=True)
        asked = [
            *_about_shop(earlier + live),
            ({"stream": "dials", "until": "latest", "ask": "sum", "of": "kwh"}, energy),
        ]
        lines = [recorded_line(deployment, request | {"confidence": CONFIDENCE}, truth) for request, truth in asked]
        wait_for(lambda: deployment.redis.exists("sketch.results:{shop:events}:ledger"), "a step of the standing query")
        deployment.run("state", "export", str(folder / "state.export"), check=True)
    write_lines(folder / "state.jsonl", lines)
    resent = [reading for reading in readings if reading["meter_id"] == "dial" or reading["kwh"] == 2]
    write_lines(folder / "resent.jsonl", resent)
