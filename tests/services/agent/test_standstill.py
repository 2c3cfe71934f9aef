"""A partition that makes no progress is named in the log, in answers and in metrics, and goes on once it can."""

import json
import sys
from contextlib import suppress

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from sketchstream.config.settings import Settings
from sketchstream.stack import KafkaBroker, RedisServer
from sketchstream.stack.ports import choose_port
from sketchstream.store.checkpoints import Cause, Checkpoints, Heartbeat, Problem
from tests.services.deployment import Deployment, wait_for
from tests.services.kafka_proxy import KafkaProxy
from tests.services.monitor import fetch, scrape
from tests.topologies.partitions import START

STUCK_AFTER = 2
# While the file exists, each blob that a fold writes takes a while.
SLOW_AGENT = """
import os, time
from sketchstream.cli import main
from sketchstream_topologies.state.blobs import WriteBatch

def write(self, name, blob, real=WriteBatch.write):
    if name.startswith("pane/") and os.path.exists(os.environ["SLOW"]):
        time.sleep(0.3)
    real(self, name, blob)

WriteBatch.write = write
main()
"""


def create(admin, topic, partitions, config=None):
    admin.create_topics([NewTopic(topic, partitions, config=config or {})])[topic].result(30)


def transactional(kafka, name):
    producer = Producer({"bootstrap.servers": kafka, "transactional.id": name, "log_level": 0})
    producer.init_transactions(60)
    return producer


def test_each_cause_is_named_while_the_other_partitions_go_on(kafka, prefix, tmp_path):
    admin, topic, letters = (
        AdminClient({"bootstrap.servers": kafka}),
        prefix + "clickstream",
        prefix + "sketch.dead-letters",
    )
    create(admin, topic, 6)
    # A compacted topic refuses a record with no key.
    create(admin, letters, 1, {"cleanup.policy": "compact"})
    at_agent, at_worker = (f"127.0.0.1:{choose_port(tmp_path / name)}" for name in ("agent", "worker"))

    def damage(response):
        for _, partitions in response.topics:
            for place, (number, code, *middle, records) in enumerate(partitions):
                records = records.replace(b"/damaged", b"/damagee")
                # KAFKA_STORAGE_ERROR
                partitions[place] = (number, 56, *middle, b"") if number == 2 else (number, code, *middle, records)

    with (
        RedisServer(tmp_path / "redis") as server,
        KafkaProxy(kafka) as proxy,
        Deployment(kafka, server.url, prefix, tmp_path, [f"--stuck-after={STUCK_AFTER}"]) as system,
    ):
        checkpoints = Checkpoints(Settings(kafka, server.url, prefix))
        for number in range(6):
            system.produce("clickstream", [{"url": "/"}], partition=number)
        (open_one := transactional(kafka, prefix)).begin_transaction()
        open_one.produce(topic, b'{"url": "/open"}', partition=0)
        assert not open_one.flush(30)
        system.produce("clickstream", [{"url": "/damaged"}], partition=1)
        system.produce("clickstream", [b"{"], partition=3)
        proxy.alter["Fetch"] = damage
        agent = system.start("agent", "clickstream", "--monitor", at_agent, SKETCHSTREAM_KAFKA=proxy.address)
        system.start("worker", "--monitor", at_worker)
        # Another writer keeps taking partition 4.
        stolen = checkpoints.partition("clickstream", 4)

        def snapshots():
            return checkpoints.snapshots("clickstream", range(6))[1]

        def causes():
            for _ in range(50):
                stolen.claim()
            return [snapshot.cause for snapshot in snapshots()]

        expected = ["transaction", "batch", "kafka", "dead_letters", "lease", None]
        wait_for(lambda: causes() == expected, "the causes")
        sentences = [snapshot.status.problem for snapshot in snapshots()][:4]
        details = ["open at offset 1", "offset 1 cannot be read", "KafkaStorageError", "InvalidRecordError"]
        for number, (sentence, detail) in enumerate(zip(sentences, details, strict=True)):
            assert sentence.startswith(f"Partition {number} of clickstream stands still")
            assert detail in sentence
            assert agent.output().count(sentence) == 1

        def halted():
            series = scrape(at_worker).series("stream_halted_partitions", stream="clickstream")
            return {each.labels["cause"]: each.value for each in series if each.value}

        wait_for(lambda: halted() == dict.fromkeys(expected[:4], 1), "the metrics")
        system.produce("clickstream", [{"url": "/"}], partition=5)
        wait_for(lambda: [each.status.offset for each in snapshots()[4:]] == [1, 2], "the sound partitions")
        answer = system.request({"stream": "clickstream", "ask": "count"})
        # What lies before the transaction and before the damaged batch is counted.
        assert [snapshot.status.offset or 0 for snapshot in snapshots()[:4]] == [1, 1, 0, 0]
        assert (answer["value"], answer["complete"]) == (5, False)
        assert {"code": "halted", "message": sentences[0]} in answer["warnings"]
        assert fetch(at_agent, "/healthz") == (200, "ok\n")
        assert system.run("state", "resume", "clickstream").returncode == 1

        open_one.commit_transaction(30)
        proxy.alter.clear()
        delete = ConfigEntry("cleanup.policy", "delete", incremental_operation=AlterConfigOpType.SET)
        [change] = admin.incremental_alter_configs(
            [ConfigResource("topic", letters, incremental_configs=[delete])]
        ).values()
        change.result(30)
        assert system.ask("clickstream", "count")["value"] == 9
        assert [message.value() for message in wait_for(lambda: system.messages("sketch.dead-letters"), "it")] == [b"{"]

        # No agent can store this cause.
        system.redis.config_set("maxmemory", 1)
        wait_for(lambda: all("maxmemory" in (each.status.problem or "") for each in snapshots()), "the refusal to show")
        assert "maxmemory" in agent.output()
        assert fetch(at_agent, "/healthz") == (200, "ok\n")
        system.redis.config_set("min-replicas-to-write", 1, "maxmemory", 0)
        [warning] = system.request({"stream": "clickstream", "ask": "count"})["warnings"]
        assert warning["code"] == "halted"
        assert "Redis refuses the checkpoints of clickstream: NOREPLICAS" in warning["message"]
        system.redis.config_set("min-replicas-to-write", 0)
        assert system.ask("clickstream", "count")["value"] == 9


def test_a_long_fold_is_a_backlog(kafka, redis_url, prefix, tmp_path):
    slow, address = tmp_path / "slow", f"127.0.0.1:{choose_port(tmp_path / 'port')}"
    checkpoints = Checkpoints(Settings(kafka, redis_url, prefix))
    with Deployment(kafka, redis_url, prefix, tmp_path, ["--set=block=64", f"--stuck-after={STUCK_AFTER}"]) as system:
        program = [sys.executable, "-c", SLOW_AGENT]
        system.start("agent", "clickstream", "--monitor", address, program=program, SLOW=str(slow))
        system.start("worker")
        assert system.ask("clickstream", "count")["value"] == 0
        slow.touch()
        system.produce("clickstream", [{"ts": START + 60_000 * n, "url": "/"} for n in range(64)], partition=0)
        began, _ = checkpoints.snapshots("clickstream", [])

        def have_been_heard_long_after():
            assert fetch(address, "/healthz") == (200, "ok\n")
            statuses = [each.status for each in checkpoints.snapshots("clickstream", range(4))[1]]
            assert statuses[0].offset < 64, "the fold has ended"
            return all(each.seen_at > began + 5500 for each in statuses)

        wait_for(have_been_heard_long_after, "signs of life")
        [warning] = system.request({"stream": "clickstream", "ask": "count"})["warnings"]
        assert warning["code"] == "lagging"
        assert warning["message"].startswith("Partition 0 of")
        slow.unlink()
        assert system.ask("clickstream", "count")["value"] == 64


def test_a_stored_problem_has_its_code_whoever_wrote_the_lease(redis_url, prefix):
    checkpoints = Checkpoints(Settings(redis=redis_url, prefix=prefix))
    store, zombie = checkpoints.partition("s", 0), checkpoints.partition("s", 0)

    def cause(**fields):
        if fields:
            checkpoints.redis.hset(store.lease_key, mapping=fields)
        return checkpoints.snapshots("s", [0])[1][0].cause

    zombie.claim()
    store.commit(store.claim(), 0, {}, [], Heartbeat(0, 1, live=True))
    zombie.report(Problem(Cause.KAFKA, "Not its to say."))
    assert cause() is None
    store.report(Problem(Cause.KAFKA, "It is not the log that its checkpoint was counted from."))
    assert cause() is Cause.KAFKA
    # Its agent has gone, and so no longer vouches for a problem that may have passed.
    assert cause(problem_at=1) is None
    store.report(Problem(Cause.REPLACED, "Any words."))
    assert cause(problem_at=1) is Cause.REPLACED
    # The last release writes only the sentence, and leaves a code that it finds.
    assert cause(problem="Partition 0 of s has a damaged checkpoint: x.") is Cause.CHECKPOINT
    checkpoints.redis.hdel(store.lease_key, "problem_code", "problem_at")
    released = "Partition 0 of s is not the log that its checkpoint was counted from: its topic was made anew"
    assert cause(problem=released) is Cause.REPLACED


def test_markers_that_compaction_has_emptied_stop_nothing(local_kafka, redis_url, prefix, tmp_path):
    broker, topic = KafkaBroker(tmp_path / "kafka", {"log.cleaner.backoff.ms": "100"}), prefix + "clickstream"

    def has_empty_marker():
        """A control batch of only a header."""
        for segment in (tmp_path / "kafka" / "data" / f"{topic}-0").glob("*.log"):
            with suppress(FileNotFoundError):
                data = segment.read_bytes()
                while len(data) >= 61:
                    if data[22] & 0x20 and not any(data[57:61]):
                        return True
                    data = data[12 + int.from_bytes(data[8:12]) :]
        return False

    try:
        broker.start()
        config = {"cleanup.policy": "compact", "segment.ms": 50, "delete.retention.ms": 0}
        create(AdminClient({"bootstrap.servers": broker.address}), topic, 1, config | {"min.cleanable.dirty.ratio": 0})
        (producer := transactional(broker.address, prefix)).begin_transaction()
        producer.produce(topic, json.dumps({"url": "/aborted"}), "key")
        assert not producer.flush(30)
        # As after a crash. Kafka keeps the abort's marker, emptied, for as long as it is that producer's latest batch.
        transactional(broker.address, prefix)
        with Deployment(broker.address, redis_url, prefix, tmp_path) as system:
            wait_for(lambda: system.produce("clickstream", [{"url": "/"}], key="key") or has_empty_marker(), "cleaning")
            system.produce("clickstream", [{"url": "/last"}], key="other")
            system.start("agent", "clickstream")
            system.start("worker")
            answer = system.ask("clickstream", "top", of="url")
            assert {item["key"] for item in answer["items"]} == {"/", "/last"}
    finally:
        broker.kill()
