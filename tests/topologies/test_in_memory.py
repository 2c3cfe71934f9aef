"""A stream that is told its questions keeps less, and answers the same."""

import json

import numpy as np
import pytest

from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.answers.resolution import is_answered_by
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


_VISITORS = "SELECT {}, count(DISTINCT visitor_id) FROM clickstream WHERE {} GROUP BY 1 ORDER BY 1"


@pytest.mark.parametrize(
    ("request_", "needs_minutes"),
    [
        ({"sql": _VISITORS.format("ts::DATE", "true")}, False),
        ({"sql": _VISITORS.format("date_trunc('hour', ts)", "ts >= '2026-01-05 10:00'")}, False),
        ({"sql": _VISITORS.format("country", "ts >= '2026-01-05 22:07'")}, True),
        ({"sql": _VISITORS.format("date_trunc('minute', ts)", "ts >= '2026-01-05 10:00'")}, True),
        ({"sql": _VISITORS.format("url", "ts >= '2026-01-05 22:07' AND url LIKE '/%'")}, False),
        ({"ask": "sessions", "of": "visitor_id", "every": "day"}, False),
        ({"ask": "distinct", "of": "visitor_id", "filter": "ts >= '2026-01-05 22:07'"}, True),
    ],
)
def test_a_question_on_rows_has_the_answer_that_all_the_panes_give(request_, needs_minutes):
    topology = builtin("clickstream", "block=100", "sketches.rows.size=100")
    request = {"stream": "clickstream"} | request_
    question = parse_question(request, {"clickstream": topology})
    assert is_answered_by(question, topology.totals.tiers[1].grid) != needs_minutes
    values = [json.dumps({"ts": ts, "url": "/", "visitor_id": f"v{ts % 97}"}).encode() for ts in TIMES[-150:].tolist()]
    told, untold = InMemoryStream(topology, [question]), InMemoryStream(topology)
    for stream in (told, untold):
        stream.add(Decoder(topology).decode(values, np.full(len(values), NOW)))
    found = told.ask(request, NOW)
    assert found["ok"] and found == untold.ask(request, NOW)
