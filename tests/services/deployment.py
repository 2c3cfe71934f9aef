"""Real agents and workers as processes, driven only through plain Kafka clients."""

import json
import subprocess
import sys
import time
import uuid

import redis
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Producer, TopicPartition

from sketchstream.stack import ChildProcess

SKETCHSTREAM = [sys.executable, "-m", "sketchstream"]


def wait_for(condition, what, seconds=60, pause=0.02):
    """Returns the condition's first true result."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(pause)
    return result


def producer_in_order(kafka, **options):
    """Idempotent, since any other producer lets later batches overtake one that a new topic's leader has refused."""
    return Producer({"bootstrap.servers": kafka, "enable.idempotence": True, **options})


def cluster_client(url):
    """redis-py's own, at the URL's first node."""
    return redis.RedisCluster.from_url(url.replace("+cluster", "").split(",")[0])


class TopicReader:
    def __init__(self, kafka, topic):
        # After some errors of a restarting broker, librdkafka resets its position. By default that skips to the end.
        options = {"group.id": "unused", "enable.auto.commit": False, "auto.offset.reset": "earliest"}
        self._consumer = Consumer({"bootstrap.servers": kafka, **options})
        partitions = self._consumer.list_topics(timeout=30).topics[topic].partitions
        self._consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in partitions])
        self.messages = []

    def read(self):
        """Every message so far."""
        self.messages += [message for message in self._consumer.consume(1000, 0.02) if not message.error()]
        return self.messages

    def close(self):
        self._consumer.close()


class Deployment:
    """`options` go to every agent and worker."""

    def __init__(self, kafka, redis_url, prefix, folder, options=()):
        self.kafka, self.prefix, self.options = kafka, prefix, list(options)
        self.env = {
            "SKETCHSTREAM_KAFKA": kafka,
            "SKETCHSTREAM_REDIS": redis_url,
            "SKETCHSTREAM_PREFIX": prefix,
            "SKETCHSTREAM_SESSION_TIMEOUT": "3",
        }
        self.redis = cluster_client(redis_url) if "+cluster" in redis_url else redis.Redis.from_url(redis_url)
        self.producer = producer_in_order(kafka, **{"allow.auto.create.topics": False, "linger.ms": 2})
        self.folder, self._processes, self._readers = folder, [], {}

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        for process in self._processes:
            process.kill()
            print(f"--- {process.name}\n{process.output()}")
        for reader in self._readers.values():
            reader.close()
        self.redis.close()
        self.producer.purge()
        self.producer.close()

    def start(self, role, *arguments, program=SKETCHSTREAM, **env):
        log = self.folder / f"{role}-{len(self._processes)}.log"
        process = ChildProcess([*program, role, *arguments, *self.options], log=log, env=self.env | env, name=log.stem)
        self._processes.append(process)
        process.start()
        return process

    def run(self, *arguments, **options):
        env = {"PATH": "", **self.env}
        return subprocess.run([*SKETCHSTREAM, *arguments], env=env, capture_output=True, text=True, **options)

    def wait_for_topic(self, name):
        def exists():
            try:
                topic = self.producer.list_topics(timeout=10).topics.get(self.prefix + name)
            except KafkaException:
                # The connection dates from before a test stopped the broker.
                return False
            return topic and topic.partitions and all(each.leader >= 0 for each in topic.partitions.values())

        wait_for(exists, f"the topic {name}")

    def produce(self, topic, values, **options):
        """Values that are not bytes or None go as JSON."""
        self.wait_for_topic(topic)
        failures = []
        for value in values:
            data = value if value is None or isinstance(value, bytes) else json.dumps(value).encode()
            self.producer.produce(
                self.prefix + topic, data, on_delivery=lambda e, _: e and failures.append(e), **options
            )
        assert self.producer.flush(60) == 0
        assert not failures

    def messages(self, topic):
        if topic not in self._readers:
            self.wait_for_topic(topic)
            self._readers[topic] = TopicReader(self.kafka, self.prefix + topic)
        return self._readers[topic].read()

    def reply(self, identity, topic="sketch.replies"):
        def found():
            assert all(process.returncode != 1 for process in self._processes), "a process failed"
            return [message for message in self.messages(topic) if message.key() == identity.encode()]

        return json.loads(wait_for(found, f"the reply to {identity}", 90)[0].value())

    def request(self, request):
        identity = uuid.uuid4().hex
        self.produce("sketch.requests", [{"id": identity} | request])
        return self.reply(identity)

    def ask(self, stream, ask, **members):
        """An answer that has everything produced so far."""
        answer = self.request({"stream": stream, "ask": ask, "fresh": True, "timeout": "60s"} | members)
        assert answer["ok"], answer
        assert answer["complete"], answer
        return answer

    def state(self, stream):
        """Every partition's stored state."""
        keys = sorted(self.redis.scan_iter(f"{self.prefix}sketch:{{{stream}:*}}:state"))
        return [self.redis.hgetall(key) for key in keys]

    def counted(self, stream):
        """How many records the checkpoints have passed."""
        keys = self.redis.scan_iter(f"{self.prefix}sketch:{{{stream}:*}}:state")
        return sum(int(self.redis.hget(key, "offset") or 0) for key in keys)
