"""Each limit in docs/limits.md: what is just within it works, and what is past it is refused."""

import inspect
import json
import sys

import msgpack
import pytest

from sketchstream_topologies.errors import RequestError, TopologyError
from sketchstream_topologies.query.request import decode_request
from tests.topologies.partitions import START, Partitions, builtin, topology_from


def nested(depth):
    """An event with that many levels, itself included, in a member that no topology reads."""
    value = []
    for _ in range(depth - 2):
        value = [value]
    return {"url": "/", "unread": value}


@pytest.mark.parametrize("form", ["json", "msgpack", "log"])
def test_record_size(form):
    def record(size):
        write = {
            "json": lambda pad: json.dumps({"url": "/", "pad": pad}).encode(),
            "msgpack": lambda pad: msgpack.packb({"url": "/", "pad": pad}),
            "log": lambda pad: f'a - - [01/Jan/2026:00:00:00 +0000] "GET /" 200 1 {pad}'.encode(),
        }[form]
        return write("x" * (size - len(write("x" * 70_000)) + 70_000))

    assert Partitions(builtin("clickstream", f"clickstream.format={form}")).add(
        [record(4_000_000), record(4_000_001)]
    ) == {1: "too_large"}


@pytest.mark.parametrize("frames_left", [None, 300])
def test_nesting_does_not_depend_on_the_stack(frames_left):
    events = [nested(200), nested(201), {"url": '\\"' + "[{" * 500, "wide": [[]] * 500}]
    as_json = [json.dumps(event).encode() for event in events]
    lenient = [value.replace(b"{", b'{"n": NaN, ', 1) for value in as_json]
    streams = [Partitions(builtin("clickstream", f"clickstream.format={form}")) for form in ("json", "msgpack")]
    packed, limit = list(map(msgpack.packb, events)), sys.getrecursionlimit()
    sys.setrecursionlimit(len(inspect.stack(0)) + frames_left if frames_left else 20_000)
    try:
        found = [streams[0].add(as_json), streams[0].add(lenient), streams[1].add(packed)]
        endless = [
            streams[0].add([b'{"a":' + b"[" * 350, b"[" * 9000 + b"]" * 9000]),
            streams[1].add([b"\x91" * 9000] * 2),
        ]
    finally:
        sys.setrecursionlimit(limit)
    assert found == [{1: "too_deep"}] * 3
    assert endless == [{0: "too_deep", 1: "too_deep"}] * 2


def test_key_length():
    stream = Partitions(builtin("clickstream")).spread([{"ts": START, "url": "/" * size} for size in (256, 257, 258)])
    keys = [item["key"] for item in stream.ask("top", of="url")["items"]]
    assert [key for key in keys if "…" not in key] == ["/" * 256]
    assert [len(key.encode()) for key in keys] == [256] * 3


def test_request_size_and_nesting():
    assert decode_request(b'"' + b"x" * 65_534 + b'"') == "x" * 65_534
    assert decode_request(json.dumps(nested(200)).encode()) == nested(200)
    for message, code in ((b" " * 65_537, "too_large"), (json.dumps(nested(201)).encode(), "bad_request")):
        with pytest.raises(RequestError, match="at most") as refusal:
            decode_request(message)
        assert refusal.value.code == code


@pytest.mark.parametrize(
    ("ask", "within", "past", "code", "message"),
    [
        ("top", {"of": "url", "k": 10_000}, {"k": 10_001}, "bad_request", "10000"),
        ("heavy", {"of": "url", "phi": 0.0001}, {"phi": 0.00009}, "bad_request", "0.0001"),
        ("count", {"timeout": "5m"}, {"timeout": "301s"}, "bad_request", "5m"),
        ("count", {"every": "1d", "window": "9000d"}, {"window": "10001d"}, "too_large", "10,000 points"),
        ("count", {"every": "1m", "window": "2m", "by": "country"}, {"window": "1001m"}, "too_large", "100,000"),
    ],
)
def test_requests(ask, within, past, code, message):
    stream = Partitions(builtin("clickstream")).spread([{"ts": START, "url": "/", "country": n} for n in range(100)])
    assert stream.request(ask, **within)["ok"]
    error = stream.request(ask, **within | past)["error"]
    assert (error["code"], message in error["message"]) == (code, True), error


def test_groups():
    stream = Partitions(builtin("clickstream")).spread([{"ts": START, "url": "/", "country": n} for n in range(300)])
    counts = {item["key"]: item["value"] for item in stream.ask("count", by="country")["items"]}
    assert (len(counts), counts["(other)"]) == (257, 44)
    grouped = 'stream = "s"\nfields.a = "key"\ngroups = {{ by = "a", max_groups = {}, pane_bytes = 9_000_000 }}'
    assert topology_from(grouped.format(10_000)).rollups[-1].max_groups == 10_000
    with pytest.raises(TopologyError, match=r"groups.max_groups: .*10000"):
        topology_from(grouped.format(10_001))


def test_words_and_numbers():
    searches = Partitions(builtin("search-query")).spread([{"ts": START, "query": " ".join(map(str, range(40)))}])
    assert {item["key"] for item in searches.ask("top", of="term", k=99)["items"]} == set(map(str, range(32)))
    clicks = Partitions(builtin("clickstream")).spread([{"ts": START, "url": "/", "bytes": n} for n in (1e150, 2e150)])
    assert (clicks.ask("count")["value"], clicks.ask("max", of="bytes")["value"]) == (2, 1e150)


def test_panes_of_a_tier():
    tiers = 'stream = "s"\ntiers = [{{ pane = "1m", keep = "{}m" }}]'
    assert topology_from(tiers.format(50_000)).totals.tiers[0].keep == 50_000 * 60_000
    with pytest.raises(TopologyError, match="over 50,000 panes"):
        topology_from(tiers.format(50_001))
