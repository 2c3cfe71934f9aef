"""`sketchstream send`: a file's rows, produced as events."""

import asyncio
from contextlib import closing

import click
import numpy as np
from aiokafka.errors import KafkaError

from sketchstream.cli.flags.files import with_files
from sketchstream.cli.flags.settings import with_kafka_settings
from sketchstream.config.settings import Settings
from sketchstream.errors import SketchstreamError
from sketchstream.files.choices import Choices
from sketchstream.files.events import Events, now
from sketchstream.files.reading import Reading
from sketchstream.files.topic_formats import require_writable, topic_values
from sketchstream.infer.meters import meter_fields
from sketchstream.kafka.clients import producer
from sketchstream.kafka.keyed_batches import BATCH_BYTES, MAX_VALUE_BYTES, KeyedSender
from sketchstream.kafka.topics import ensure_topics
from sketchstream_topologies.decoding.records import Rejection
from sketchstream_topologies.definition.topology import Topology

# An idempotent producer tries again for ever while the broker is gone.
_ACKNOWLEDGE_SECONDS = 60
_TOO_LARGE = Rejection("too_large", f"as a record the row is over {MAX_VALUE_BYTES:,} bytes, more than Kafka takes")
_REFUSED = Rejection("too_large", "as a record the row is larger than the topic's max.message.bytes")


@click.command("send")
@with_files
@with_kafka_settings
def command(topology: Topology, paths: tuple[str, ...], choices: Choices, settings: Settings) -> None:
    """Produce the rows of files as a stream's events.

    A FILE is JSON, CSV, TSV, a web server's or load balancer's log, NEM12, xlsx or Parquet, compressed or not. - is
    stdin. Rows that the stream would reject are skipped, and counted on stderr.
    """
    require_writable(topology, choices)
    reading = Reading(topology, paths, choices, meter_fields)
    try:
        # `asyncio.run` would hold Ctrl-C back for as long as a read of stdin blocks.
        with asyncio.Runner() as runner:
            runner.get_loop().run_until_complete(_send(reading, topology, settings))
    except BaseException:
        # Sending these rows again would count them twice.
        if reading.taken:
            reading.report("sent")
        raise
    reading.report("sent")
    reading.require_rows()


async def _send(reading: Reading, topology: Topology, settings: Settings) -> None:
    topic = settings.named(topology.topic)
    async with producer(settings, max_batch_size=BATCH_BYTES) as client:
        partitions = await ensure_topics(settings, client.client, [topic])
        try:
            sender = KeyedSender(client, topic, len(partitions[topic]))
            with closing(reading.batches()) as batches:
                for events in batches:
                    # Reading blocks the event loop, so nothing may be in flight meanwhile.
                    async with asyncio.timeout(_ACKNOWLEDGE_SECONDS):
                        reading.done(events, await _send_batch(sender, events, topology))
        except (KafkaError, TimeoutError) as error:
            raise SketchstreamError(
                f"Kafka at {settings.kafka} did not take the events for {topic}: {str(error) or 'no answer in time'}. "
                f"It acknowledged the first {reading.taken:,}, and may have some more. Check the broker and the topic."
            ) from None


async def _send_batch(sender: KeyedSender, events: Events, topology: Topology) -> dict[int, Rejection]:
    """Returns the rows that were not sent."""
    decoded = events.decoded
    found = [_TOO_LARGE if len(value) > MAX_VALUE_BYTES else value for value in topic_values(events, topology)]
    values, rows, rejected = [value for value in found if isinstance(value, bytes)], decoded.rows, decoded.rejected
    if len(values) < len(found):
        pairs = zip(decoded.records.tolist(), found, strict=True)
        rejected = rejected | {row: value for row, value in pairs if isinstance(value, Rejection)}
        rows = rows[np.array([isinstance(value, bytes) for value in found])]
    if refused := await sender.send(rows.keys(topology.key) if topology.key else None, values, now()):
        sent = [row for row in decoded.records.tolist() if row not in rejected]
        rejected = rejected | {sent[place]: _REFUSED for place in refused}
    return rejected
