"""`send`, against a real broker, read back by another client library."""

import json
import time
from collections import Counter, defaultdict
from contextlib import closing

import numpy as np
import pytest
from confluent_kafka import Producer

from sketchstream_topologies.ingest.decoder import Decoder
from tests.services.deployment import TopicReader, wait_for
from tests.services.files.scanning import plain_rows, run, topology_from, utc


@pytest.fixture
def send(kafka, prefix):
    def send(stream, data, *flags):
        return run("send", stream, "-", "--kafka", kafka, "--prefix", prefix, *flags, data=data)

    return send


@pytest.fixture
def received(kafka, prefix):
    def received(topic, count):
        with closing(TopicReader(kafka, prefix + topic)) as reader:
            wait_for(lambda: len(reader.read()) >= count, f"{count} records")
            assert len(reader.read()) == count
            return reader.messages

    return received


def test_rows_become_events_that_keep_their_other_columns(send, received):
    data = "When;Who;Page;Extra;bytes\n13.07.2020 14:30;ann;/a;kept;1,5\n13.07.2020 14:31;bob;;skipped;2\n"
    before = time.time() * 1000
    fields = ("--field", "ts=When", "--field", "visitor_id=Who", "--field", "url=Page")
    result = send("clickstream", data, *fields, "--timezone", "Europe/Berlin")
    assert (result.exit_code, result.stdout) == (0, "")
    assert "sent 1 row, skipped 1.\n  1 missing_url (line 3)" in result.stderr
    (message,) = received("clickstream", 1)
    columns = {"When": "13.07.2020 14:30", "Who": "ann", "Page": "/a", "Extra": "kept", "bytes": "1.5"}
    assert json.loads(message.value()) == columns | {"ts": "2020-07-13T12:30:00Z", "visitor_id": "ann", "url": "/a"}
    assert message.key() == b"ann"
    assert before - 1 <= message.timestamp()[1] <= time.time() * 1000


def test_keys_go_where_java_would_put_them_in_file_order(send, received, kafka, prefix):
    keys = [f"é{'x' * (n % 7)}{n}" for n in range(50)]
    rows = [{"visitor_id": keys[n % 60] if n % 60 < 50 else None, "url": "/" * 300, "n": n} for n in range(12_000)]
    assert send("clickstream", "\n".join(map(json.dumps, rows))).exit_code == 0
    messages = received("clickstream", len(rows))

    numbers = defaultdict(list)
    for message in messages:
        numbers[message.partition()].append(json.loads(message.value())["n"])
    assert all(found == sorted(found) for found in numbers.values())
    assert sorted(n for found in numbers.values() for n in found) == list(range(len(rows)))
    assert Counter(message.partition() for message in messages if message.key() is None) == dict.fromkeys(range(4), 500)

    like_java, expected = Producer({"bootstrap.servers": kafka, "partitioner": "murmur2"}), set()
    for key in keys:
        like_java.produce(
            f"{prefix}clickstream", b"", key, on_delivery=lambda _, m: expected.add((m.key(), m.partition()))
        )
    assert like_java.flush(60) == 0
    assert {(message.key(), message.partition()) for message in messages if message.key()} == expected


def test_the_key_is_the_fields_label(send, received):
    send("smart-meter", "\n".join(json.dumps({"meter_id": meter, "kwh": 1}) for meter in (42, 42.0, "42")))
    assert [message.key() for message in received("smart-meter", 3)] == [b"42"] * 3


OWN = """
stream = "own"
topic = "theirs"
[fields]
ts = { from = "meta.at", format = "%d/%m/%Y %H:%M", timezone = "Europe/London" }
user = { from = "meta.user | anonymousId" }
"""


def test_a_topology_reads_back_the_same_events(send, received, tmp_path):
    (tmp_path / "own.toml").write_text(OWN)
    rows = [
        {"meta": {"at": "27/10/2024 01:50", "user": "hidden"}, "anonymousId": "hidden"},
        {"meta": {"at": "27/10/2024 01:10"}, "who": "ann"},
    ]
    result = send("own", "\n".join(map(json.dumps, rows)), "--topology", tmp_path / "own.toml", "--field", "user=who")
    assert result.exit_code == 0
    topology, values = topology_from(OWN), [message.value() for message in received("theirs", 2)]
    events = plain_rows(Decoder(topology).decode(values, np.full(2, int(time.time() * 1000))), topology)
    assert sorted(events, key=len) == [
        {"ts": utc(2024, 10, 27, 0, 50)},
        {"ts": utc(2024, 10, 27, 1, 10), "user": "ann"},
    ]


def test_a_row_too_large_for_kafka_costs_only_itself(send, received):
    result = send("clickstream", f"url,note\n/a,{'x' * 900_000}\n/b,{'é' * 900_000}\n/c,\n")
    assert "1 too_large (line 3)" in result.stderr
    assert sorted(json.loads(message.value())["url"] for message in received("clickstream", 2)) == ["/a", "/c"]


def test_nothing_is_sent_while_the_dates_are_in_doubt(send, received, small_chunks):
    result = send("clickstream", "ts,url\n" + "01/02/2024,/doubtful\n" * 500)
    assert result.exit_code == 1
    assert "--time-format" in result.stderr
    send("clickstream", "url\n/marker\n")
    assert json.loads(received("clickstream", 1)[0].value())["url"] == "/marker"


def test_a_failure_half_way_says_what_was_sent(send, received, small_chunks):
    result = send("clickstream", json.dumps([{"url": "/"}] * 100)[:-1])
    assert result.exit_code == 1
    assert "sent 100 rows" in result.stderr
    assert "cut short" in result.stderr
    received("clickstream", 100)


def test_a_file_with_no_usable_row_fails(send):
    result = send("clickstream", "page\n/a\n")
    assert result.exit_code == 1
    assert "The columns found are: 'page'." in result.stderr
