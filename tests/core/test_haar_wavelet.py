from itertools import combinations

import numpy as np
import pytest

from sketchcore import CounterOverflowError, Estimate, MismatchError
from sketchcore.series.haar_wavelet import Coefficient, HaarWavelet


def basis(size):
    """The orthonormal Haar basis, from its recursive definition."""
    if size == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(basis(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / np.sqrt(2)


def least_error(series, terms):
    return np.sort((basis(len(series)) @ series) ** 2)[::-1][terms:].sum()


def error_of(synopsis, series):
    assert len(synopsis.coefficients()) <= synopsis.parameters["terms"]
    return ((synopsis.series(0, len(series) - 1) - series) ** 2).sum()


def part(like, series, positions):
    synopsis = like.empty()
    synopsis.update(series[positions], positions=positions)
    return synopsis


def test_the_coefficients_of_a_series_worked_by_averaging_and_differencing():
    synopsis = HaarWavelet(8)
    synopsis.update([2, 2, 0, 2, 3, 5, 4, 4])
    expected = [(0, 8, 8, 2.75), (0, 4, 8, -1.25), (2, 3, 4, -1), (4, 5, 6, -1), (0, 2, 4, 0.5)]
    assert synopsis.coefficients() == [Coefficient(*term) for term in expected]
    assert (synopsis.point(5), synopsis.range_sum(2, 5)) == (Estimate.exactly(5), Estimate.exactly(10))


@pytest.mark.parametrize("terms", [1, 2, 3, 5])
def test_no_other_choice_of_terms_has_less_error(terms):
    for series in np.random.default_rng(11).integers(-9, 10, (10, 8)):
        synopsis = HaarWavelet(terms)
        for value in series:
            synopsis.update(value)
        choices = (np.array(rows) for rows in combinations(basis(8), terms))
        best = min(((rows.T @ rows @ series - series) ** 2).sum() for rows in choices)
        assert error_of(synopsis, series) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("length", [256, 201, 129])
def test_any_batches_and_any_merge_of_stretches_give_the_optimum(length):
    rng = np.random.default_rng(12)
    for _ in range(10):
        series, like = np.pad(rng.normal(size=length).cumsum().round(3), (0, 256 - length)), HaarWavelet(12)
        stretches = np.split(np.arange(length), np.sort(rng.integers(0, length, 9)))
        streamed, merged = like.empty(), like.empty()
        for stretch in stretches:
            streamed.update(series[stretch])
        merged.merge(*(part(like, series, stretches[place]) for place in rng.permutation(10)))
        for synopsis in (streamed, merged):
            assert error_of(synopsis, series) == pytest.approx(least_error(series, 12))
            assert synopsis.optimal


@pytest.mark.parametrize("spare", [0, 20, 128])
def test_bounds_hold_and_optimal_is_honest_when_parts_interleave(spare):
    rng, claims = np.random.default_rng(13), []
    for _ in range(30):
        series, like = rng.integers(-50, 99, 128) * rng.integers(0, 2, 128), HaarWavelet(6, spare=spare)
        jittered = np.argsort(np.arange(128) + rng.normal(0, rng.choice([1, 50]), 128))
        synopsis, *others = (part(like, series, rows) for rows in np.split(jittered, 4))
        others[0].merge(others[1])
        synopsis.merge(others[2], others[0])
        for low, high in np.sort(rng.integers(0, 140, (15, 2))).tolist():
            assert series[low : high + 1].sum() in synopsis.range_sum(low, high)
            assert series[low : low + 1].sum() in synopsis.point(low)
        claims.append(synopsis.optimal)
        assert not synopsis.optimal or error_of(synopsis, series) == pytest.approx(least_error(series, 6))
    assert all(claims) == (spare == 128)


def test_far_positions_repeats_and_rounding():
    synopsis = HaarWavelet(200, decimals=1)
    synopsis.update([1.5, 2, 4], positions=[5, 2**62 - 1, 5])
    assert [synopsis.point(at) for at in (5, 6, 2**62 - 1)] == list(map(Estimate.exactly, (5.5, 0, 2)))
    synopsis.update(0.04, positions=6)
    assert 0.04 in synopsis.point(6)


def test_series_that_both_begin_at_zero_by_default_do_not_merge():
    synopsis = HaarWavelet()
    synopsis.update([1, 2])
    with pytest.raises(MismatchError, match="positions"):
        synopsis.merge(synopsis.copy())


@pytest.mark.parametrize("values", [[1e150], [5e15, -5e15]])
def test_values_that_would_wrap_a_term_are_refused(values):
    synopsis = HaarWavelet()
    with pytest.raises(CounterOverflowError, match="fewer decimals"):
        synopsis.update(values)
    assert synopsis.to_bytes() == HaarWavelet().to_bytes()
