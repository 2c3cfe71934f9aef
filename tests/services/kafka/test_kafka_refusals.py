"""Our Kafka clients, with a broker that refuses something or stays silent."""

import asyncio
import json
import random
import socket
from contextlib import closing
from types import SimpleNamespace

import pytest
from aiokafka.errors import MessageSizeTooLargeError
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic

from sketchstream.agent import dead_letters
from sketchstream.client import Client
from sketchstream.config.settings import Settings
from sketchstream.dead_letters.letter import read_letters
from sketchstream.errors import SketchstreamError
from sketchstream.kafka import clients
from sketchstream.kafka.offsets import logs
from sketchstream.kafka.topics import SHORT_LIVED
from sketchstream.process.health import Health
from sketchstream_topologies.decoding.records import Rejection
from tests.services.deployment import TopicReader, wait_for
from tests.services.files.scanning import run
from tests.services.kafka_proxy import KafkaProxy

NOISE = random.Random(1).randbytes(1_500_000)


@pytest.fixture
def admin(kafka):
    return AdminClient({"bootstrap.servers": kafka})


@pytest.fixture
def create(admin, prefix):
    def create(name, most_bytes=1_048_588):
        topic = NewTopic(prefix + name, 1, config={"max.message.bytes": most_bytes})
        admin.create_topics([topic])[topic.topic].result(30)
        wait_for(lambda: topic.topic in admin.list_topics(timeout=30).topics, "the topic")
        return topic.topic

    return create


def values(kafka, topic, count):
    with closing(TopicReader(kafka, topic)) as reader:
        wait_for(lambda: len(reader.read()) >= count, f"{count} records")
        return [message.value() for message in reader.read()]


@pytest.mark.parametrize("epoch", [0, 2**15 - 2])
async def test_messages_around_refused_ones_arrive_once_and_in_order(kafka, create, epoch):
    topic, messages = create("t"), [NOISE if number % 10 == 5 else b"%d" % number for number in range(40)]
    async with clients.producer(Settings(kafka)) as producer:
        numbering = producer._txn_manager
        numbering._pid_and_epoch = numbering._pid_and_epoch._replace(epoch=epoch)
        outcomes = await asyncio.gather(
            *[await producer.send(topic, each) for each in messages], return_exceptions=True
        )
    assert [type(each) for each in outcomes if isinstance(each, Exception)] == [MessageSizeTooLargeError] * 4
    assert values(kafka, topic, 36) == [each for each in messages if each is not NOISE]


@pytest.mark.parametrize(("most_bytes", "kept"), [(1_048_588, 65_536), (10_000, 0)])
async def test_only_a_dead_letter_that_its_topic_refuses_is_cut(kafka, prefix, create, most_bytes, kept):
    settings, topic = Settings(kafka, prefix=prefix), create("sketch.dead-letters", most_bytes)
    sent = [NOISE[:6000], NOISE[6000:12_000], NOISE, b" " * 2_000_000, b"last"]
    records = [
        SimpleNamespace(offset=number, timestamp=1, key=None, value=each, headers=[])
        for number, each in enumerate(sent)
    ]
    async with clients.producer(settings, **dead_letters.PRODUCER_OPTIONS) as producer:
        for record in (records[:2], records[2:]):
            letters = [(each, Rejection("invalid_json", "")) for each in record]
            await dead_letters.DeadLetters(producer, topic, "s", "s").send(0, letters)
    found = {each.offset: (each.value, each.is_cut) async for batch in read_letters(settings) for each in batch}
    assert found == {number: (each, False) for number, each in enumerate(sent)} | {2: (NOISE[:kept], True)}


def test_send_skips_only_the_rows_that_the_topic_refuses(kafka, prefix, create):
    topic = create("clickstream", 20_000)
    rows = [{"url": f"/{number}", "note": "x" * (30_000 if number == 700 else 100)} for number in range(1000)]
    data = "\n".join(map(json.dumps, [{"url": "/"}, {"note": "no url"}, *rows]))
    result = run("send", "clickstream", "-", "--kafka", kafka, "--prefix", prefix, data=data)
    assert result.exit_code == 0, result.stderr
    assert "sent 1,000 rows, skipped 2" in result.stderr
    assert "1 too_large (line 703)" in result.stderr
    urls = [json.loads(value)["url"] for value in values(kafka, topic, 1000)]
    assert urls == ["/", *(f"/{number}" for number in range(1000) if number != 700)]


@pytest.mark.parametrize("code", [43, 76])
async def test_a_broker_that_refuses_compression_gets_every_message_without(kafka, create, code):
    topic, refusals = create("t"), []

    def no_compression(request):
        [(name, [(number, batch)])] = request.topics
        if batch[22] & 7:
            refusals.append(batch)
            return [[(name, [(number, code, -1, -1, -1)])], 0]
        return None

    messages = [b"%d" % number * 2000 for number in range(30)]
    with KafkaProxy(kafka) as proxy:
        proxy.refuse["Produce"] = no_compression
        async with clients.producer(Settings(proxy.address), compression_type="gzip") as producer:
            await asyncio.gather(*(producer.send_and_wait(topic, each) for each in messages))
            before = len(refusals)
            await producer.send_and_wait(topic, b"later" * 1000)
    assert len(refusals) == before > 0
    assert sorted(values(kafka, topic, 31)) == sorted([*messages, b"later" * 1000])


async def test_a_producer_that_has_failed_for_good_fails_liveness(kafka, create, monkeypatch):
    monkeypatch.setattr(clients, "health", health := Health())
    health.set_obstacles([])
    with KafkaProxy(kafka) as proxy:
        async with clients.producer(Settings(proxy.address)) as producer:
            await producer.send_and_wait(topic := create("t"), b"first")
            assert health.why_not_alive() == []
            monkeypatch.setattr(producer._message_accumulator, "drain_by_nodes", None)
            with pytest.raises(Exception, match="Unexpected error"):
                await producer.send_and_wait(topic, b"second")
            assert health.why_not_alive() == ["the task that writes to Kafka has ended"]


async def test_settings_that_a_policy_refuses_are_left_to_the_broker(kafka, prefix, admin, caplog):
    def policy(request):
        [(name, partitions, _, _, config)] = request.create_topic_requests
        if {"segment.ms", "cleanup.policy"} & dict(config).keys() or ("few" in name and partitions == 4):
            return [0, [(name, 44, "Not on this cluster.")]]
        return None

    with KafkaProxy(kafka) as proxy:
        proxy.refuse["CreateTopics"] = policy
        async with logs(Settings(proxy.address)) as kafka_logs:
            created = await kafka_logs.ensure([prefix + "replies", prefix + "few"], SHORT_LIVED)
            with pytest.raises(SketchstreamError, match=r"Not on this cluster\. Create it yourself"):
                await kafka_logs.ensure([prefix + "settled"], {"cleanup.policy": "compact"})
    assert created[prefix + "replies"] == [0, 1, 2, 3]
    assert created[prefix + "few"]
    [config] = admin.describe_configs([ConfigResource("topic", prefix + "replies")]).values()
    assert config.result(30)["retention.ms"].value == "3600000"
    assert "replies with the broker's own segment.ms, since Kafka refused ours: Not on this cluster." in caplog.text


async def test_clients_start_past_servers_that_stay_silent(kafka, prefix):
    """They are bootstrap servers, and brokers that the cluster still lists."""

    async def start():
        async with Client(f"127.0.0.1:{port},localhost:{port},{proxy.address}", prefix=prefix):
            pass
        async with clients.producer(Settings(f"127.0.0.1:{port},{proxy.address}")) as producer:
            await producer.send_and_wait(prefix + "sketch.requests", b"{}")

    with socket.create_server(("127.0.0.1", 0), backlog=512) as silent, KafkaProxy(kafka) as proxy:
        port = silent.getsockname()[1]
        async with Client(kafka, prefix=prefix):
            proxy.alter["Metadata"] = lambda response: response.brokers.append((99, "127.0.0.1", port, None))
        async with asyncio.timeout(30):
            await asyncio.gather(*(start() for _ in range(10)))
    assert len(values(kafka, prefix + "sketch.requests", 10)) == 10
