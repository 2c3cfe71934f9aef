"""Each client of docs/kafka-clients.md produces, asks and reads results, by the commands on that page."""

import json

import pytest
from aiokafka.partitioner import DefaultPartitioner

from tests.manual.blocks import BLOCKS
from tests.manual.reader import Reader
from tests.services.deployment import wait_for

PAGE = [block for block in BLOCKS if block.page == "docs/kafka-clients.md"]
# Each section produces two clicks on a page of its own.
URLS = {"kcat": "/pricing", "librdkafka": "/docs", "Kafka's console tools": "/blog"}


def records(lines):
    """The keys and values among the lines."""
    pairs = (line.split("\t", 1) for line in lines if "\t{" in line)
    return [(key, json.loads(value)) for key, value in pairs]


def clicks_on(url, answer):
    return sum(item["value"] for item in answer["items"] if item["key"] == url)


@pytest.fixture
def reader(client, service, tmp_path):
    reader = Reader(tmp_path, service.env)
    if client == "kcat":
        reader.install("kcat")
    elif client == "Kafka's console tools":
        reader.install_console_tools()
    return reader


def test_the_page_has_three_blocks_for_each_client_and_no_other():
    assert [block.heading for block in PAGE] == [client for client in URLS for _ in range(3)]


@pytest.mark.parametrize("client", URLS)
def test_it_produces_asks_and_reads_results(client, reader, service):
    produce, ask, read_results = (block for block in PAGE if block.heading == client)
    url = URLS[client]

    reader.run(produce)

    def new_replies(lines):
        return [(key, reply) for key, reply in records(lines) if clicks_on(url, {"items": []} | reply)]

    [(key, reply)] = reader.follow(ask, new_replies)
    assert (reply["id"], reply["complete"], reply["exact"], clicks_on(url, reply)) == (key, True, True, 2)

    def windows_with_both_clicks(lines):
        """The two may fall either side of a minute's end."""
        by_revision = sorted(records(lines), key=lambda record: record[1]["revision"])
        latest = {key: result for key, result in by_revision if result["name"] == "top_pages"}
        return sum(clicks_on(url, result) for result in latest.values()) == 2 and latest

    for key, result in reader.follow(read_results, windows_with_both_clicks).items():
        assert key == f"top_pages|{result['from']}|{result['until']}"

    def both_records():
        found = [record for record in service.messages("clickstream") if json.loads(record.value()).get("url") == url]
        return len(found) == 2 and found

    produced = wait_for(both_records, "the two clicks")
    as_java = {key: DefaultPartitioner()(key, [0, 1, 2, 3], [0, 1, 2, 3]) for key in (b"v1", b"v2")}
    assert {record.key(): record.partition() for record in produced} == as_java
