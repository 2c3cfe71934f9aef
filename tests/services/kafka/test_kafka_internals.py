"""Our way of unpacking a fetch, beside aiokafka's own and beside what was produced."""

import asyncio
import tracemalloc
import uuid

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.record.memory_records import MemoryRecords
from confluent_kafka.admin import AdminClient, NewTopic

from sketchstream.config.settings import Settings
from sketchstream.kafka.internals import fetches
from sketchstream.kafka.reading import read_topic
from tests.services.deployment import producer_in_order

CODECS = ("none", "gzip", "snappy", "lz4", "zstd")
_STOCK = MemoryRecords, fetches._PartitionRecords.__base__


def _numbered(number):
    value = None if number % 97 == 0 else b"value %d" % number
    return 1_700_000_000_000 + number, b"key %d" % number, value, [("n", b"%d" % number)] * (number % 3)


@pytest.fixture(scope="module")
def log(kafka):
    """A topic, where it ends, and its records, each with whether it was committed."""
    topic, sent = uuid.uuid4().hex, []
    admin = AdminClient({"bootstrap.servers": kafka})
    admin.create_topics([NewTopic(topic, 1)])[topic].result(60)

    def producer(codec, **options):
        return producer_in_order(kafka, **{"compression.type": codec, "log_level": 0, **options})

    def produce(through, count, *, committed=True):
        for number in range(len(sent), len(sent) + count):
            timestamp, key, value, headers = _numbered(number)
            through.produce(topic, value, key, timestamp=timestamp, headers=headers)
            sent.append((_numbered(number), committed))
        assert not through.flush(60)

    for codec in CODECS:
        produce(producer(codec, **{"enable.idempotence": True, "batch.num.messages": 700}), 2000)
    first, second = (producer(codec, **{"transactional.id": uuid.uuid4().hex}) for codec in ("none", "zstd"))
    for each in (first, second):
        each.init_transactions(60)
    # The transactions overlap, and each producer has one that is aborted and one that is committed.
    for config, dropped in ((first, second), (second, first)):
        config.begin_transaction()
        dropped.begin_transaction()
        for count in (1, 5000):
            produce(dropped, count, committed=False)
            produce(config, 300)
        config.commit_transaction(60)
        dropped.abort_transaction(60)
    return topic, len(sent) + 4, sent


async def _read(kafka, topic, start, end, **options):
    place, records = TopicPartition(topic, 0), []
    async with AIOKafkaConsumer(bootstrap_servers=kafka, **options) as consumer, asyncio.timeout(60):
        consumer.assign([place])
        consumer.seek(place, start)
        while (position := await consumer.position(place)) < end:
            found = (
                await consumer.getmany(timeout_ms=100, max_records=1 if "value_deserializer" in options else 999)
            ).get(place, [])
            found = (
                [record for run in found for piece in run.open() for record in piece]
                if "value_deserializer" in options
                else found
            )
            assert all(position <= record.offset for record in found)
            assert not found or found[-1].offset < await consumer.position(place)
            records += found
    return [(each.offset, (each.timestamp, each.key, each.value, list(each.headers))) for each in records]


@pytest.mark.parametrize("isolation", ["read_committed", "read_uncommitted"])
@pytest.mark.parametrize(("start", "fetch_bytes"), [(0, 1 << 20), (2345, 30_000), (10_500, 30_000)])
def test_runs_and_records_are_what_aiokafka_itself_returns(kafka, log, monkeypatch, isolation, start, fetch_bytes):
    topic, end, sent = log

    def read(**options):
        options |= {"isolation_level": isolation, "max_partition_fetch_bytes": fetch_bytes}
        return asyncio.run(_read(kafka, topic, start, end, **options))

    monkeypatch.setattr(fetcher, "MemoryRecords", _STOCK[0])
    monkeypatch.setattr(fetcher, "PartitionRecords", _STOCK[1])
    stock = read()
    # No marker lies before any of the starts, so a start is also a place in `sent`.
    assert [record for _, record in stock] == [
        record for record, committed in sent[start:] if committed or isolation == "read_uncommitted"
    ]
    fetches.install()
    assert read() == stock
    assert read(value_deserializer=fetches.packed) == stock


@pytest.mark.parametrize("codec", CODECS[1:])
async def test_one_batch_of_many_megabytes_is_unpacked_in_small_pieces(kafka, codec):
    topic, admin = uuid.uuid4().hex, AdminClient({"bootstrap.servers": kafka})
    admin.create_topics([NewTopic(topic, 1, config={"max.message.bytes": 10**7})])[topic].result(60)
    sizes = {"batch.size": 10**8, "message.max.bytes": 10**8, "linger.ms": 60_000}
    producer = producer_in_order(kafka, **{"compression.type": codec, **sizes})
    producer.list_topics(topic, 60)
    sent = [(b"%d" % number).ljust(number % 5 * 50_000) for number in range(400)]
    for value in sent:
        producer.produce(topic, value, partition=0)
    assert not producer.flush(60)
    fetches.install()
    place = TopicPartition(topic, 0)
    async with AIOKafkaConsumer(bootstrap_servers=kafka, value_deserializer=fetches.packed) as consumer:
        consumer.assign([place])
        consumer.seek(place, 30)
        [run] = (await consumer.getmany(timeout_ms=60_000))[place]
    assert len(run._batches) == 1
    tracemalloc.start()
    try:
        wrong = [each.offset for piece in run.open() for each in piece if each.value != sent[(last := each.offset)]]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (wrong, last) == ([], 399)
    # The records come to 40 MB. Snappy, which cannot expand much, is decompressed whole.
    assert peak < 20e6 or codec == "snappy"
    batches = [[record.value for record in batch] async for batch in read_topic(Settings(kafka), topic)]
    assert [value for batch in batches for value in batch] == sent
    # 8 MiB, and the piece that passes them.
    assert max(sum(map(len, batch)) for batch in batches) < 13e6
