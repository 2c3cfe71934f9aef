"""Many groups at once, against each group's exact stream."""

from functools import partial

import numpy as np
import pytest

import sketchcore as sc
from sketchcore.grouped import Grouped
from sketchcore.keys import Keys
from tests.core.cases.keyed import CASES
from tests.core.seeded import fed

ROWS = 900
RNG = np.random.default_rng(0)
# Groups 0 and 1 outgrow the exact form, 2 is absent, and 3 and 4 stay small.
GROUPS = RNG.choice([0, 1, 3, 4], ROWS, p=[0.6, 0.37, 0.02, 0.01])
VALUES, WEIGHTS = RNG.zipf(1.2, ROWS) % 2000, RNG.integers(0, 4, ROWS)


def in_parts(like):
    return [Grouped(like).batch(GROUPS[rows], VALUES[rows], WEIGHTS[rows]) for rows in np.split(np.arange(ROWS), 3)]


def check(case, sketch, chosen):
    case.check(sketch, VALUES[chosen].tolist(), WEIGHTS[chosen].tolist())


each_case = pytest.mark.parametrize(
    "case", [case for case in CASES if not case.name.startswith("DistinctTop")], ids=lambda case: case.name
)


@each_case
def test_each_group_has_its_own_stream_through_merges_and_bytes(case):
    whole = Grouped(case.make())
    for part in in_parts(case.make()):
        whole = whole.read(whole.combined([(whole, None), (part, None)]).to_bytes())
    for group in range(6):
        check(case, whole[group], group == GROUPS)
        if case.merging == "bytes":
            alone = fed(case.make(), VALUES[group == GROUPS], WEIGHTS[group == GROUPS])
            assert whole[group].to_bytes() == alone.to_bytes()


@each_case
@pytest.mark.parametrize("bounded", [True, False])
def test_groups_are_renumbered_joined_and_dropped_without_changing_the_parts(case, bounded):
    empty = Grouped(case.make())
    parts = [empty.combined([(part, None)]) for part in in_parts(case.make())]
    before, numbers = [part.to_bytes() for part in parts], np.array([1, -1, 2, 1, 0])
    whole = empty.combined([(part, numbers) for part in parts], bounded=bounded)
    for group in range(3):
        check(case, whole[group], numbers[GROUPS] == group)
    assert [part.to_bytes() for part in parts] == before


def test_further_columns_follow_their_rows():
    pages, visitors = Keys.of(["/", "/", "/", "/a"]), Keys.of(["ann", "bob", "ann", "ann"])
    groups = Grouped(sc.DistinctTop()).batch(np.array([0, 1, 1, 0]), pages, distinct=visitors)
    found = [[(item.key, item.value) for item in groups[group].top()] for group in range(2)]
    assert found == [[("/", 1), ("/a", 1)], [("/", 2)]]


def test_the_byte_limit_of_misra_gries_is_shared_by_all_groups():
    empty, groups = Grouped(sc.MisraGries(100, byte_limit=2900)), np.arange(1000) % 10
    keys = [f"key {row // 10:06}" for row in range(1000)]
    whole = empty.combined([(empty.batch(groups, Keys.of(keys), np.arange(1000) + 1), None)])
    # A key takes 10 bytes and 19, so each of ten groups has ten places.
    assert [len(whole[group].top(100)) for group in range(10)] == [10] * 10
    assert all(row + 1 in whole[row % 10].frequency(keys[row]) for row in range(0, 1000, 7))


@pytest.mark.parametrize("make", [sc.UltraLogLog, partial(sc.AMS, 0.5)])
def test_bytes_of_other_parameters_are_refused(make):
    with pytest.raises(sc.MismatchError, match="made with"):
        Grouped(make(seed=1)).read(Grouped(make()).to_bytes())


@pytest.mark.parametrize("like", [sc.ReservoirSample(5), sc.WeightedSample(5)], ids=repr)
def test_samples_of_many_groups_at_once_equal_those_drawn_one_by_one(like):
    random = np.random.default_rng(0)
    groups, ids = random.zipf(1.5, 2000) % 300, random.permutation(2000)
    weights = random.integers(0, 4, 2000) if isinstance(like, sc.WeightedSample) else np.ones(2000, np.int64)
    empty = Grouped(like)
    whole = empty.combined([(empty.batch(groups, ids / 2, weights, ids=ids), None)])
    for group in range(300):
        rows = groups == group
        assert whole[group].to_bytes() == fed(like.empty(), ids[rows] / 2, weights[rows], ids=ids[rows]).to_bytes()


def test_no_sketch_is_made_for_a_group_that_is_joined_to_others_or_left_out():
    batches = []

    class Watched(sc.KMinimumValues):
        def update(self, items, /, weights=None):
            batches.append(len(items))
            super().update(items, weights)

    empty, numbers = Grouped(Watched()), np.array([0, *[1] * 900, *[-1] * 99])
    whole = empty.combined([(empty.batch(np.arange(1000), np.arange(1000)), numbers)])
    assert batches == [1, 900] == [whole[group].estimate().value for group in range(2)]
