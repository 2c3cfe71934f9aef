"""What the services ask Kafka about topics, and what they make of a list that has gone stale."""

import asyncio
import logging
import re

from confluent_kafka.admin import AdminClient, NewPartitions

from sketchstream.client import Client
from sketchstream.config.settings import Settings
from sketchstream.kafka import clients
from sketchstream.kafka.internals.connections import client_of
from sketchstream.kafka.offsets import logs
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.worker.answerer import Answerer
from sketchstream_topologies.loading.files import load_topologies
from tests.services.deployment import Deployment, wait_for


async def test_only_our_topics_are_asked_for_and_asking_creates_none(kafka, prefix, caplog):
    caplog.set_level(logging.DEBUG, "aiokafka.conn")
    settings = Settings(kafka, prefix=prefix)
    async with logs(settings) as kafka_logs, clients.producer(settings) as producer, Client(kafka, prefix=prefix):
        await kafka_logs.ping()
        assert await kafka_logs.ensure([prefix + "ours"]) == {prefix + "ours": [0, 1, 2, 3]}
        for absent in (prefix + "absent", "no such name", "\ud800", "x" * 40_000):
            assert await kafka_logs.partitions(absent) == []
        # As after a lost connection, and every five minutes.
        assert await client_of(producer).force_metadata_update()
    asked = re.findall(r"MetadataRequest_v\d+\(topics=(NULL|None|\[.*?\])", caplog.text)
    assert f"['{prefix}ours']" in asked
    assert all(topics == "[]" or prefix in topics for topics in asked), asked
    assert prefix + "absent" not in AdminClient({"bootstrap.servers": kafka}).list_topics(timeout=30).topics


async def test_checkpoints_are_orphaned_only_if_kafka_says_so_now(kafka, redis_url, prefix, tmp_path):
    settings, admin = Settings(kafka, redis_url, prefix), AdminClient({"bootstrap.servers": kafka})
    with Deployment(kafka, redis_url, prefix, tmp_path) as system:
        system.start("agent", "clickstream")
        system.produce("clickstream", [{"url": "/"}], partition=0)
        wait_for(lambda: system.counted("clickstream"), "a checkpoint")
    topic, checkpoints = prefix + "clickstream", Checkpoints(settings)

    async def advice_with_a_checkpoint_of(number):
        checkpoints.redis.copy(*(checkpoints.partition("clickstream", each).state_key for each in (0, number)))
        answer = await answerer.answer({"stream": "clickstream", "ask": "count"})
        assert answer["value"] == number - 2
        return str(answer["warnings"])

    async with logs(settings) as kafka_logs, logs(settings) as other:
        answerer = Answerer(load_topologies(), checkpoints, kafka_logs, 1 << 20)
        assert len(await answerer.partitions(topic)) == 4
        admin.create_partitions([NewPartitions(topic, 5)])[topic].result(30)
        async with asyncio.timeout(30):
            while len(await other.partitions(topic, current=True)) < 5:
                await asyncio.sleep(0.01)
        assert "rebuild" not in await advice_with_a_checkpoint_of(4)
        assert "has 5 partitions, and there are checkpoints of 6" in await advice_with_a_checkpoint_of(5)
        answerer.close()
