"""SQL and the questions on rows through a real agent and worker, beside exact computation on the same events."""

import csv
import io
import json
import random
import secrets
import select
import sys
import time
from collections import Counter, defaultdict
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from sketchstream import Client, QueryError
from sketchstream.stack.ports import choose_port
from sketchstream.worker.scheduler import MOST_ON_ROWS, ROW_THREADS
from sketchstream_topologies.times.instants import format_instant
from tests.services.deployment import Deployment, wait_for
from tests.services.http.serving import address_of, validator
from tests.services.monitor import fetch, scrape
from tests.topologies.partitions import START, holds

SHOP = """
stream = "{stream}"
block = 256
fields = {{ user = "key", event = "key", device = "key", amount = "number" }}
sketches.rows = {{ kind = "event-sample", size = {size}, strata = ["event"], tier = "1d" }}
sketches.journeys = {{ kind = "entity-sample", of = "user", size = {size}, tier = "1d" }}
"""
PODS = """
stream = "pods"
fields = { pod = "key", zone = "key", status = "number" }
sketches.rows = { kind = "event-sample" }

[queries]
errors = { sql = "SELECT pod, count(*) AS value FROM pods WHERE status >= 500 GROUP BY pod", alert_above = 2 }
silent = { ask = "count", by = "pod", alert_below = 1 }

[queries.lately]
sql = "SELECT zone, pod, count(*) AS value FROM pods WHERE status >= 500 GROUP BY ALL"
span = "20m"
alert_above = 3
updates = false

[queries.unnamed]
sql = "SELECT max(status) FROM pods"

[queries.pairs]
ask = "count"
by = ["zone", "pod"]
span = "20m"
updates = false

[queries.recovered]
ask = "funnel"
of = "pod"
steps = ["status >= 500", "status < 500"]
span = "20m"
updates = false
"""
RUNAWAY = "SELECT sum(hash(a.range, b.range)) FROM range(1000000) a, range(1000000) b"
CONFIDENCE = 0.999


def visits(count=6000):
    draw = random.Random(15)
    return [
        {
            "ts": START + 10 * number,
            "user": f"u{draw.randrange(2000)}",
            "event": draw.choices(["view", "cart", "order"], [6, 3, 1])[0],
            "device": draw.choice(["phone", "desk"]),
            "amount": draw.randrange(100),
        }
        for number in range(count)
    ]


EVENTS = visits()


def reached(steps):
    """How many users took the first 1, 2, ... of the steps, in order."""
    depths = defaultdict(int)
    for event in EVENTS:
        depths[event["user"]] += steps[depths[event["user"]] :][:1] == [event["event"]]
    return [sum(depth > number for depth in depths.values()) for number in range(len(steps))]


@pytest.fixture(scope="module")
def running(kafka, redis_url, tmp_path_factory):
    """`shop` keeps every row, and `big-shop` a sample of the same events."""
    folder = tmp_path_factory.mktemp("rows")
    (folder / "shop.toml").write_text(SHOP.format(stream="shop", size=8000))
    (folder / "big-shop.toml").write_text(SHOP.format(stream="big-shop", size=500))
    (folder / "pods.toml").write_text(PODS)
    with Deployment(kafka, redis_url, f"t{secrets.token_hex(4)}.", folder, [f"--topology={folder}"]) as deployment:
        deployment.start("agent", program=[sys.executable, "-X", "importtime", "-m", "sketchstream"])
        deployment.agent_log, deployment.monitor = folder / "agent-0.log", f"127.0.0.1:{choose_port(folder / 'port')}"
        flags = "--http=127.0.0.1:0", f"--monitor={deployment.monitor}", "--export-results"
        deployment.minute = int(time.time()) // 60 * 60 - 300
        # The pod b fails in the first minute, and is silent in the second.
        lines = [
            (1, "a", 500),
            (2, "b", 500),
            (3, "b", 503),
            (4, "b", 500),
            (5, "b", 502),
            (6, "a", 200),
            (61, "a", 500),
        ]
        logs = [{"ts": deployment.minute + at, "pod": pod, "zone": "z", "status": code} for at, pod, code in lines]
        deployment.produce("pods", logs)
        deployment.worker = deployment.start("worker", *flags)
        deployment.http = urlsplit(address_of(deployment.worker)).netloc
        for stream in ("shop", "big-shop"):
            deployment.produce(stream, EVENTS)
        yield deployment


def sql(running, text, **members):
    answer = running.request({"sql": text, "fresh": True, "timeout": "60s"} | members)
    validator("answer").validate(answer)
    assert answer["ok"] and answer["complete"], answer
    return answer


def test_where_every_row_is_kept_the_answers_are_exact(running):
    spent = Counter()
    for event in EVENTS:
        spent[event["device"]] += event["amount"] * (event["event"] == "order")
    found = sql(running, "SELECT device, sum(amount) AS spent FROM shop WHERE event = 'order' GROUP BY 1 ORDER BY 1")
    assert (found["columns"], found["rows"]) == (["device", "spent"], sorted(map(list, spent.items())))
    assert (found["exact"], found["sources"]) == (True, ["rows"])

    items = running.ask("shop", "count", filter="amount >= 90", by=["device", "event"])["items"]
    pairs = Counter((event["device"], event["event"]) for event in EVENTS if event["amount"] >= 90)
    assert {tuple(item["key"]): item["value"] for item in items} == pairs

    items = running.ask("shop", "funnel", steps=["event = 'view'", "event = 'cart'", "event = 'order'"])["items"]
    assert [item["value"] for item in items] == reached(["view", "cart", "order"])


def test_from_a_sample_the_bounds_hold_the_truth(running):
    found = sql(running, "SELECT device, count(*) FROM big_shop WHERE amount < 50 GROUP BY 1", confidence=CONFIDENCE)
    truth = Counter(event["device"] for event in EVENTS if event["amount"] < 50)
    assert not found["exact"] and len(found["rows"]) == 2
    for (device, _), lower, upper in zip(found["rows"], found["lower"], found["upper"], strict=True):
        assert (lower[0], upper[0]) == (None, None)
        assert 0.7 * truth[device] < lower[1] <= truth[device] <= upper[1] < 1.3 * truth[device]

    found = running.ask("big-shop", "funnel", steps=["event = 'view'", "event = 'cart'"], confidence=CONFIDENCE)
    assert (found["exact"], found["sources"]) == (False, ["journeys"])
    assert all(map(holds, found["items"], reached(["view", "cart"])))


def test_sql_on_two_streams_waits_for_both(running):
    running.produce("pods", [{"ts": START, "pod": "phone", "status": 200}] * 2)
    found = sql(running, "SELECT count(*) FROM shop JOIN pods ON device = pod")
    assert found["rows"] == [[2 * sum(event["device"] == "phone" for event in EVENTS)]]


def test_http_gives_what_kafka_gives_and_a_status_for_each_refusal(running):
    for request in (
        {"sql": "SELECT event, avg(amount) FROM big_shop GROUP BY 1 ORDER BY 1"},
        {"stream": "big-shop", "ask": "sessions", "filter": "device = 'phone'", "until": "latest"},
    ):
        request |= {"fresh": True, "timeout": "60s"}
        status, text = fetch(running.http, "/v1/query", request)
        assert (status, json.loads(text)) == (200, running.request(request) | {"id": None})
    for text, expected in {
        "SELECT count(*) FROM big_shop a JOIN big_shop b USING (amount)": (422, "no_bounds"),
        "DELETE FROM shop": (400, "bad_request"),
        "SELECT * FROM nowhere": (404, "unknown_stream"),
    }.items():
        status, body = fetch(running.http, "/v1/query", {"sql": text})
        assert (status, json.loads(body)["error"]["code"]) == expected
    metrics = scrape(running.monitor)
    assert metrics.total("queries_total", stream="big-shop", ask="sql", outcome="no_bounds") == 1
    assert metrics.total("queries_total", stream="(unknown)", ask="sql", outcome="unknown_stream") == 1


def test_the_catalogue_says_what_rows_offer(running):
    catalogue = json.loads(fetch(running.http, "/v1/streams")[1])
    validator("catalogue").validate(catalogue)
    [shop] = [each for each in catalogue["streams"] if each["stream"] == "big-shop"]
    assert (shop["table"], shop["rows"]["columns"]) == ("big_shop", ["ts", "user", "event", "device", "amount"])
    samples = [(each["name"], each["of"], each["size"]) for each in shop["rows"]["samples"]]
    assert samples == [("rows", None, 500), ("journeys", "user", 500)]
    assert {"ask": "funnel", "members": ["steps", "within"]} in shop["rows"]["asks"]


def test_the_commands(running, tmp_path):
    text = "SELECT event, count(*) AS n\nFROM shop GROUP BY 1 ORDER BY 1"
    truth = sorted(Counter(event["event"] for event in EVENTS).items())
    (tmp_path / "report.sql").write_text(text)
    table = running.run("sql", f"@{tmp_path / 'report.sql'}", "--csv", "--fresh", "--timeout=60s").stdout
    expected = [["event", "n", "n_lower", "n_upper"], *([event, *[str(n)] * 3] for event, n in truth)]
    assert list(csv.reader(io.StringIO(table))) == expected
    assert json.loads(running.run("sql", "-", "--json", input=text).stdout)["rows"] == list(map(list, truth))
    refused = running.run("sql", "SELECT amout FROM shop")
    assert refused.returncode == 1 and "amount" in refused.stderr

    def query(*arguments):
        return json.loads(running.run("query", "shop", *arguments, "--json").stdout)

    items = query("count", "--by=device", "--by=event", "--condition=amount = 7")["items"]
    pairs = Counter((event["device"], event["event"]) for event in EVENTS if event["amount"] == 7)
    assert {tuple(item["key"]): item["value"] for item in items} == pairs
    items = query("funnel", "--step=event = 'cart'", "--step=event = 'order'", "--within=2d")["items"]
    assert [item["value"] for item in items] == reached(["cart", "order"])
    items = query("examples", "--sort=-amount", "-k1", "--by=device")["items"]
    assert {item["key"]: item["items"][0]["event"]["amount"] for item in items} == {"phone": 99, "desk": 99}


async def test_the_client(running):
    async with Client(running.kafka, prefix=running.prefix) as client:
        answer = await client.sql("SELECT count(DISTINCT user) FROM shop", fresh=True, timeout="60s")
        assert answer["rows"] == [[len({event["user"] for event in EVENTS})]]
        with pytest.raises(QueryError) as refusal:
            await client.sql("DROP TABLE shop")
    assert refusal.value.code == "bad_request"


def final_result(running, name, start):
    def found():
        key = f"{name}|{format_instant(1000 * start)}|".encode()
        results = (json.loads(each.value()) for each in running.messages("sketch.results.pods") if key in each.key())
        return next((result for result in results if result["final"]), None)

    result = wait_for(found, f"the result of {name}")
    validator("result").validate(result)
    return result


def test_standing_sql_sees_its_window_and_alerts_on_its_value(running):
    first, second = (final_result(running, "errors", running.minute + offset) for offset in (0, 60))
    assert (sorted(first["rows"]), first["firing"]) == ([["a", 1], ["b", 4]], True)
    assert (second["rows"], second["firing"]) == ([["a", 1]], False)


def test_a_silent_pod_fires_although_pods_are_not_grouped(running):
    items = final_result(running, "silent", running.minute + 60)["items"]
    assert [(item["key"], item["value"], item["firing"]) for item in items] == [("a", 1, False), ("b", 0, True)]


def test_results_on_rows_are_exported(running):
    def exported(member, query):
        return {each.labels["key"]: each.value for each in scrape(running.monitor).series(member, query=query)}

    for query, values in {
        "lately": {"z,a": 2, "z,b": 4},
        "pairs": {"z,a": 3, "z,b": 4},
        "recovered": {"1": 2, "2": 1},
    }.items():
        wait_for(lambda: exported("result_value", query) == values, f"the series of {query}")  # noqa: B023
        assert exported("result_lower", query) == exported("result_upper", query) == values
    assert exported("result_firing", "lately") == {"z,a": 0, "z,b": 1}
    wait_for(lambda: scrape(running.monitor).total("result_complete", query="unnamed"), "SQL without a value")
    assert not exported("result_value", "unnamed")


def engines(worker):
    children = (file.read_text() for file in Path(f"/proc/{worker.pid}/task").glob("*/children"))
    return " ".join(children).split()


def test_a_runaway_query_is_refused_while_other_requests_go_on(running):
    running.produce("sketch.requests", [{"id": "runaway", "sql": RUNAWAY}])
    assert running.ask("shop", "count")["value"] == len(EVENTS)
    assert sql(running, "SELECT max(amount) FROM shop")["rows"] == [[99]]
    assert b"runaway" not in [message.key() for message in running.messages("sketch.replies")]
    assert running.reply("runaway")["error"]["code"] == "too_large"


def test_a_flood_of_sql_is_turned_away_and_ends_when_its_clients_hang_up(running):
    connections = [HTTPConnection(running.http, timeout=30) for _ in range(MOST_ON_ROWS + 1)]
    for connection in connections:
        connection.request("POST", "/v1/query", json.dumps({"sql": RUNAWAY}))
    [answered], _, _ = select.select([connection.sock for connection in connections], [], [], 30)
    with next(each for each in connections if each.sock is answered).getresponse() as response:
        assert (response.status, json.load(response)["error"]["code"]) == (503, "unavailable")
    assert running.ask("shop", "count")["value"] == len(EVENTS)
    if sys.platform == "linux":
        assert ROW_THREADS <= len(wait_for(lambda: engines(running.worker)[1:] and engines(running.worker), "two")) <= 3
    for connection in connections:
        connection.close()
    # Had they gone on, they would fill the lane for 30 s.
    wait_for(lambda: fetch(running.http, "/v1/query", {"sql": "SELECT 1"})[0] == 200, "room", 20)
    assert scrape(running.monitor).total("queries_total", ask="sql", outcome="unavailable") <= 5
    assert "Traceback" not in running.worker.output()


def test_the_agent_has_no_sql_engine_in_it(running):
    running.ask("pods", "count")
    lines = running.agent_log.read_text().splitlines()
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in lines if line.startswith("import time:")}
    assert "sketchcore" in imported and not imported & {"duckdb", "_duckdb", "sqlglot"}
