"""Every kind through a real agent and worker, beside the exact truth and what `scan` says of the same events."""

import json
import secrets

import pytest

from tests.services.deployment import Deployment
from tests.topologies.every_kind import CONFIDENCE, ITEMS, LOST, OTHERS, TOPOLOGY, VALUES, amounts, orders
from tests.topologies.partitions import START, holds, warning_codes

EVENTS = orders()
RETURNS = """
stream = "{stream}"
fields.product = "key"
sketches.products = {{ kind = "count-min", of = "product", epsilon = 0.04 }}
sketches.finer = {{ kind = "count-min", of = "product", epsilon = 0.01 }}
"""
LEVELS = """
stream = "levels"
model = "time-series"
fields = { tank = "key", litres = { type = "number", decimals = 1 } }
sketches.latest = { kind = "latest-values", of = "tank", weight = "litres" }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    texts = {"orders": TOPOLOGY, "levels": LEVELS} | {
        name: RETURNS.format(stream=name) for name in ("returns", "unread")
    }
    for name, text in texts.items():
        (folder / f"{name}.toml").write_text(text)
    return folder


@pytest.fixture(scope="module")
def running(kafka, redis_url, folder):
    options = [*(f"--topology={path}" for path in folder.glob("*.toml")), "--set=block=1024"]
    with Deployment(kafka, redis_url, f"t{secrets.token_hex(4)}.", folder, options) as deployment:
        deployment.start("agent", "orders", "returns", "levels")
        deployment.start("worker")
        # One partition, so that the answers that depend on the log's order are those of the file.
        deployment.produce("orders", EVENTS, partition=0)
        yield deployment


def test_bounds_hold_the_truth(running):
    for request, truth in VALUES:
        assert holds(running.ask("orders", **request, confidence=CONFIDENCE), truth(EVENTS)), request
    for request, truth in ITEMS:
        items = running.ask("orders", **request, confidence=CONFIDENCE)["items"]
        assert items and all(holds(item, truth(EVENTS, item)) for item in items), request
    assert running.ask("orders", "missing")["numbers"] == list(LOST)


def test_the_rest_is_what_scan_gives(running, folder):
    (folder / "orders.jsonl").write_text("\n".join(map(json.dumps, EVENTS)))
    asked = [f"--request={json.dumps(request)}" for request in OTHERS]
    scanned = running.run("scan", "orders", str(folder / "orders.jsonl"), "--json", *running.options, *asked)
    for request, line in zip(OTHERS, scanned.stdout.splitlines(), strict=True):
        found = running.ask("orders", **request, until="latest")
        assert found == json.loads(line) | {"id": found["id"]}


def test_the_latest_values(running):
    running.produce("levels", [{"ts": START, "tank": "a", "litres": litres} for litres in (9.5, 2.5)], key=b"a")
    assert running.ask("levels", "frequency", key="a")["value"] == 2.5


def test_a_join_across_streams_waits_for_both_and_says_when_one_is_not_read(running):
    # Earlier than every order: all time covers both streams whole.
    running.produce("returns", [{"ts": START - 86_400, "product": f"i{number % 3}"} for number in range(3000)])
    weights = amounts(EVENTS)
    other = {"with": {"stream": "returns", "of": "product"}}
    found = running.ask("orders", "join", **other, confidence=CONFIDENCE)
    assert holds(found, 1000 * (weights["i1"] + weights["i2"]))
    assert found["lower"] > 0

    request = {"stream": "orders", "ask": "join"}
    found = running.request(request | {"with": other["with"] | {"stream": "unread"}})
    assert (found["value"], found["complete"], warning_codes(found)) == (0, False, {"no_agent"})
    failed = running.request(request | {"with": {"stream": "returns", "sketch": "finer"}})
    assert "the same parameters" in failed["error"]["message"]
