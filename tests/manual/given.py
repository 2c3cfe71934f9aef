"""The files and topics that the manual's examples take the reader to have, and what the examples make of them."""

import gzip
import json
from collections import Counter

from tests.manual.blocks import BLOCKS, CHECKOUT
from tests.services.formats.recipes import RECIPES

_LOG = "".join(
    f'203.0.113.{client} - - [01/Jan/2026:10:00:0{client} +0000] "GET {url} HTTP/1.1" 200 512 "-" "Mozilla/5.0"\n'
    for client, url in [(1, "/shop"), (2, "/shop"), (3, "/cart")]
)
_ORDERS = [
    {"created_at": f"2026-01-01T10:00:0{number}Z", "product": product, "shop": shop, "amount": 9.5 + number}
    for number, (product, shop) in enumerate([("lamp", "north"), ("desk", "north"), ("lamp", "south")])
]
_ORDERS_TOPOLOGY = next(block.text for block in BLOCKS if block.text.startswith('stream = "orders"'))
_SHIPPED = "docs/cookbook/clickstream.csv", "examples/access.log", "examples/orders.jsonl"
_SHIPPED += "docs/cookbook/shop.py", "docs/cookbook/gateway.py"
_PAGES = Counter(line.split()[6] for line in (CHECKOUT / _SHIPPED[1]).read_text().splitlines())
_NORTH = [
    order for order in map(json.loads, (CHECKOUT / _SHIPPED[2]).read_text().splitlines()) if order["shop"] == "north"
]
_NORTH_LAMPS = sum(order["amount"] for order in _NORTH if order["product"] == "lamp" and order["amount"] > 20)

FILES = {
    "access.log": _LOG.encode(),
    "access.log.gz": gzip.compress(_LOG.encode()),
    "orders.csv": "\n".join(",".join(map(str, row)) for row in [_ORDERS[0], *map(dict.values, _ORDERS)]).encode(),
    "export.csv": RECIPES["Utility exports"].events.encode(),
    **{name: (CHECKOUT / name).read_bytes() for name in _SHIPPED},
}
# Given only to an example that names one in `--topology`, since `init` will not replace a file.
TOPOLOGIES = {
    "orders.toml": _ORDERS_TOPOLOGY,
    "segment.toml": RECIPES["Segment"].topology,
    "fixed.toml": 'extends = "clickstream"\nfields.url.from = "url | page"\n',
}
TOPICS = {
    "page-views": [{"ts": f"2026-01-01T10:00:0{n}Z", "visitor": f"v{n}", "path": "/shop"} for n in range(3)],
    "segment-events": [line.encode() for line in RECIPES["Segment"].events.splitlines()],
}

# A block that has this text must print a match of the pattern, beside ending well.
PRINTS = {
    "query clickstream top url --fresh": rf"(?s)Answering .*/shop\W+{_PAGES['/shop']}\b.*/cart\W+{_PAGES['/cart']}\b",
    "query orders sum amount": rf"north\W+{int(sum(order['amount'] for order in _NORTH)):,}\b",
    "FROM orders WHERE amount > 20": rf"north\W+lamp\W+{int(_NORTH_LAMPS):,}\b",
    '"by": "status", "window": "5m"': r"503\W+\d",
    "query clickstream top url --k 5": r"/welcome\W+1\b",
    "scan clickstream access.log.gz --json": r'"key": ?"/shop", ?"value": ?2\b',
    "dead-letters clickstream --reason missing_url --json": r"(?s)/misnamed.*replayed",
    "check --topology web.toml --sample page-views": r"/shop",
    "check --topology segment.toml": r"/pricing",
    "8080/v1/query": r'"ok": true',
    "8080/v1/streams": r'"stream": "smart-meter"',
    "/readyz": r"(?m)^ok$",
    "schemas out/": r"out/events/orders\.schema\.json",
    "async with Client() as client": r"\b[12] visitors",
}
