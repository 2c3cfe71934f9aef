"""A small shop for the clients to ask about. Its first day is sampled, and its second has every row."""

import json
import random
import re
from datetime import datetime
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("Europe/London")
TOPOLOGY = """
stream = "shop"
timezone = "Europe/London"
block = 512
fields.buyer = "key"
fields.item = "key"
fields.amount = { type = "number", decimals = 2 }
fields.units = { type = "number", decimals = 0 }
tiers = [{ pane = "1m", keep = "7d" }, { pane = "1d", keep = "30d" }]

[sketches]
buyers = { kind = "ultraloglog", of = "buyer" }
rows = { kind = "event-sample", size = 400, tier = "1d" }
"""
AWKWARD = "o'clock \\ ?"
# Midnight in London, which is an hour before that in UTC.
SAMPLED_DAY, WHOLE_DAY = (int(datetime(2026, month, day, tzinfo=ZONE).timestamp()) for month, day in ((6, 30), (7, 1)))
_draw = random.Random(0)
ORDERS = [
    {
        "ts": day + number * 86_400 // count,
        "buyer": f"b{_draw.randrange(90)}",
        "item": _draw.choice(["lamp", "lamp", "désk 🪑", AWKWARD]),
        "amount": _draw.randrange(400) / 4,
        "units": _draw.randint(1, 9),
    }
    for day, count in ((SAMPLED_DAY, 3000), (WHOLE_DAY, 360))
    for number in range(count)
]
WHOLE = [order for order in ORDERS if order["ts"] >= WHOLE_DAY]
TOKEN, GROWTH, SUPPORT, OTHERS = "the-single-t0ken", "growth-t0ken", "support-t0ken", "others-t0ken"
ACCESS = f"""
[growth]
token = "{GROWTH}"
streams = ["shop"]

[support]
token = "{SUPPORT}"
streams = ["shop"]
rows = true

[others]
token = "{OTHERS}"
streams = ["clickstream"]
"""


def write(folder):
    (folder / "shop.toml").write_text(TOPOLOGY)
    (folder / "shop.jsonl").write_text("\n".join(map(json.dumps, ORDERS)))
    (folder / "access.toml").write_text(ACCESS)


def local(seconds):
    return datetime.fromtimestamp(seconds, ZONE).replace(tzinfo=None)


def mysql_port(process):
    pattern = r"MySQL protocol at 127\.0\.0\.1:(\d+)"
    process.wait_until(lambda: re.search(pattern, process.output()))
    return int(re.search(pattern, process.output())[1])
