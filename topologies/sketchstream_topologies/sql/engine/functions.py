"""The aggregate functions that have bounds on a sample: what SQL calls each, and how it is estimated.

`aggregates` finds them in a statement by these tables, and `estimating` computes them.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sqlglot import exp

from sketchstream_topologies.sql.engine import erased_rows, estimators
from sketchstream_topologies.sql.engine.erased_rows import Reach
from sketchstream_topologies.sql.engine.estimators import Argument, Bounded, Linear

# Aggregates that are arithmetic on others, as DuckDB defines them. :a and :b are their arguments.
FORMULAS = {
    "geomean": "exp(avg(ln(:a)))",
    "geometric_mean": "exp(avg(ln(:a)))",
    "wavg": "sum(:a * :b) / sum(:b) FILTER (WHERE :a IS NOT NULL)",
    "weighted_avg": "sum(:a * :b) / sum(:b) FILTER (WHERE :a IS NOT NULL)",
}


class Smooth(NamedTuple):
    """An aggregate that is made of sums, so that arithmetic on it is estimated as a whole.

    `reach` says how far erased rows could move it.
    """

    estimate: Callable[[Argument], Linear]
    reach: Callable[[Argument], Reach]


def _variance(*, of_sample: bool, root: bool) -> Smooth:
    estimate = partial(estimators.variance, of_sample=of_sample)
    reach = partial(erased_rows.variance, of_sample=of_sample, root=root)
    return Smooth((lambda argument: estimate(argument).root()) if root else estimate, reach)


SMOOTH = {
    "count": Smooth(estimators.count, erased_rows.count),
    "entities": Smooth(estimators.entities, partial(erased_rows.count, once=True)),
    "sum": Smooth(estimators.total, erased_rows.total),
    "avg": Smooth(estimators.mean, erased_rows.mean),
    "var_samp": _variance(of_sample=True, root=False),
    "var_pop": _variance(of_sample=False, root=False),
    "stddev_samp": _variance(of_sample=True, root=True),
    "stddev_pop": _variance(of_sample=False, root=True),
}
# The others, from an argument, a quantile and a confidence. Arithmetic on these takes the worst case of their bounds.
OTHERS: dict[str, Callable[[Argument, float, float], Bounded]] = {
    "distinct": lambda argument, _, confidence: estimators.different(argument, confidence),
    "min": lambda argument, *_: estimators.extreme(argument, -1),
    "max": lambda argument, *_: estimators.extreme(argument, 1),
    "quantile_cont": partial(estimators.quantile, interpolates=True),
    "quantile_disc": partial(estimators.quantile, interpolates=False),
}
# From each name that DuckDB has for one of those, as `name_of` gives it.
SPELLINGS = {
    **{name: name for name in [*SMOOTH, *OTHERS] if name not in ("entities", "distinct")},
    "count_if": "count",
    "approx_count_distinct": "distinct",
    "mean": "avg",
    "stddev": "stddev_samp",
    "variance": "var_samp",
    "median": "quantile_cont",
    "approx_quantile": "quantile_disc",
    "quantile": "quantile_disc",
}


def name_of(call: exp.Expr) -> str:
    """A function's name in the text that DuckDB is given."""
    return call.name.lower() if isinstance(call, exp.Anonymous) else call.sql("duckdb").partition("(")[0].lower()
