"""Each server on its own: it comes back after a kill, and says why when it cannot start."""

import socket
from urllib.parse import urlsplit

import pytest
import redis
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from sketchstream.stack import KafkaBroker, KafkaUnavailableError, RedisServer, Stack, StackError


async def produce(address: str, topic: str, value: bytes) -> None:
    async with AIOKafkaProducer(bootstrap_servers=address, enable_idempotence=True) as producer:
        await producer.send_and_wait(topic, value)


async def consume(address: str, topic: str) -> list[bytes]:
    async with AIOKafkaConsumer(
        topic, bootstrap_servers=address, group_id=f"{topic}.reader", auto_offset_reset="earliest"
    ) as consumer:
        batches = await consumer.getmany(timeout_ms=30_000)
    return [record.value for batch in batches.values() for record in batch]


@pytest.mark.usefixtures("local_kafka")
async def test_kafka_comes_back_after_a_kill(tmp_path):
    with KafkaBroker(tmp_path) as broker:
        address = broker.address
        await produce(address, "kept", b"record")
        broker.kill()
        with pytest.raises(StackError, match="Kafka died of signal 9"):
            broker.check()
        broker.start()
        assert await consume(address, "kept") == [b"record"]


@pytest.mark.usefixtures("local_kafka")
def test_kafka_that_cannot_start_says_why(tmp_path):
    with pytest.raises(StackError, match=r"(?s)num\.partitions.*kafka\.log") as failure:
        KafkaBroker(tmp_path, {"num.partitions": "many"}).start()
    assert not isinstance(failure.value, KafkaUnavailableError)


def test_redis_comes_back_after_a_kill(tmp_path):
    with RedisServer(tmp_path) as server:
        url = server.url
        with redis.Redis.from_url(url) as client:
            client.set("kept", "value")
        server.kill()
        server.start()
        with redis.Redis.from_url(url) as client:
            assert client.get("kept") == b"value"


def test_redis_moves_when_its_earlier_port_is_taken(tmp_path):
    with RedisServer(tmp_path) as earlier:
        port = urlsplit(earlier.url).port
    with socket.create_server(("127.0.0.1", port)), RedisServer(tmp_path) as later:
        assert urlsplit(later.url).port != port


def test_redis_that_cannot_start_says_why(tmp_path):
    with RedisServer(tmp_path):
        pass
    next(tmp_path.rglob("*.incr.aof")).write_text("not a command\n")
    with pytest.raises(StackError, match=r"(?s)Redis exited with status 1.*Bad file format.*redis\.log"):
        RedisServer(tmp_path).start()


async def test_embedded_stack(tmp_path):
    with Stack(tmp_path, embedded=True) as stack:
        await produce(stack.kafka, "events", b"record")
        assert await consume(stack.kafka, "events") == [b"record"]
        with redis.Redis.from_url(stack.redis) as client:
            assert client.ping()
        with pytest.raises(StackError, match="Another stack is running"):
            Stack(tmp_path, embedded=True).start()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", urlsplit(f"//{stack.kafka}").port))


async def test_the_shared_fixtures_are_usable(kafka, redis_url, prefix):
    await produce(kafka, f"{prefix}events", b"record")
    assert await consume(kafka, f"{prefix}events") == [b"record"]
    with redis.Redis.from_url(redis_url, decode_responses=True) as client:
        assert client.config_get("maxmemory-policy") == {"maxmemory-policy": "noeviction"}
