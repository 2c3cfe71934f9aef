"""Widens the bounds of an estimate for the sampled rows that `state forget` has erased. `estimating` calls it.

Nothing is known of those rows but how many events they stood for. So values leave them out, and bounds take the worst
case: that all of them, or none, were in the group, with the least or the greatest value.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from sqlglot import exp

from sketchcore.arrays import Floats
from sketchstream_topologies.sql.engine.estimators import Argument, Bounded

OPERATORS: dict[type[exp.Expr], Callable[[Any, Any], Any]] = {
    exp.Add: operator.add,
    exp.Sub: operator.sub,
    exp.Mul: operator.mul,
    exp.Div: operator.truediv,
}
# How low and how high an aggregate could be in each group, with the erased rows.
Reach = tuple[Floats, Floats]


def widened(found: Bounded, formula: exp.Expr, reach_of: Callable[[int], Reach], limits: Reach) -> Bounded:
    """`found` is a formula's estimate from the other rows, and `limits` are those that it cannot pass.

    `reach_of` gives the reach of one of its aggregates, by number.
    """

    def reach(node: exp.Expr) -> Reach:
        if isinstance(node, exp.Column):
            return reach_of(int(node.name[1:]))
        if isinstance(node, exp.Literal):
            return (np.full(len(found.value), float(node.to_py())),) * 2
        if isinstance(node, exp.Neg):
            low, high = reach(node.this)
            return -high, -low
        if type(node) not in OPERATORS:
            return reach(node.this)
        left, right = reach(node.this), reach(node.expression)
        corners = np.array([OPERATORS[type(node)](one, other) for one in left for other in right])
        is_open = (right[0] <= 0) & (right[1] >= 0) & isinstance(node, exp.Div)
        return np.where(is_open, -np.inf, corners.min(0)), np.where(is_open, np.inf, corners.max(0))

    (low, high), (value, lower, upper) = reach(formula), found
    below, above = np.fmax(value - low, 0), np.fmax(high - value, 0)
    # A group may have no value but for the erased rows.
    lower, upper = np.where(np.isnan(value), low, lower - below), np.where(np.isnan(value), high, upper + above)
    return Bounded(value, np.maximum(lower, limits[0]), np.minimum(upper, limits[1]))


def count(argument: Argument, *, once: bool = False) -> Reach:
    """With `once`, of the units and not of their rows."""
    counted = argument.draw.total(np.minimum(argument.counts, 1) if once else argument.counts)
    return np.maximum(counted - _lost(argument), 0), counted + argument.erased


def total(argument: Argument) -> Reach:
    found, gained, lost = argument.draw.total(argument.sums), argument.erased, _lost(argument)
    low, high = _extent(argument)
    least, most = min(low, 0), max(high, 0)
    return found + _times(gained, least) - _times(lost, most), found + _times(gained, most) - _times(lost, least)


def mean(argument: Argument) -> Reach:
    found, unknown = argument.draw.total(argument.sums), argument.erased + _lost(argument)
    weight, (low, high) = argument.draw.total(argument.counts) + unknown, _extent(argument)
    return (found + _times(unknown, low)) / weight, (found + _times(unknown, high)) / weight


def variance(argument: Argument, *, of_sample: bool, root: bool) -> Reach:
    draw, unknown, (low, high) = argument.draw, argument.erased + _lost(argument), _extent(argument)
    found, weight = draw.total(argument.sums), draw.total(argument.counts)
    squares = draw.total(draw.of_pairs(np.where(argument.present, argument.values, 0) ** 2))
    squares, divisor = np.fmax(squares - found * found / weight, 0), weight + unknown - of_sample
    spread = squares / divisor, (squares + _times(unknown, (high - low) ** 2)) / divisor
    return (np.sqrt(spread[0]), np.sqrt(spread[1])) if root else spread


def _lost(argument: Argument) -> Floats | float:
    """An entity that has lost some of its rows may count where it should not."""
    return argument.erased * argument.may_be_wrong


def _extent(argument: Argument) -> tuple[float, float]:
    """The least and the greatest value that an erased row may have had."""
    if argument.is_of_events:
        return argument.low, argument.high
    # What an inner query makes of an entity has no known limits, so it is taken to be like the others.
    seen = argument.values[argument.present]
    return max(argument.low, seen.min(initial=0)), min(argument.high, seen.max(initial=0))


def _times(rows: Floats | float, value: float) -> Floats:
    """No rows add nothing, also where the value is infinite."""
    return np.where(np.asarray(rows) > 0, rows * value, 0)
