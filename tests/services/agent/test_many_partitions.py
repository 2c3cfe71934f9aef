"""An agent with enough partitions to slow its pace and to leave their tails in Redis."""

import json

from confluent_kafka.admin import AdminClient, NewTopic

from sketchstream_topologies.state.progress import CHUNK, PROGRESS, Progress
from tests.services.deployment import Deployment, wait_for
from tests.topologies.partitions import START, Partitions, builtin

PARTITIONS, BUSY, BLOCK = 40, 0, f"block={CHUNK + 500}"


def test_it_counts_and_confirms_every_partition_and_stores_what_one_pass_would(kafka, redis_url, prefix, tmp_path):
    admin, topic = AdminClient({"bootstrap.servers": kafka}), prefix + "clickstream"
    admin.create_topics([NewTopic(topic, PARTITIONS)])[topic].result(60)
    events = [json.dumps({"ts": START + n // 20, "url": f"/{n % 900}"}).encode() for n in range(6500)]
    request = {"stream": "clickstream", "ask": "count"}
    with Deployment(kafka, redis_url, prefix, tmp_path, ("--set", BLOCK)) as system:
        system.start("agent", "clickstream")
        system.start("worker")
        for number in range(1, PARTITIONS):
            system.produce("clickstream", events[:1], partition=number)
        # Each fold finds a whole chunk that a checkpoint has passed.
        for start, end in [(0, CHUNK + 9), (CHUNK + 9, 2 * CHUNK + 600), (2 * CHUNK + 600, len(events))]:
            system.produce("clickstream", events[start:end], partition=BUSY, timestamp=1000 * START)
            assert system.ask("clickstream", "count")["value"] == end + PARTITIONS - 1
        wait_for(lambda: system.request(request)["complete"], "an answer that is complete without waiting")
        stored = system.redis.hgetall(f"{prefix}sketch:{{clickstream:{BUSY}}}:state")

    expected = Partitions(builtin("clickstream", BLOCK))
    expected.add(events, stamps=[START] * len(events))
    expected.checkpoint()
    blobs = {name.decode(): blob for name, blob in stored.items()}
    assert int(blobs.pop("offset")) == Progress.from_bytes(blobs.pop(PROGRESS)).rows == len(events)
    assert blobs == {name: blob for name, blob in expected.stores[0].items() if name != PROGRESS}
