"""The three stream models, and what a topology may not ask of a kind."""

import pytest

from sketchstream_topologies.errors import TopologyError
from tests.topologies.partitions import HOUR, START, Partitions, holds, topology_from, warning_codes

UPDATES = [(7, 3), (3, 3), (2, 9), (7, 2), (9, 1), (3, 1)]
WITH_DELETIONS = [(7, 3), (3, 3), (2, 9), (7, -2), (9, 1), (3, -1)]


def topology(model, sketch, *settings):
    text = f"""
        stream = "updates"
        model = "{model}"
        derived.word = {{ words = "i" }}
        groups.by = "shop"
        sketches.f = {{ {sketch} }}
        [fields]
        i = "key"
        shop = "key"
        n = "number"
        cents = {{ type = "number", decimals = 2 }}
        c = {{ type = "number", decimals = 0 }}
    """
    return topology_from(text, *settings)


def events(updates, shop="north"):
    return [{"ts": START + HOUR * n, "i": i, "n": i, "c": c, "shop": shop} for n, (i, c) in enumerate(updates)]


@pytest.mark.parametrize("in_panes", [False, True])
@pytest.mark.parametrize(
    ("model", "kind", "of", "updates", "expected"),
    [
        ("time-series", "latest-values", "i", UPDATES, [9, 1, 2, 1]),
        ("time-series", "latest-values", "i", [*UPDATES, (2, 0), (9, -4)], [0, 1, 2, -4]),
        *(("cash-register", kind, "i", UPDATES, [9, 4, 5, 1]) for kind in ("misra-gries", "count-min-heap")),
        *(
            ("turnstile", kind, "i", WITH_DELETIONS, [9, 2, 1, 1])
            for kind in ("count-min", "count-min-median", "count-sketch")
        ),
        ("turnstile", "dyadic-count-min", "n", WITH_DELETIONS, [9, 2, 1, 1]),
    ],
)
def test_the_worked_example(model, kind, of, updates, expected, in_panes):
    stream = Partitions(topology(model, f'kind = "{kind}", of = "{of}", weight = "c"', "block=16"))
    stream.add(events(updates) + [{"ts": START}] * 16 * in_panes)
    found = [stream.ask("frequency", key=key) for key in (2, 3, 7, 9)]
    assert [(each["value"], each["exact"]) for each in found] == [(value, True) for value in expected]


def test_the_latest_values_rank_and_say_when_a_key_is_on_two_partitions():
    stream = Partitions(topology("time-series", 'kind = "latest-values", of = "i", weight = "c"'), 2)
    stream.add(events(UPDATES))
    stream.add(events([(5, 4)]), 1)
    top = stream.ask("top", k=3)
    assert ([(item["key"], item["value"]) for item in top["items"]], top["exact"]) == (
        [("2", 9), ("5", 4), ("7", 2)],
        True,
    )
    stream.add(events([(7, 6)]), 1)
    found = stream.ask("frequency", key=7)
    assert (found["lower"], found["upper"], found["exact"], warning_codes(found)) == (2, 6, False, {"key_split"})


def test_a_range_that_may_delete_what_came_before_it():
    strict, signed = (
        Partitions(topology("turnstile", f'kind = "{kind}", of = "i", weight = "c"')).spread(events(WITH_DELETIONS))
        for kind in ("count-min", "count-sketch")
    )
    assert "count-sketch" in strict.request("frequency", key=7, from_=START + HOUR)["error"]["message"]
    assert strict.ask("frequency", key=7, from_=START, until=START + HOUR)["value"] == 3
    assert signed.ask("frequency", key=7, from_=START + HOUR)["value"] == -2


@pytest.mark.parametrize(
    ("kind", "request_", "truth"),
    [
        ('"count-sketch", of = "i"', {"ask": "frequency", "key": 7}, 1),
        ('"ams", of = "i"', {"ask": "moment"}, 81 + 4 + 1 + 1),
        ('"distinct-sample", of = "i"', {"ask": "singletons"}, 2),
        ('"equi-width-histogram", of = "n", low = 0, high = 10', {"ask": "range", "above": 2}, 4),
    ],
)
def test_bounds_allow_for_doubtful_deletions(kind, request_, truth):
    settings = "block=16", "groups.max_groups=1"
    stream = Partitions(topology("turnstile", f'kind = {kind}, weight = "c", grouped = true', *settings))
    stream.add(events(WITH_DELETIONS) + [{"ts": START + 3 * HOUR, "shop": "south", "i": 7, "n": 7, "c": 1}] * 10)
    found = stream.ask(**request_, where={"shop": "north"})
    assert not found["exact"]
    assert holds(found, truth)


@pytest.mark.parametrize(
    ("model", "sketch", "message"),
    [
        ("turnstile", '"misra-gries", of = "i", weight = "c"', "cannot take weight back.*count-min"),
        ("turnstile", '"count-min", of = "i"', "weight: without it a deletion"),
        ("time-series", '"count-min", of = "i", weight = "c"', "cannot replace.*latest-values"),
        ("cash-register", '"latest-values", of = "i", weight = "c"', "cannot add"),
        ("time-series", '"latest-values", of = "i", weight = "c", grouped = true', "grouped: "),
        ("cash-register", '"last-window", of = "n", weight = "c"', "takes no weight"),
        ("cash-register", '"ultraloglog", of = "i", weight = "c"', "takes no weight"),
        ("cash-register", '"weighted-sample", of = "i"', "weight: .*needs this"),
        ("cash-register", '"priority-sample", of = "word"', "several values"),
        ("cash-register", '"morris", of = "i"', "of no field"),
        ("cash-register", '"power-sums", of = "cents"', "are whole"),
        ("cash-register", '"power-sums", of = "i"', "needs a number"),
        ("cash-register", '"equi-width-histogram", of = "cents", low = "a", high = 1', "must be numbers"),
        ("cash-register", '"dyadic-count-min", of = "cents", low = 0.001', "low must be a whole"),
        ("cash-register", '"multi-dimensional-histogram", of = ["n", "c"], axes = [[0, 1, 2]]', "each of the 2"),
        ("cash-register", '"haar-wavelet", of = "n", step = "7m"', "step: .*divides a day"),
    ],
)
def test_what_a_kind_cannot_serve_is_refused_with_the_reason(model, sketch, message):
    with pytest.raises(TopologyError, match=message):
        topology(model, f"kind = {sketch}")
