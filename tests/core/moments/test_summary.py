import statistics
from fractions import Fraction

import numpy as np
import pytest

from sketchcore import SketchError, Summary
from tests.core.seeded import fed

RNG = np.random.default_rng(0)


def test_a_large_offset_cancels_nothing():
    summary = fed(Summary(), [1e9 + 1, 1e9 + 2, 1e9 + 3])
    assert (summary.count, summary.sum, summary.mean, summary.variance) == (3, 3e9 + 6, 1e9 + 2, 2 / 3)


def test_one_value_is_both_extremes():
    summary = fed(Summary(), 7)
    assert (summary.min, summary.max, summary.stddev) == (7, 7, 0)


@pytest.mark.parametrize(
    "values",
    [
        RNG.integers(-(2**53), 2**53, 500).astype(float),
        RNG.normal(1e9, 1, 500),
        RNG.normal(0, 1, 500),
        RNG.random(500) * 1e-310,
        np.array([5e-324, 1e150, -1e150, 0.1] * 50),
    ],
    ids=["large integers", "offset", "normal", "subnormal", "all magnitudes"],
)
def test_results_are_the_exact_ones_rounded_once(values):
    exact, summary = [Fraction(value) for value in values.tolist()], fed(Summary(), values)
    assert summary.sum == float(sum(exact))
    assert (summary.mean, summary.variance) == (float(statistics.mean(exact)), float(statistics.pvariance(exact)))
    assert len(summary.to_bytes()) <= summary.max_bytes


def test_millions_of_full_limbs_do_not_wrap():
    summary = fed(Summary(), np.full(2_200_000, 2**21 - 1))
    assert (summary.sum, summary.variance) == (2_200_000 * (2**21 - 1), 0)


def test_an_integer_that_a_double_cannot_hold_is_refused():
    with pytest.raises(SketchError, match="would be rounded"):
        Summary().update([2**53 + 1])
