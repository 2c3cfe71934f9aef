"""No value stops a partition or spoils the others' answers, and none is dropped in silence."""

import random

import pytest

from tests.topologies.every_kind import REQUESTS, TOPOLOGY, orders
from tests.topologies.partitions import START, Partitions, topology_from, warning_codes

NUMBERS = [0, -0.0, -1, 0.5, 5e-324, 1e-300, 2**53, 2**53 + 1, -(2**53), 2**60, 2**63, 9e13, 1e12, 1e150, -1e150, 1e308]
NUMBERS += ["NaN", "x", "", None, True, [1], {"a": 1}]
KEYS = ["", "x" * 33, "é" * 5000, "\ud800", "\0", "(other)", "(none)", 2**70, 1.5, None, [], True]
TIMES = [-2_000_000_000, 0, START, START + 86_400 * 2000]
CHOICES = dict.fromkeys(("price", "amount", "size", "serial"), NUMBERS) | dict.fromkeys(("buyer", "item", "shop"), KEYS)
LINEAR = ("by_hash", "count_min", "median", "signed", "ams", "dyadic", "width", "optimal", "haar")


def mangled(seed, count):
    draw = random.Random(seed)
    events = orders(count, seed)
    for event in events:
        for field, values in (CHOICES | {"ts": TIMES}).items():
            if draw.random() < (0.05 if field == "ts" else 0.3):
                event[field] = draw.choice(values)
    return events


def with_model(model, sketches):
    head = TOPOLOGY.partition("[sketches]")[0].replace("[fields]", f'model = "{model}"\n[fields]')
    return head + "[sketches]\n" + "\n".join(sketches)


def turnstile():
    lines = [line for line in TOPOLOGY.splitlines() if line.partition(" ")[0] in LINEAR]
    weighted = [line if "weight" in line or "haar" in line else line[:-1] + ', weight = "amount" }' for line in lines]
    grid = (
        'grid = { kind = "multi-dimensional-histogram", of = ["price", "size"], weight = "amount", axes = [[0, 50, 5], '
    )
    requests = [request for request in REQUESTS if request.get("sketch") in LINEAR]
    requests += [{"ask": "singletons"}, {"ask": "wavelet"}, {"ask": "join", "with": {}}]
    return with_model("turnstile", [*weighted, grid + "[0, 1, 4]] }"]), [
        *requests,
        {"ask": "histogram", "sketch": "grid"},
    ]


def time_series():
    sketch = 'latest = { kind = "latest-values", of = "item", weight = "amount", capacity = 8, byte_limit = 256 }'
    return with_model("time-series", [sketch]), [{"ask": "top"}, {"ask": "frequency", "key": "i1"}]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("text", "requests"), [(TOPOLOGY, REQUESTS), turnstile(), time_series()], ids=["cash", "turnstile", "series"]
)
def test_any_values_in_any_batches_give_one_state_that_answers(text, requests, seed):
    events, topology = mangled(seed, 420), topology_from(text, "block=128", "groups.max_groups=2")
    whole, pieces = Partitions(topology), Partitions(topology)
    whole.add(events)
    for start in range(0, len(events), 37):
        pieces.add(events[start : start + 37])
        pieces.checkpoint()
        pieces.crash()
    whole.checkpoint()
    assert whole.stores == pieces.stores
    for request in requests:
        found = whole.request(**request)
        assert found["ok"] or (request["ask"], found["error"]["code"]) == ("heavy", "too_coarse"), found


@pytest.mark.parametrize("block", [16, 32768])
@pytest.mark.parametrize(
    ("request_", "bad"),
    [
        ({"ask": "quantile", "sketch": "dyadic"}, {"price": [-10.01, 153.84, 1e9]}),
        ({"ask": "missing"}, {"serial": [-1, 2.5, 2**53, 1e100]}),
        ({"ask": "sample", "sketch": "reservoir", "k": 1}, {"item": ["x" * 33, "é" * 17]}),
        ({"ask": "wavelet"}, {"price": [1e12, -9e13]}),
        ({"ask": "top", "sketch": "misra"}, {"amount": [-1, 9e14, "many", [1], 1e300]}),
        ({"ask": "sum", "sketch": "summary"}, {"amount": [-0.5, 9e14]}),
    ],
)
def test_refused_values_are_counted_and_change_nothing_else(request_, bad, block):
    good = orders(20)
    [(field, values)] = bad.items()
    topology = topology_from(TOPOLOGY, f"block={block}")
    clean, dirty = Partitions(topology), Partitions(topology)
    clean.add(good)
    dirty.add(good + [good[-1] | {field: value, "shop": "north"} for value in values] * 5)
    expected, found = clean.ask(**request_), dirty.ask(**request_)
    assert "left_out" not in expected
    assert (found["left_out"], found["exact"], warning_codes(found)) == (5 * len(values), False, {"values_left_out"})
    for name in expected.keys() - {"events", "exact", "warnings"}:
        assert found[name] == expected[name]
    by_shop = {group["key"]: group.get("left_out") for group in dirty.ask(**request_, by="shop")["items"]}
    assert {shop: count for shop, count in by_shop.items() if count} == {"north": 5 * len(values)}


def test_a_groups_sketch_may_have_narrower_limits_than_the_total():
    sketch = 'prices = { kind = "dyadic-count-min", of = "size", bits = 8, grouped = { bits = 4 } }'
    stream = Partitions(topology_from(with_model("cash-register", [sketch]), "block=16"))
    stream.add([{"ts": START, "shop": "north", "size": size} for size in range(40)])
    assert stream.ask("range")["value"] == 40
    assert stream.ask("range", where={"shop": "north"})["left_out"] == 24


@pytest.mark.parametrize("block", [16, 32768])
@pytest.mark.parametrize("meters", ["", 'key = "item"\nmeters = {}'])
def test_an_event_with_no_weight_is_not_left_out_but_one_with_an_unusable_weight_is(block, meters):
    text = f"""
        stream = "sales"
        {meters}
        fields = {{ item = "key", amount = {{ type = "number", decimals = 0 }} }}
        sketches.best = {{ kind = "misra-gries", of = "item", weight = "amount" }}
    """
    stream = Partitions(topology_from(text, f"block={block}"))
    amounts = [{"amount": 2}, {}, {"amount": None}, {"amount": ""}] * 10
    stream.add([{"ts": START + 1800 * n, "item": "a", "kwh": 1} | amount for n, amount in enumerate(amounts)])
    top = stream.ask("top", measure="amount")
    assert (top["total"], top["exact"], top["warnings"], "left_out" in top) == (20, True, [], False)
    stream.add([{"ts": START + 1800 * n, "item": "b", "kwh": 1, "amount": "many"} for n in range(20)])
    top = stream.ask("top", measure="amount")
    assert (top["total"], top["left_out"], warning_codes(top)) == (20, 20, {"values_left_out"})
