"""bytewax_job.py windows|batches BROKER TOPIC: one worker, with recovery off."""

import sys
from datetime import UTC, datetime, timedelta
from itertools import groupby
from operator import attrgetter

import bytewax.operators as op
from bytewax.connectors.kafka import KafkaSource, KafkaSourceMessage
from bytewax.connectors.stdio import StdOutSink
from bytewax.dataflow import Dataflow, Stream
from bytewax.operators.windowing import EventClock, TumblingWindower, fold_window
from bytewax.run import cli_main
from minutes import MINUTE, Click, Minute, OpenMinute, decode

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def windows(messages: Stream[KafkaSourceMessage]) -> Stream[str]:
    """The windowing operators."""
    clicks = op.flat_map_batch("decode", messages, lambda batch: [(str(m.partition), decode(m.value)) for m in batch])
    # By default the watermark also moves with the system's clock, which makes clicks of a backlog late.
    clock = EventClock(attrgetter("ts"), timedelta(0), now_getter=lambda: _EPOCH, to_system_utc=lambda _: None)
    windower = TumblingWindower(MINUTE, _EPOCH)
    folded = fold_window("minutes", clicks, clock, windower, Minute, Minute.add, Minute.merge, ordered=False)

    def line(ended: tuple[str, tuple[int, Minute]]) -> str:
        partition, (number, minute) = ended
        return minute.line(int(partition), _EPOCH + number * MINUTE)

    return op.map("line", folded.down, line)


def batches(messages: Stream[KafkaSourceMessage]) -> Stream[str]:
    """Windows by hand, so that an item of the dataflow is a whole batch of clicks."""

    def decoded(batch: list[KafkaSourceMessage]) -> list[tuple[str, tuple[int, list[Click]]]]:
        runs = groupby(batch, attrgetter("partition"))
        return [(str(partition), (partition, [decode(m.value) for m in run])) for partition, run in runs]

    def add(minute: OpenMinute | None, run: tuple[int, list[Click]]) -> tuple[OpenMinute, list[str]]:
        partition, clicks = run
        minute = minute or OpenMinute(partition, clicks[0])
        return minute, minute.add_all(clicks)

    lines = op.stateful_flat_map("minutes", op.flat_map_batch("decode", messages, decoded), add)
    return op.key_rm("line", lines)


if __name__ == "__main__":
    variant, broker, topic = sys.argv[1:]
    flow = Dataflow("race")
    # With the default, a full queue stops the fetching for a second.
    source = KafkaSource([broker], [topic], batch_size=1000, add_config={"fetch.queue.backoff.ms": "10"})
    job = {"windows": windows, "batches": batches}[variant]
    op.output("print", job(op.input("clicks", flow, source)), StdOutSink())
    cli_main(flow)
