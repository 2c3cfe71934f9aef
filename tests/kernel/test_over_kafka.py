"""An agent with the kernel and one without, on one log with every codec and with transactions."""

import json
import random

from confluent_kafka import Producer

from sketchstream.stack.ports import choose_port
from tests.faults.traffic import Traffic
from tests.kernel.fuzz import damaged
from tests.services.deployment import Deployment, wait_for
from tests.services.monitor import scrape

TOPOLOGY = 'extends = "clickstream"\nstream = "{}"\ntopic = "clicks"\nblock = 512\n'


def test_they_store_the_same_bytes_and_send_the_same_dead_letters(kafka, redis_url, prefix, tmp_path):
    chance, traffic, sent = random.Random(0), Traffic(0), 0
    with Deployment(kafka, redis_url, prefix, tmp_path) as system:
        monitors = {}
        for choice in ("on", "off"):
            (file := tmp_path / f"{choice}.toml").write_text(TOPOLOGY.format(choice))
            monitors[choice] = f"127.0.0.1:{choose_port(tmp_path / choice)}"
            system.start("agent", f"--topology={file}", "--monitor", monitors[choice], SKETCHSTREAM_KERNEL=choice)
        system.wait_for_topic("clicks")
        for codec in ("none", "gzip", "snappy", "lz4", "zstd"):
            producer = Producer(
                {"bootstrap.servers": kafka, "compression.type": codec, "transactional.id": prefix + codec}
            )
            producer.init_transactions(60)
            for finish in (producer.abort_transaction, producer.commit_transaction):
                producer.begin_transaction()
                values = traffic.next_slice(1)["clickstream", 0]
                for value in values:
                    value = damaged(chance, value) if chance.random() < 0.2 else value
                    producer.produce(prefix + "clicks", value, b"key", partition=0, headers=[("trace", codec)])
                producer.flush(60)
                finish(60)
            sent += len(values)
        # Each transaction ends in a marker.
        wait_for(lambda: system.counted("on") == system.counted("off") == 2 * sent + 10, "both to have read it all")
        ours, theirs = (system.state(choice)[0] for choice in ("on", "off"))
        assert ours == theirs and any(name.startswith(b"pane/") for name in ours)

        def letters(choice):
            found = ((dict(each.headers()), each.value()) for each in system.messages("sketch.dead-letters"))
            return [
                json.dumps([str(headers | {"stream": ""}), str(value)])
                for headers, value in found
                if headers["stream"] == choice.encode()
            ]

        wait_for(lambda: len(letters("on")) == len(letters("off")) > 100, "the dead letters")
        assert letters("on") == letters("off")
        in_python = [scrape(monitor).total("kernel_fallback_records_total") for monitor in monitors.values()]
        assert 0 < in_python[0] < sent / 5 and in_python[1] == sent
