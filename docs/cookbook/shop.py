"""Prints a web shop's events of two weeks as JSON Lines, the same every time: shop.py [USERS].

Users browse, and some go on to a product, the cart and an order. One crawler, `bot`, only browses.
"""

import json
import random
import sys
from datetime import UTC, datetime, timedelta
from typing import Any

START, DAY, DAYS = datetime(2026, 3, 2, tzinfo=UTC), 86_400, 14
ODDS = {"A": {"product": 0.6, "cart": 0.4, "order": 0.5}, "B": {"product": 0.6, "cart": 0.55, "order": 0.5}}
users = int(sys.argv[1]) if sys.argv[1:] else 5000
draw = random.Random(1)
events: list[dict[str, Any]] = []


def one_of(*values: str) -> str:
    """The first is the most common."""
    return draw.choices(values, [1 / rank for rank in range(1, len(values) + 1)])[0]


def emit(second: float, kind: str, visit: dict[str, str]) -> None:
    event = {
        "ts": (START + timedelta(seconds=second)).isoformat(timespec="milliseconds"),
        "event": kind,
        **visit,
        "url": f"/{one_of('lamps', 'desks', 'help')}/{int(200 ** draw.random())}",
        "latency_ms": round(draw.lognormvariate(5 if visit["device"] == "phone" else 4.5, 0.6)),
    }
    events.append(event | {"revenue": round(draw.lognormvariate(3.8, 0.9), 2)} if kind == "order" else event)


for number in range(users):
    user = {
        "user_id": f"u{number}",
        "country": one_of("DE", "FR", "NL"),
        "device": one_of("phone", "desktop"),
        "variant": "AB"[number % 2],
    }
    second = draw.random() * DAYS * DAY
    while second < DAYS * DAY - 3600:
        visit = user | {"campaign": one_of("search", "mail", "social")}
        kinds = ["page"] * int(4 ** draw.random())
        for kind, odds in ODDS[user["variant"]].items():
            if draw.random() > odds:
                break
            kinds.append(kind)
        for kind in kinds:
            emit(second := second + 5 + 90 * draw.random(), kind, visit)
        second += draw.expovariate(1 / (3 * DAY)) if draw.random() < 0.6 else DAYS * DAY

crawler = {"user_id": "bot", "country": "DE", "device": "desktop", "variant": "A", "campaign": "search"}
for _ in range(len(events) // 10):
    emit(draw.random() * DAYS * DAY, "page", crawler)
for event in sorted(events, key=lambda event: event["ts"]):
    print(json.dumps(event))
