"""Six hours of clicks, few enough that the samples keep every one, with a spike of errors in the fourth."""

import random

from tests.dashboard.pages import MARKUP
from tests.topologies.partitions import HOUR, START

LONG = "/articles/" + "a-very-long-title-" * 8
FORMULA = "=1+1"
SPIKE = START + 3 * HOUR + 600, START + 3 * HOUR + 1200


def _clicks():
    draw = random.Random(3)
    for visit in range(500):
        visitor, time = draw.randrange(160), START + draw.randrange(6 * HOUR - 600)
        for url in [draw.choice(["/", "/", MARKUP, LONG, FORMULA]), "/cart", "/pay"][: draw.choice([1, 1, 2, 3])]:
            status = 500 if SPIKE[0] <= time < SPIKE[1] else 404 if draw.random() < 0.1 else 200
            click = {"ts": time, "visitor_id": f"v{visitor}", "url": url, "status": status, "latency_ms": visit}
            yield click | ({"country": f"C{visitor % 20}"} if visitor % 7 else {})
            time += draw.randint(5, 200)
    yield {"ts": START, "visitor_id": "first", "url": "/", "status": 200}
    yield {"ts": START + 6 * HOUR - 1, "visitor_id": "last", "url": "/", "status": 200}


CLICKS = sorted(_clicks(), key=lambda click: click["ts"])


def count(holds=lambda click: True, start=START, end=START + 6 * HOUR):
    """As the page writes it."""
    return f"{sum(start <= click['ts'] < end and holds(click) for click in CLICKS):,}"
