"""`sketchstream state forget` and `backfill --sketch`, beside running agents and workers."""

import json
import re
import time

import pytest

from sketchcore.encoding import pack
from sketchstream.config.settings import Settings
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.worker.outbox import Outbox
from sketchstream_topologies.standing.schedule import Message, Published, Step
from sketchstream_topologies.state.blobs import expanded
from tests.manual.blocks import BLOCKS
from tests.manual.reader import Reader
from tests.services.deployment import Deployment, wait_for
from tests.services.store.test_backfill import OPTIONS, backfill, run
from tests.topologies.partitions import MINUTE, START, seconds, warning_codes

GONE = "/users/ann"


@pytest.fixture
def system(kafka, redis_url, prefix, tmp_path):
    with Deployment(kafka, redis_url, prefix, tmp_path, OPTIONS) as deployment:
        yield deployment


def in_redis(system, text):
    keys = [key for key in system.redis.scan_iter(f"{system.prefix}*") if system.redis.type(key) == b"hash"]
    return any(text.encode() in expanded(blob) for key in keys for blob in system.redis.hvals(key))


def test_a_value_goes_for_good_and_its_events_still_count(system, tmp_path):
    system.start("agent", "clickstream")
    system.start("worker")
    start = int(time.time()) // MINUTE * MINUTE - 5 * MINUTE
    clicks = [{"ts": start + n % 60, "url": GONE if n % 2 else "/", "referrer": "/r"} for n in range(200)]
    system.produce("clickstream", clicks, partition=0)
    (tmp_path / "old.csv").write_text(f"ts,url\n{START},{GONE}\n")
    backfill(system, tmp_path / "old.csv", "--name", "b")

    def published():
        results = [json.loads(message.value()) for message in system.messages("sketch.results.clickstream")]
        # Later minutes, which are empty, close meanwhile.
        ours = [each for each in results if each["name"] == "top_pages" and seconds(each["from"]) == start]
        return [[item["key"] for item in each["items"]] for each in ours][-1:]

    def check(events):
        assert system.ask("clickstream", "count")["value"] == events
        for field, key in [("url", "/"), ("route", "/r -> /")]:
            assert [item["key"] for item in system.ask("clickstream", "top", of=field)["items"]] == [key]
        assert not in_redis(system, GONE)

    assert GONE in json.dumps(system.ask("clickstream", "top", of="route"))
    wait_for(lambda: any(GONE in keys for keys in published()), "the window to be published")
    run(system, "state", "export", tmp_path / "before")
    (tmp_path / "values").write_bytes(f"\ufeff{GONE} \r\n\r\n/other\r\n".encode())
    assert "Erased 2 values" in run(system, "state", "forget", "clickstream", "url", "--file", tmp_path / "values")
    check(201)
    wait_for(lambda: ["/"] in published(), "the window to be revised")

    system.produce("clickstream", clicks, partition=1)
    check(401)
    run(system, "state", "rebuild", "clickstream", "--yes")
    backfill(system, tmp_path / "old.csv", "--name", "b")
    check(401)
    run(system, "state", "import", tmp_path / "before", "--replace")
    check(401)

    run(system, "state", "export", tmp_path / "after")
    copy = "--prefix", system.prefix + "copy."
    run(system, "state", "import", tmp_path / "after", *copy)
    listed = [json.loads(line) for line in run(system, "state", "--json", *copy).splitlines()]
    assert listed[-1] == {"stream": "clickstream", "field": "url", "erased": 2, "problem": None}


def test_a_querys_words_go_unless_another_query_has_them(system, tmp_path):
    (tmp_path / "q.csv").write_text(f"ts,query\n{START},Annsmith Flu\n{START},flu jab\n")
    run(system, "backfill", "search-query", tmp_path / "q.csv", "--name", "b")
    run(system, "state", "forget", "search-query", "query", "ANNSMITH  flu")
    assert not in_redis(system, "annsmith")
    key = next(system.redis.scan_iter(f"{system.prefix}*:state"))
    terms = [blob for name, blob in system.redis.hgetall(key).items() if name.endswith(b"/top_terms")]
    assert terms and all(b"flu" in expanded(blob) for blob in terms)


def test_results_that_have_not_been_sent_are_answered_again(system, caplog):
    checkpoints = Checkpoints(Settings.resolve(redis=system.env["SKETCHSTREAM_REDIS"], prefix=system.prefix))
    outbox = Outbox(checkpoints, "clickstream", "top_pages", "w")
    outbox.store(Step(120_000, {60_000: Published(5, 6, 7)}, [Message("key", json.dumps({"key": GONE}))]))
    outbox.release()
    run(system, "state", "forget", "clickstream", "url", GONE)
    assert not in_redis(system, GONE)
    assert outbox.load() == (60_000, {60_000: Published(1, 0, 7)}, [])
    assert not caplog.records


def test_the_manuals_example_and_what_is_refused(system, tmp_path):
    def refusal(*arguments):
        return run(system, "state", "forget", *arguments, status=1)

    assert "Did you mean 'visitor_id'" in refusal("clickstream", "visitor", "x")
    assert "only keys" in refusal("clickstream", "status", "200")
    assert "referrer or url" in refusal("clickstream", "route", "x")
    assert "no value" in refusal("clickstream", "url", "")
    assert "--topology" in refusal("shop", "user", "x")
    assert not list(system.redis.scan_iter(f"{system.prefix}*"))
    [block] = [block for block in BLOCKS if block.page == "docs/erasure.md"]
    assert re.search(r"(?s)Erased 1 value.*Erased 2 values.*visitor_id +3", Reader(tmp_path, system.env).run(block))

    name = "pane/totals-1m/0/0/0/top_urls"
    (tmp_path / "old.csv").write_text(f"ts,url\n{START},{GONE}\n")
    backfill(system, tmp_path / "old.csv", "--name", "b")
    system.redis.hset(next(system.redis.scan_iter(f"{system.prefix}*:state")), name, pack("grouped what", []))
    assert name in refusal("clickstream", "url", GONE)
    assert "has not finished" in run(system, "state")


def test_a_sketch_that_was_added_later_gets_its_start_from_the_topic(system):
    clicks = [{"ts": START + n, "url": "/", "plan": f"p{n % 3}"} for n in range(300)]
    agent = system.start("agent", "clickstream")
    system.produce("clickstream", [*clicks[:100], b"not JSON"], partition=0)
    system.produce("clickstream", clicks[100:200], partition=1)
    wait_for(lambda: system.counted("clickstream") == 201, "the events to be counted")
    agent.stop()
    new = [
        "--set",
        'clickstream.fields.plan="key"',
        "--set",
        'clickstream.sketches.plans={kind="misra-gries",of="plan"}',
    ]
    fill = [*new, "--sketch", "plans", "--name", "plans"]
    assert "roll the agents out" in backfill(system, *fill, status=1)

    system.options += new
    system.start("agent", "clickstream")
    system.start("worker")
    system.produce("clickstream", clicks[200:], partition=0)

    def top():
        found = system.request({"stream": "clickstream", "ask": "top", "of": "plan", "fresh": True, "timeout": "60s"})
        return [item["value"] for item in found["items"]], found["events"], warning_codes(found)

    assert top() == ([34, 33, 33], 300, {"started_later"})
    assert "200 of the 200 events" in backfill(system, *fill)
    assert top() == ([100] * 3, 300, set())
    assert "fills plans already" in backfill(system, *fill[:-1], "again", status=1)
    assert "plans, for plans" in run(system, "state")
    run(system, "state", "rebuild", "clickstream", "--yes")
    assert top() == ([100] * 3, 300, set())
    assert "is unused" in run(system, "state")
