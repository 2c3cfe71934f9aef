"""faust_job.py BROKER TOPIC: an ordinary agent on uvloop, with the sketches in memory only."""

import sys

import faust
from minutes import OpenMinute, decode

broker, topic = sys.argv[1:]
app = faust.App(
    topic,
    broker=f"kafka://{broker}",
    broker_max_poll_records=1000,
    broker_session_timeout=120,
    broker_request_timeout=150,
    topic_disable_leader=True,
    web_enabled=False,
)


@app.agent(app.topic(topic, value_serializer="raw"))
async def count(stream: faust.Stream) -> None:
    minutes: dict[int, OpenMinute] = {}
    async for value in stream:
        click, partition = decode(value), stream.current_event.message.partition
        if partition not in minutes:
            minutes[partition] = OpenMinute(partition, click)
        for line in minutes[partition].add(click):
            # The worker turns sys.stdout into log records.
            print(line, file=sys.__stdout__, flush=True)


if __name__ == "__main__":
    sys.argv[1:] = ["--loop", "uvloop", "worker"]
    app.main()
