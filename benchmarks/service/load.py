"""load.py TOPIC PARTITIONS RATE FILE: produces the file's clicks over and over, at a steady rate, timed by the clock.

Each line of the file is a JSON object without its opening brace and its `ts`. Every tick ends with a probe, a failed
request for /probe/N on partition N, which takes the partitions in turn. It prints the monotonic time at which each tick
began. SIGTERM ends it after a whole tick.
"""

import os
import signal
import sys
import time
from datetime import UTC, datetime
from itertools import count, cycle, islice
from pathlib import Path
from threading import Event

from confluent_kafka import Producer

TICKS_A_SECOND = 50


def produce(topic: str, partitions: int, rate: int, bodies: list[bytes]) -> None:
    stopping = Event()
    signal.signal(signal.SIGTERM, lambda *_: stopping.set())
    producer = Producer({"bootstrap.servers": os.environ["SKETCHSTREAM_KAFKA"], "enable.idempotence": True})
    producer.list_topics(topic, 60)
    events, began = zip(cycle(bodies), cycle(range(partitions)), strict=False), time.monotonic()
    for tick in count():
        time.sleep(max(0, began + tick / TICKS_A_SECOND - time.monotonic()))
        if stopping.is_set():
            break
        print(time.monotonic(), flush=True)
        opening = b'{"ts":"%sZ",' % datetime.now(UTC).isoformat(timespec="milliseconds")[:23].encode()
        for body, partition in islice(events, rate // TICKS_A_SECOND - 1):
            producer.produce(topic, opening + body, partition=partition)
        probed = tick % partitions
        producer.produce(topic, opening + b'"url":"/probe/%d","country":"C01","status":500}' % probed, partition=probed)
        producer.poll(0)
    if producer.flush(15):
        raise SystemExit("Kafka did not take the load")


if __name__ == "__main__":
    produce(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), Path(sys.argv[4]).read_bytes().splitlines())
