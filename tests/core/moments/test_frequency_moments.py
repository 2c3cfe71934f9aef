import math

import numpy as np
import pytest

from sketchcore import AMS, Estimate, FrequencyMoments, SketchError
from sketchcore.moments.four_wise import PRIME, cubic, random_cubics
from tests.core.seeded import assert_mostly, assert_unbiased, fed, relative_error, zipf_weights

KEYS = np.arange(2000)
SHAPES = {
    "flat": np.full(2000, 3),
    "zipf": zipf_weights(2000, 50_000),
    "a few giants": np.where(KEYS < 6, 10_000, 1),
}


def test_the_worked_example():
    moments = fed(FrequencyMoments(), [3, 6, 9, 3, 4, 5, 4])
    assert [moments.moment(k) for k in (0, 1, 2, 3, math.inf)] == [Estimate.exactly(f) for f in (5, 7, 11, 19, 2)]
    assert fed(AMS(), ["a", "b"], [3, -4]).norm() == Estimate.exactly(5)


@pytest.mark.parametrize("order", [-1, 1.5, 17, "2"])
def test_an_order_that_has_no_answer_is_refused(order):
    with pytest.raises(SketchError, match="order must be"):
        FrequencyMoments().moment(order)


def test_the_signs_come_from_a_true_cubic_over_the_prime():
    edges = np.array([0, 1, PRIME - 1, PRIME, PRIME + 7, 2**63, 2**64 - 1], np.uint64)
    points = np.append(edges, np.random.default_rng(0).integers(0, 2**64, 500, np.uint64))
    for coefficients in [*random_cubics(3, 0), np.full(4, PRIME - 1, np.uint64)]:
        a, b, c, d = coefficients.tolist()
        assert cubic(coefficients, points).tolist() == [
            (a * x**3 + b * x**2 + c * x + d) % PRIME for x in points.tolist()
        ]


@pytest.mark.parametrize("shape", SHAPES)
def test_ams_is_unbiased_and_within_lambda_seven_times_in_eight(shape):
    truth = int(SHAPES[shape] @ SHAPES[shape])
    sketches = [fed(AMS(0.25, seed=seed), KEYS, SHAPES[shape]) for seed in range(400)]
    assert (sketches[0].depth, sketches[0].width) == (1, 16 / 0.25**2)
    values = [sketch.estimate().value for sketch in sketches]
    assert_unbiased(values, truth)
    assert relative_error(values, truth) <= math.sqrt(2 / 256) * 1.15
    assert np.mean([abs(value - truth) <= 0.25 * truth for value in values]) >= 7 / 8
    assert_mostly([truth in sketch.estimate() for sketch in sketches], 0.95)


def test_more_rows_of_ams_miss_less_often():
    truth = int(SHAPES["a few giants"] @ SHAPES["a few giants"])
    values = [fed(AMS(0.3, 0.01, seed=seed), KEYS, SHAPES["a few giants"]).estimate().value for seed in range(200)]
    assert np.mean([abs(value - truth) <= 0.3 * truth for value in values]) >= 0.99


@pytest.mark.parametrize("shape", SHAPES)
def test_every_moment_keeps_its_bounds_after_a_merge(shape):
    weights, sketches = SHAPES[shape], []
    for seed in range(60):
        sketches.append(fed(FrequencyMoments(0.2, seed=seed), KEYS, weights // 2))
        sketches[-1].merge(fed(sketches[-1].empty(), KEYS, weights - weights // 2))
    for k in (0, 1, 2, 3, 4):
        truth = sum(weight**k for weight in weights.tolist() if weight)
        assert_mostly([truth in sketch.moment(k) for sketch in sketches], 0.95)
        assert relative_error([sketch.moment(k).value for sketch in sketches], truth) < 0.2
    for largest in (sketch.moment(math.inf) for sketch in sketches):
        assert weights.max() in largest
        assert largest.upper - largest.lower <= 0.2 / 16 * weights.sum()
