"""The counters in `progress` depend on the log alone."""

import random

import pytest

from tests.topologies.partitions import START, Partitions, topology_from

PAGES = """
stream = "pages"
block = 64
filter = ["kind != 'ping'"]
fields = { url = { type = "key", required = true }, kind = "key" }
"""
RECORDS = {"accepted": {"ts": START, "url": "/", "kind": "page"}, "rejected": b"{", "filtered": {"kind": "ping"}}


@pytest.mark.parametrize("batch", [1, 7, 300])
def test_rejections_are_counted_since_the_last_accepted_record(batch):
    log = random.Random(1).choices(list(RECORDS), [2, 3, 1], k=290) + ["rejected", "filtered"] * 5
    stream = Partitions(topology_from(PAGES))
    for start in range(0, len(log), batch):
        stream.add([RECORDS[verdict] for verdict in log[start : start + batch]])
        expected = " ".join(log[: start + batch]).rpartition("accepted")[2].count("rejected")
        assert stream.session().indexes[0].progress.rejected_in_a_row == expected
        stream.crash()
