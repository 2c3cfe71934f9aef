"""Widens the bounds of an estimate for the sampled rows that `state forget` has erased. `estimating` calls it.

Nothing is known of those rows but how many events they stood for. So values leave them out, and bounds take the worst
case: that all of them, or none, were in the group, with the least or the greatest value.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from sqlglot import exp

from sketchcore.arrays import Floats
from sketchstream_topologies.sql.engine.aggregates import Call
from sketchstream_topologies.sql.engine.estimators import Argument, Bounded

OPERATORS: dict[type[exp.Expr], Callable[[Any, Any], Any]] = {
    exp.Add: operator.add,
    exp.Sub: operator.sub,
    exp.Mul: operator.mul,
    exp.Div: operator.truediv,
}
_Reach = tuple[Floats, Floats]


def widened(
    found: Bounded, formula: exp.Expr, calls: Sequence[Call], arguments: Mapping[int, Argument], limits: _Reach
) -> Bounded:
    """`found` is a formula's estimate from the other rows, and `limits` are those that it cannot pass."""

    def reach(node: exp.Expr) -> _Reach:
        if isinstance(node, exp.Column):
            number = int(node.name[1:])
            return _reach_of(calls[number].function, arguments[number])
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


def _reach_of(function: str, argument: Argument) -> _Reach:
    """How low and how high one aggregate could be with the erased rows."""
    draw, gained = argument.draw, argument.erased
    # An entity that has lost some of its rows may count where it should not.
    lost = gained * argument.may_be_wrong
    if function in ("count", "entities"):
        counted = draw.total(argument.counts if function == "count" else np.minimum(argument.counts, 1))
        return np.maximum(counted - lost, 0), counted + gained
    low, high, seen = argument.low, argument.high, argument.values[argument.present]
    if not argument.is_of_events:
        # What an inner query makes of an entity has no known limits, so it is taken to be like the others.
        low, high = max(low, seen.min(initial=0)), min(high, seen.max(initial=0))
    total, weight = draw.total(argument.sums), draw.total(argument.counts)
    if function == "sum":
        least, most = min(low, 0), max(high, 0)
        return total + _times(gained, least) - _times(lost, most), total + _times(gained, most) - _times(lost, least)
    unknown = gained + lost
    if function == "avg":
        return (total + _times(unknown, low)) / (weight + unknown), (total + _times(unknown, high)) / (weight + unknown)
    squares = draw.total(draw.of_pairs(np.where(argument.present, argument.values, 0) ** 2))
    squares, divisor = np.fmax(squares - total * total / weight, 0), weight + unknown - function.endswith("samp")
    spread = squares / divisor, (squares + _times(unknown, (high - low) ** 2)) / divisor
    return (np.sqrt(spread[0]), np.sqrt(spread[1])) if function.startswith("stddev") else spread


def _times(rows: Floats | float, value: float) -> Floats:
    """No rows add nothing, also where the value is infinite."""
    return np.where(np.asarray(rows) > 0, rows * value, 0)
