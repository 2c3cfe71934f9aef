"""A stream that is told its questions keeps less, and answers the same."""

import json

import numpy as np
import pytest

from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.in_memory import InMemoryStream
from sketchstream_topologies.ingest.decoder import Decoder
from tests.topologies.partitions import DAY, HOUR, NOW, START, builtin, seconds

TIMES = np.sort(np.random.default_rng(0).integers(START, START + 5 * DAY, 1500))


@pytest.mark.parametrize(
    "members",
    [
        {},
        {"by": "country"},
        {"every": "day"},
        {"every": "2h", "from": "2026-01-02"},
        {"from": "2026-01-02T05:00", "until": "2026-01-03T07:00", "compare": "1d"},
        {"every": "1h", "span": "3h", "from": "2026-01-03", "until": "2026-01-04"},
        {"from": "2026-01-05T10:07"},
        {"window": "90m"},
    ],
)
@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata"])
def test_counts_are_exact_and_no_range_is_widened(members, zone):
    topology = builtin("clickstream", "block=200", f"timezone={zone}")
    request = {"stream": "clickstream", "ask": "count"} | members
    stream = InMemoryStream(topology, [parse_question(request, {"clickstream": topology})])
    values = [json.dumps({"ts": ts, "url": "/"}).encode() for ts in TIMES.tolist()]
    stream.add(Decoder(topology).decode(values, np.full(len(values), NOW)))

    result = stream.ask(request, NOW)
    assert (result["exact"], result["warnings"]) == (True, [])
    for point in result.get("series") or [result | result.get("items", [{}])[0]]:
        start, end = seconds(point["from"]), seconds(point["until"])
        assert point["value"] == ((start <= TIMES) & (end > TIMES)).sum()
        assert (
            point.get("before", 0)
            == ("compare" in members) * ((start - 24 * HOUR <= TIMES) & (end - DAY > TIMES)).sum()
        )
