"""Every kind of sketch, asked through a topology, against exact answers."""

import inspect
import re
import statistics
from functools import cache

import pytest

import sketchcore
from sketchstream.terminal.answers import print_answer
from sketchstream_topologies.kinds import KINDS
from sketchstream_topologies.state.blobs import expanded
from tests.topologies.every_kind import (
    CONFIDENCE,
    ITEMS,
    LOST,
    OTHERS,
    REQUESTS,
    SHOPS,
    TOPOLOGY,
    VALUES,
    amounts,
    orders,
    prices,
    quantile,
    within,
)
from tests.topologies.partitions import HOUR, START, Partitions, holds, seconds, topology_from

EVENTS = orders()
IN_TAIL, IN_PANES, OVERFLOWED = ("block=32768",), ("block=400",), ("block=400", "groups.max_groups=3")


@cache
def stream(settings):
    return Partitions(topology_from(TOPOLOGY, *settings), 2).spread(EVENTS)


def ask(settings, request, **members):
    return stream(settings).ask(**request, **members, confidence=CONFIDENCE)


def name_of(case):
    return "-".join(str(value) for value in case.values()) if isinstance(case, dict) else ""


def cuts(settings, request):
    """Answers beside the events that each is about: of all, of a range, and of each group."""
    yield ask(settings, request), EVENTS
    yield (
        ask(settings, request, window="3h", until=START + 4 * HOUR),
        within(EVENTS, "ts", START + HOUR, START + 4 * HOUR),
    )
    for shop in ("south", "west"):
        found = stream(settings).request(**request, where={"shop": shop}, confidence=CONFIDENCE)
        if settings != OVERFLOWED or found.get("error", {}).get("code") != "too_coarse":
            yield found, [event for event in EVENTS if event["shop"] == shop]


def test_every_public_sketch_has_a_kind():
    public = [found for name in sketchcore.__all__ if inspect.isclass(found := getattr(sketchcore, name))]
    sketches = [found for found in public if issubclass(found, sketchcore.Sketch) and found is not sketchcore.Sketch]
    assert {sketch.kind for sketch in sketches} <= set(KINDS)


def test_these_tests_keep_every_kind_and_ask_every_ask():
    sketches = [config for rollup in topology_from(TOPOLOGY).rollups for config in rollup.sketches.values()]
    cash_register = [kind for kind in KINDS.values() if "cash-register" in kind.models]
    assert {config.kind.sketch for config in sketches} == {kind.sketch for kind in cash_register}
    asks = {ask.name for kind in KINDS.values() for ask in kind.asks}
    assert asks - {request["ask"] for request in REQUESTS} == {"variance", "stddev", "min", "max"}


@pytest.mark.parametrize("settings", [IN_TAIL, IN_PANES, OVERFLOWED], ids=["tail", "panes", "overflowed"])
class TestBounds:
    @pytest.mark.parametrize(("request_", "truth"), VALUES, ids=name_of)
    def test_a_value(self, settings, request_, truth):
        for found, events in cuts(settings, request_):
            assert holds(found, truth(events)), (found, truth(events))
            assert found["lower"] <= found["value"] <= found["upper"]

    @pytest.mark.parametrize(("request_", "truth"), ITEMS, ids=name_of)
    def test_items(self, settings, request_, truth):
        for found, events in cuts(settings, request_):
            assert found["items"]
            for item in found["items"]:
                assert holds(item | {"exact": found["exact"]}, truth(events, item)), item

    def test_each_point_of_a_wavelet(self, settings):
        for found, events in cuts(settings, {"ask": "wavelet", "points": 8}):
            assert 4 <= len(found["series"]) <= 8
            for point in found["series"]:
                assert holds(point, sum(prices(within(events, "ts", seconds(point["from"]), seconds(point["until"])))))

    def test_a_selectivity(self, settings):
        for found, events in cuts(settings, {"ask": "range", "sketch": "width", "below": 21}):
            truth = len(within(events, "price", None, 21)) / len(events)
            assert found["selectivity_lower"] <= truth <= found["selectivity_upper"]


def test_no_kind_outgrows_its_max_bytes():
    stream(IN_PANES).checkpoint()
    blobs = {name: expanded(blob) for name, blob in stream(IN_PANES).stores[0].items()}
    for rollup in stream(IN_PANES).topology.rollups:
        for name, config in rollup.sketches.items():
            own = (blob for key, blob in blobs.items() if re.fullmatch(rf"pane/{rollup.name}/.*/{name}", key))
            sizes = [len(config.empty.read(blob)[0].to_bytes()) for blob in own if b"grouped " in blob[:16]]
            assert name.startswith("_") or 0 < max(sizes) <= config.empty.like.max_bytes, name


def test_the_overflowed_groups_really_are_in_doubt():
    found = ask(OVERFLOWED, {"ask": "range", "sketch": "width", "below": 20}, where={"shop": "west"})
    assert not found["exact"]
    assert found["lower"] < found["upper"]


def test_a_window_that_doubtful_values_may_have_entered_has_no_value():
    found = {shop: ask(OVERFLOWED, {"ask": "mean", "sketch": "last"}, where={"shop": shop}) for shop in SHOPS}
    # The tail's rows are certain, and on their own they fill every window.
    assert [each["value"] for each in found.values()] == pytest.approx([statistics.mean(last_prices(s)) for s in SHOPS])
    earlier = [ask(OVERFLOWED, {"ask": "mean", "sketch": "last"}, where={"shop": s}, until=START + HOUR) for s in SHOPS]
    assert {(each["value"] is None, each["exact"]) for each in earlier} == {(True, False), (False, True)}


def last_prices(shop=None):
    logs = [[event for event in EVENTS[number::2] if shop in (None, event["shop"])] for number in range(2)]
    return [price for log in logs for price in prices(log[-40:])]


@pytest.mark.parametrize("settings", [IN_TAIL, IN_PANES], ids=["tail", "panes"])
class TestCertainAnswers:
    @pytest.mark.parametrize("shop", [None, "east"])
    def test_the_last_w_values_of_each_partition(self, settings, shop):
        values, where = last_prices(shop), shop and {"shop": shop}
        truths = {"sum": sum, "mean": statistics.mean, "variance": statistics.pvariance, "min": min, "max": max}
        for name, truth in (truths | {"stddev": statistics.pstdev, "count": len}).items():
            found = ask(settings, {"ask": name, "sketch": "last"}, where=where)
            assert (found["value"], found["exact"]) == (pytest.approx(truth(values)), True)
        assert ask(settings, {"ask": "quantile", "sketch": "last"}, where=where)["value"] == quantile(values, 0.5)
        found = ask(settings, {"ask": "frequency", "sketch": "last", "key": values[3]}, where=where)
        assert found["value"] == values.count(values[3])

    def test_the_open_and_the_completed_block(self, settings):
        # Each partition has 1,499 events, so its open block of 70 starts at 1,470.
        for completed, block in ((False, slice(1470, None)), (True, slice(1400, 1470))):
            values = [price for number in range(2) for price in prices(EVENTS[number::2][block])]
            found = ask(settings, {"ask": "sum", "sketch": "tumbling", "completed": completed})
            assert (found["value"], found["values"]) == (pytest.approx(sum(values)), len(values))

    def test_missing_numbers(self, settings):
        found = ask(settings, {"ask": "missing"})
        assert (found["value"], found["numbers"], found["exact"]) == (2, list(LOST), True)
        assert ask(settings, {"ask": "missing", "first": 0, "last": 3001})["numbers"] == [0, *LOST, 3001]
        many = ask(settings, {"ask": "missing", "last": 4000})
        assert (many["numbers"], many["more_than_k"], holds(many, 1002)) == (None, True, True)
        assert "1 to 3000" in stream(settings).request("missing", last=10)["error"]["message"]

    def test_samples_hold_values_of_their_range(self, settings):
        hour = within(EVENTS, "ts", START, START + HOUR)
        found = ask(settings, {"ask": "sample", "sketch": "weighted"}, until=START + HOUR)
        assert (len(found["items"]), found["values"], found["exact"]) == (20, len(hour), False)
        assert {(item["key"], item["weight"]) for item in found["items"]} <= {(e["price"], e["amount"]) for e in hour}
        items = ask(settings, {"ask": "sample", "sketch": "reservoir", "k": 5})["items"]
        assert len(items) == 5
        assert {item["key"] for item in items} <= amounts(EVENTS).keys()
        recent = [item["key"] for item in ask(settings, {"ask": "sample", "sketch": "priority"})["items"]]
        assert len(set(recent)) == 10
        assert min(recent) > 2900

    def test_no_heavy_key_is_missed(self, settings):
        heavy = {key for key, weight in amounts(EVENTS).items() if weight > 150.5}
        for sketch in ("misra", "heap"):
            found = ask(settings, {"ask": "heavy", "sketch": sketch, "above": 150.5})
            assert heavy and heavy <= {item["key"] for item in found["items"]}

    def test_limits_on_a_buckets_edge_are_exact_in_the_fields_own_unit(self, settings):
        found = ask(settings, {"ask": "range", "sketch": "width", "at_least": 2.5, "at_most": 9.99})
        assert (found["value"], found["exact"]) == (len(within(EVENTS, "price", 2.5, 10)), True)
        keys = [item["key"] for item in ask(settings, {"ask": "histogram", "sketch": "width"})["items"]]
        assert (keys[:2], keys[-1]) == (["< 0", "[0, 2.5)"], ">= 50")


@pytest.mark.parametrize("request_", OTHERS, ids=name_of)
def test_panes_and_tail_give_the_same_answer_where_merging_loses_nothing(request_):
    in_tail, in_panes = (ask(settings, request_, by="shop", until="latest") for settings in (IN_TAIL, IN_PANES))
    if request_["ask"] == "trending":
        assert [group["key"] for group in in_tail["items"]] == [group["key"] for group in in_panes["items"]]
    else:
        assert in_tail == in_panes


def test_everything_answers_of_no_events_and_in_a_series():
    empty = Partitions(topology_from(TOPOLOGY))
    for request in REQUESTS:
        assert empty.ask(**request)["exact"], request
        series = ask(IN_PANES, request, every="3h", until="latest")["series"]
        assert series[-1]["events"] > 0


@pytest.mark.parametrize(
    ("request_", "shown"),
    [
        ({"ask": "missing"}, r"numbers +7, 1500"),
        ({"ask": "wavelet"}, r"optimal +(yes|no)"),
        ({"ask": "overlap", "with": {}}, r"share +1 +between"),
        ({"ask": "range", "sketch": "width", "below": 21}, r"(?s)below 21.*selectivity +0\.\d+ +between"),
        ({"ask": "histogram", "sketch": "grid"}, r"\[0, 10\) × \[0, 0.25\)"),
        ({"ask": "sample", "sketch": "weighted"}, r"(?s)weight.*values +2,998.*Drawn at random"),
    ],
)
def test_the_terminal_shows_what_an_answer_is_about(request_, shown, capsys):
    print_answer(request_ | {"stream": "orders"}, ask(IN_TAIL, request_), as_json=False)
    assert re.search(shown, capsys.readouterr().out)
