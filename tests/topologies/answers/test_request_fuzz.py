"""Any request, to any ask, gets an answer or a named error."""

import json
import random
from functools import cache
from typing import get_args

import pytest

from sketchstream_topologies.answers.catalogue import ASK_MEMBERS, ASK_NAMES, ASKS, catalogue
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.errors import ErrorCode, RequestError
from sketchstream_topologies.query.request import Request, decode_request
from sketchstream_topologies.validation import names_of
from tests.topologies.every_kind import REQUESTS, TOPOLOGY, orders
from tests.topologies.partitions import START, Partitions, builtin, topology_from
from tests.topologies.patterns.loads import noisy, stream_of, times_of

CODES = set(get_args(ErrorCode)) - {"internal", "unavailable"}
NUMBERS = [0, 1, -1, 2, 0.5, 1e-300, 1e150, -1e308, 10**30, -(10**400), 2**63, float("nan"), float("inf")]
LENGTHS = ["1s", "1h", "2d", "0s", "-1h", "99999d", "9" * 30 + "w", "month", "week", "all"]
TIMES = [START, START + 5400, "now", "latest", "1900-01-01", "2199-12-31T23:59:59Z", "0001-01-01", -2208988800]
ODD = [None, True, "", "\ud800", "x" * 999, [], [[]], [1, "a"], {}, {"": None}]
GROUPS = [{"shop": "north"}, {"shop": []}, {"region": ["north", 1e308, "(other)"]}, {"shop": "\ud800"}, {}]
FITTING = {
    **dict.fromkeys(("window", "every", "span", "compare", "horizon", "timeout"), LENGTHS),
    **dict.fromkeys(("from", "until"), TIMES),
    "where": GROUPS,
    "by": ["shop", "region"],
    "key": [*NUMBERS, "m0", "(total)"],
    "with": [{"window": "1h"}, {"until": "1900-01-01"}, {"from": 1e308}, {"stream": []}, {"where": GROUPS[1]}],
}
TRIES = 60


@cache
def streams():
    times = times_of(3)
    shop = Partitions(topology_from(TOPOLOGY, "block=64")).spread(orders(100))
    return shop, stream_of(times, noisy(times, 2)), Partitions(builtin("search-query"))


def starting_points(ask):
    found = [(streams()[0], request) for request in REQUESTS if request["ask"] == ask]
    for stream in streams()[1:]:
        if (kept := catalogue(stream.topology).get(ask)) is not None:
            found.append((stream, {"ask": ask, "until": "latest"} | ({"sketch": kept[0].name} if kept else {})))
    return found or [(streams()[0], {"ask": ask})]


@pytest.mark.parametrize("ask", ASK_NAMES)
def test_changed_members(ask):
    rng, starts = random.Random(ask), starting_points(ask)
    own = [name for each in ASKS if each.name == ask for name in names_of(each.members)]
    general = [name for name in names_of(Request) if name not in ("ask", "stream", "id", "reply_to")]
    for _ in range(TRIES):
        stream, request = rng.choice(starts)
        for _ in range(rng.randint(1, 3)):
            name = rng.choice(rng.choice([own or general, own or general, list(FITTING)[:10], general + ASK_MEMBERS]))
            values = FITTING.get(name, NUMBERS) if rng.random() < 0.85 else NUMBERS + LENGTHS + ODD
            request = request | {name: rng.choice(values)}
        try:
            result = stream.request(**request)
        except Exception as error:
            raise AssertionError(request) from error
        assert result["ok"] or (result["error"]["code"] in CODES and result["error"]["message"]), request


def test_damaged_bytes():
    rng, outcomes = random.Random(1), set()
    for _ in range(3000):
        message = bytearray(json.dumps({"stream": "orders"} | rng.choice(REQUESTS)).encode())
        place = rng.randrange(len(message))
        message[place : place + rng.randint(0, 2)] = rng.choice(
            [rng.randbytes(2), b"[" * 2000, b"9" * 5000, b"\\ud800"]
        )
        try:
            outcomes.add(type(decode_request(bytes(message))))
        except RequestError as error:
            outcomes.add(error.code)
    assert outcomes == {dict, "bad_request"}


@pytest.mark.parametrize("value", [*NUMBERS[:2], *ODD], ids=lambda value: ascii(value)[:9])
def test_odd_streams_and_asks(value):
    for request in (
        {"stream": value, "ask": "count"},
        {"stream": "orders", "ask": value},
        {"stream": value},
        value,
        {"stream": "orders", "ask": "count", "where": [value], "fresh": value},
    ):
        with pytest.raises(RequestError) as refusal:
            parse_question(request, {"orders": streams()[0].topology})
        assert refusal.value.code in CODES
