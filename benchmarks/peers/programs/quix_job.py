"""quix_job.py BROKER TOPIC: at least once, with the sketches in memory only.

Quix's own windows serialise their state for every click, which for sketches costs far more than the job does.
"""

import sys

from minutes import OpenMinute, decode
from quixstreams import Application, message_context


def main(broker: str, topic: str) -> None:
    minutes: dict[int, OpenMinute] = {}

    def add(value: bytes) -> None:
        click, partition = decode(value), message_context().partition
        if partition not in minutes:
            minutes[partition] = OpenMinute(partition, click)
        for line in minutes[partition].add(click):
            print(line, flush=True)

    app = Application(
        broker,
        consumer_group=topic,
        auto_offset_reset="earliest",
        consumer_extra_config={"session.timeout.ms": 120_000, "fetch.queue.backoff.ms": 10},
        loglevel="WARNING",
    )
    app.dataframe(app.topic(topic, value_deserializer="bytes")).update(add)
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
