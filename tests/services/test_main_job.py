"""Events in over Kafka, answers out over Kafka: one agent and one worker on the built-in topologies."""

import asyncio
import json
import secrets
import signal
import subprocess
import sys
from datetime import UTC, datetime

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from sketchstream import QueryError
from sketchstream.client import Client
from sketchstream.errors import SketchstreamError
from tests.services.deployment import SKETCHSTREAM, Deployment, wait_for

HOUR = 3600
START = 1_767_225_600


@pytest.fixture(scope="module")
def running(kafka, redis_url, tmp_path_factory):
    with Deployment(kafka, redis_url, f"t{secrets.token_hex(4)}.", tmp_path_factory.mktemp("main")) as deployment:
        deployment.start("agent")
        deployment.start("worker")
        yield deployment


def hour(number):
    """Each test keeps to an hour of its own, so that they can share the streams."""
    return {"from": START + number * HOUR, "until": START + (number + 1) * HOUR}


def test_the_topics_are_created_with_four_partitions(running):
    streams = ["clickstream", "search-query", "smart-meter"]
    names = [*streams, "sketch.dead-letters", "sketch.requests", "sketch.replies"]
    for name in [*names, *(f"sketch.results.{stream}" for stream in streams)]:
        running.wait_for_topic(name)
        assert len(running.producer.list_topics(timeout=30).topics[running.prefix + name].partitions) == 4


def test_clicks_spread_over_partitions_are_answered_exactly(running):
    urls = [url for url, count in zip("abcde", (50, 40, 30, 20, 10), strict=True) for _ in range(count)]
    for partition in range(4):
        clicks = [
            {"ts": START + 20 * number, "url": f"/{url}", "visitor_id": number % 7, "bytes": number}
            for number, url in enumerate(urls)
            if number % 4 == partition
        ]
        running.produce("clickstream", clicks, partition=partition)

    count = running.ask("clickstream", "count", **hour(0))
    assert {name: count[name] for name in count if name != "id"} == {
        "ok": True,
        "value": 150,
        "lower": 150,
        "upper": 150,
        "exact": True,
        "confidence": 0.95,
        "events": 150,
        "from": "2026-01-01T00:00:00Z",
        "until": "2026-01-01T01:00:00Z",
        "complete": True,
        "sources": [],
        "warnings": [],
    }
    top = running.ask("clickstream", "top", of="url", k=3, **hour(0))
    assert [(item["key"], item["value"]) for item in top["items"]] == [("/a", 50), ("/b", 40), ("/c", 30)]
    heavy = running.ask("clickstream", "heavy", of="url", phi=0.2, **hour(0))
    assert [item["key"] for item in heavy["items"]] == ["/a", "/b"]
    assert running.ask("clickstream", "distinct", of="visitor_id", **hour(0))["value"] == 7
    assert running.ask("clickstream", "frequency", of="url", key="/e", **hour(0))["value"] == 10
    assert running.ask("clickstream", "sum", of="bytes", **hour(0))["value"] == 149 * 150 // 2
    assert running.ask("clickstream", "load", **hour(0))["value"] == 150 / HOUR


def test_an_event_with_no_time_has_its_records(running):
    running.produce("search-query", [{"query": " Hello\u00a0WORLD "}], timestamp=1000 * (START + HOUR) + 5)
    assert running.ask("search-query", "top", of="query", **hour(1))["items"][0]["key"] == "hello world"


def test_a_reading_sent_twice_counts_once(running):
    readings = [{"meter_id": "m", "ts": START + step * 1800, "kwh": 0.5} for step in (0, 1, 1)]
    running.produce("smart-meter", readings, key=b"m")
    load = running.ask("smart-meter", "load", **hour(0))
    assert (load["value"], load["kwh"], load["events"]) == (1, 1, 2)
    assert running.ask("smart-meter", "status")["duplicates"] == 1


def test_bad_records_become_dead_letters_and_the_agent_goes_on(running):
    good = json.dumps({"ts": START + 2 * HOUR, "url": "/"}).encode()
    bad = [
        (None, "empty_record"),
        (b"\xff not JSON", "invalid_json"),
        (b"[1]", "not_an_object"),
        (good + good, "invalid_json"),
        (b"", "empty_record"),
        (b'{"url": ""}', "missing_url"),
        (b'{"url": "/", "ts": "soon"}', "invalid_ts"),
        (b'{"url": "/", "ts": "2190-01-01"}', "future_ts"),
        (b"x" * 990_000, "invalid_json"),
    ]
    running.produce("clickstream", [*(value for value, _ in bad), good], partition=2)

    assert running.ask("clickstream", "count", **hour(2))["value"] == 1
    status = running.ask("clickstream", "status")
    assert (status["rejected"], status["reasons"]["invalid_json"], status["lag"]) == (len(bad), 3, 0)
    wait_for(lambda: len(running.messages("sketch.dead-letters")) >= len(bad), "the dead letters")
    letters = sorted(running.messages("sketch.dead-letters"), key=lambda letter: int(dict(letter.headers())["offset"]))
    assert [(letter.value(), dict(letter.headers())["reason"].decode()) for letter in letters] == bad
    origins = {(dict(letter.headers())["topic"].decode(), dict(letter.headers())["partition"]) for letter in letters}
    assert origins == {(running.prefix + "clickstream", b"2")}


@pytest.mark.parametrize("codec", ["none", "lz4"])
def test_a_header_key_that_is_not_utf8_stops_nothing(running, codec):
    running.wait_for_topic("clickstream")
    producer = Producer({"bootstrap.servers": running.kafka, "compression.type": codec, "linger.ms": 1000})
    range_ = hour(8 + (codec == "lz4"))
    request = {"id": codec, "stream": "clickstream", "ask": "count", "fresh": True} | range_
    for topic, values in (("clickstream", [{"ts": range_["from"], "url": "/"}] * 6), ("sketch.requests", [request])):
        for number, value in enumerate(values):
            headers = [(b"\xff\xfe", b"v")] if number == len(values) // 2 else []
            producer.produce(running.prefix + topic, json.dumps(value), partition=0, headers=headers)
            # The key is in the middle of the second batch.
            if number == 1:
                producer.flush(60)
        assert producer.flush(60) == 0
    assert running.reply(codec)["value"] == 6


def test_aborted_transactions_are_not_counted_and_compressed_batches_are(running):
    running.wait_for_topic("clickstream")
    click = json.dumps({"ts": START + 3 * HOUR, "url": "/"})
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        options = {"transactional.id": running.prefix + codec, "compression.type": codec}
        producer = Producer({"bootstrap.servers": running.kafka} | options)
        producer.init_transactions(60)
        for finish, count in ((producer.commit_transaction, 10), (producer.abort_transaction, 1000)):
            producer.begin_transaction()
            for _ in range(count):
                producer.produce(running.prefix + "clickstream", click, partition=1)
            producer.flush(60)
            finish(60)
    assert running.ask("clickstream", "count", **hour(3))["value"] == 40


def test_the_group_shows_its_offsets_to_lag_monitors(running):
    running.produce("search-query", [{"ts": START + 4 * HOUR, "query": "q"}], partition=3)
    place = TopicPartition(running.prefix + "search-query", 3)
    monitor = Consumer({"bootstrap.servers": running.kafka, "group.id": f"{running.prefix}sketch.agent.search-query"})
    end = monitor.get_watermark_offsets(place, timeout=30)[1]
    wait_for(lambda: monitor.committed([place], timeout=30)[0].offset == end, "the group's commit")
    monitor.close()


@pytest.mark.parametrize(
    ("request_", "code", "advice"),
    [
        ({"stream": "clicks", "ask": "count"}, "unknown_stream", "clickstream, search-query, smart-meter"),
        ({"stream": "clickstream", "ask": "distinct", "of": "visitor"}, "unknown_field", "'visitor_id'"),
        ({"stream": "clickstream", "ask": "count", "windwo": "1h"}, "bad_request", "'window'"),
        ({"stream": "clickstream", "ask": "count", "reply_to": "elsewhere"}, "bad_request", "sketch.replies"),
    ],
)
def test_a_bad_request_is_told_what_can_be_asked(running, request_, code, advice):
    answer = running.request(request_)
    assert (answer["ok"], answer["error"]["code"]) == (False, code)
    assert advice in answer["error"]["message"]


def test_a_request_that_is_not_json_is_answered_under_its_key(running):
    running.produce("sketch.requests", [b"{oops"], key=b"broken")
    assert running.reply("broken")["error"]["code"] == "bad_request"


def test_replies_go_only_to_reply_topics_that_exist(running):
    topic = running.prefix + "sketch.replies.mine"
    request = {"stream": "clickstream", "ask": "count", "reply_to": topic}
    assert "create it first" in running.request(request)["error"]["message"]
    assert topic not in running.producer.list_topics(timeout=30).topics

    admin = AdminClient({"bootstrap.servers": running.kafka})
    admin.create_topics([NewTopic(topic, 1)])[topic].result(30)
    running.wait_for_topic("sketch.replies.mine")
    running.produce("sketch.requests", [request | {"id": "mine"}])
    assert running.reply("mine", "sketch.replies.mine")["ok"]


def test_a_series_larger_than_the_brokers_limit_arrives_compressed(running):
    answer = running.ask("clickstream", "count", every="1m", window="10000m", until=START)
    assert len(answer["series"]) == 10_000


async def test_a_request_that_kafka_refuses_is_named_and_harms_no_later_one(running):
    async with Client(running.kafka, prefix=running.prefix) as client:
        with pytest.raises(SketchstreamError, match=r"more than .*sketch\.requests takes"):
            await client.ask("clickstream", "count", where={"url": "x" * 2_000_000})
        assert (await client.ask("clickstream", "status"))["ok"]


async def test_the_client_has_many_questions_in_flight(running):
    running.produce("clickstream", [{"ts": START + 5 * HOUR, "url": "/", "bytes": size} for size in range(1, 21)])
    since = datetime.fromtimestamp(START + 5 * HOUR, UTC)
    async with Client(running.kafka, prefix=running.prefix, reply_timeout=60) as client:
        members = {"of": "bytes", "from_": since, "until": START + 6 * HOUR, "fresh": True}
        answers = await asyncio.gather(
            *(client.ask("clickstream", "quantile", q=n / 20, **members) for n in range(1, 21))
        )
        assert [answer["value"] for answer in answers] == list(range(1, 21))
        with pytest.raises(QueryError, match="Did you mean 'count'") as refusal:
            await client.ask("clickstream", "cuont")
        assert refusal.value.code == "bad_request"


def test_importing_the_client_does_not_load_faust():
    code = "import sys; from sketchstream import Client; sys.exit('faust' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_query_prints_a_table_in_which_keys_stay_text(running):
    key = "/[red]a\x1b[2J"
    running.produce("clickstream", [{"ts": START + 6 * HOUR, "url": key}] * 1234)
    flags = ["--from", str(START + 6 * HOUR), "--until", "2026-01-01T07:00Z", "--fresh", "--reply-timeout", "60"]

    table = running.run("query", "clickstream", "top", "url", *flags)
    assert table.returncode == 0, table.stderr
    assert ["/[red]a\\x1b[2J", "1,234", "1,234", "1,234"] in [line.split() for line in table.stdout.splitlines()]

    line = running.run(
        "query", "--json", "--request", '{"id": "x", "stream": "clickstream", "ask": "top", "of": "url"}', *flags
    )
    answer = json.loads(line.stdout)
    assert (answer["id"], answer["items"][0]["key"]) == ("x", key)


def test_query_tells_a_refusal_from_wrong_usage(running):
    refused = running.run("query", "clickstream", "top", "nothing", "--reply-timeout", "60")
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "url" in refused.stderr
    assert running.run("query", "clickstream").returncode == 2
    for text in ("{ask}", "[]"):
        unread = running.run("query", "--request", text)
        assert (unread.returncode, text in unread.stderr) == (2, True)


def test_query_watches_until_it_is_interrupted(running):
    flags = ["--from", str(START + 7 * HOUR), "--until", str(START + 8 * HOUR), "--json", "--watch", "0.1"]
    command = [*SKETCHSTREAM, "query", "clickstream", "count", *flags]
    with subprocess.Popen(command, env=running.env, stdout=subprocess.PIPE) as watch:
        try:
            assert json.loads(watch.stdout.readline())["value"] == 0
            running.produce("clickstream", [{"ts": START + 7 * HOUR, "url": "/"}])
            wait_for(lambda: json.loads(watch.stdout.readline())["value"] == 1, "the next answer")
        finally:
            watch.send_signal(signal.SIGINT)
        assert watch.wait(30) == 0
