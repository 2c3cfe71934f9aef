"""Computes an `Estimation` into its table: DuckDB evaluates the rows' keys and arguments, and `estimators` the rest."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sqlglot import exp

from sketchcore.arrays import Floats, Hashes, Ints, distinct, objects, ranks_in_runs
from sketchcore.hashing import mix
from sketchcore.samples.row_batch import ERASED
from sketchstream_topologies.sql.engine.aggregates import Call, Estimation, NoBoundsError
from sketchstream_topologies.sql.engine.conditions import bare, conjuncts, fields_in, on_gaps
from sketchstream_topologies.sql.engine.database import Session, text_of
from sketchstream_topologies.sql.engine.erased_rows import OPERATORS, Reach, widened
from sketchstream_topologies.sql.engine.estimators import Argument, Bounded, Draw, Linear
from sketchstream_topologies.sql.engine.functions import OTHERS, SMOOTH
from sketchstream_topologies.sql.engine.rewriting import on_sample
from sketchstream_topologies.sql.messages import ERASED_ROWS, POINT, TIME, Given, SampleName, Table, most_erased

_COUNTS = "count", "entities", "distinct"
# How a time or a length of time is estimated as a number, and turned back.
_TEMPORAL = {
    "INTERVAL": "to_seconds({})",
    "TIMESTAMP WITH TIME ZONE": "to_timestamp({})",
    "TIMESTAMP": "make_timestamp(({} * 1e6)::BIGINT)",
    "DATE": "make_timestamp(({} * 1e6)::BIGINT)::DATE",
}
# Groups of time with fewer drawn rows than this suggest that others have none.
_SURELY_SEEN = 10


class Estimated(NamedTuple):
    """What an estimation turned out to be."""

    exact: bool
    warnings: dict[str, str]


@dataclass
class _Rows:
    """The rows of one sample that pass the WHERE: their units, a hash of each key, and the values of some calls."""

    table: Table
    view: str
    units: Ints
    hashes: list[Hashes]
    values: dict[int, Floats]
    types: dict[int, str]


def estimate(
    session: Session, estimation: Estimation, tables: Mapping[SampleName, Table], confidence: float
) -> Estimated:
    """Makes the estimation's table from samples."""
    samples = sorted(estimation.samples, key=lambda sample: sample[1] or "")
    found = [_evaluate(session, estimation, sample, tables[sample]) for sample in samples]
    starts = np.cumsum([0, *(len(rows.units) for rows in found)])
    hashes = [np.concatenate(parts) for parts in zip(*(rows.hashes for rows in found), strict=True)]
    first, groups = (
        distinct(_together(hashes, starts[-1])) if hashes else (np.zeros(1, np.int64), np.zeros(starts[-1], np.int64))
    )
    hashes = [each[first] for each in hashes]

    arguments: dict[int, Argument] = {}
    missed, least_drawn, is_settled, has_erased = 0.0, math.inf, True, False
    for rows, start in zip(found, starts, strict=False):
        repeats = rows.table.cell_of_unit is None or not estimation.is_on_table
        draw = Draw(rows.table, rows.units, groups[start : start + len(rows.units)], len(first), repeats=repeats)
        gaps = _Gaps(session, estimation, rows, hashes, draw)
        for number in rows.values:
            call = estimation.calls[number]
            whole = Draw(rows.table, rows.units, 0 * draw.row_groups, 1, repeats=repeats) if call.overall else draw
            argument = _argument(estimation, call, rows, whole, rows.values[number], gaps.unseen(number))
            erased = gaps.erased(number)
            arguments[number] = replace(
                argument,
                confidence=confidence,
                erased=np.full(1, gaps.all_erased) if call.overall else erased,
                is_of_events=estimation.is_on_table,
                may_be_wrong=rows.table.has_broken and not estimation.is_on_table,
            )
        has_erased |= gaps.all_erased > 0
        missed, is_settled = (
            max(missed, gaps.heaviest * (not gaps.shows_every_group)),
            is_settled and gaps.are_keys_structural,
        )
        least_drawn = min(
            least_drawn, np.bincount(draw.groups).min(initial=_SURELY_SEEN) if gaps.heaviest else math.inf
        )
    if estimation.needs_all_groups and estimation.keys and missed and not (is_settled and least_drawn >= _SURELY_SEEN):
        raise NoBoundsError(
            "an aggregate of these groups has no bounds, since a sample misses some of them. Group by time or by a "
            "stratum, or for each entity of an entity-sample."
        )

    results = [_evaluated(formula, estimation.calls, arguments, len(first)) for formula in estimation.formulas]
    bounded = [result(confidence) for result in results]
    if (selected := _allowing_for_selection(estimation, bounded, hashes, confidence)) != confidence:
        bounded = [result(selected) for result in results]
    types = {number: kind for rows in found for number, kind in rows.types.items()}
    _store(session, estimation, found, starts, first, bounded, types)

    warnings = {}
    if estimation.keys and missed and not (is_settled and least_drawn >= _SURELY_SEEN):
        most = math.ceil(-math.log(1 - confidence) * (missed + 1))
        units = "entities" if all(rows.table.cell_of_unit is None for rows in found) else "events"
        warnings["groups_missed"] = (
            f"The groups are those in a sample. Others may exist, each with up to about {most:,} {units}."
        )
    if any(
        call.function == "distinct" and arguments[number].unseen.any() for number, call in enumerate(estimation.calls)
    ):
        warnings["wide_bounds"] = (
            "A sample of rows can only bound a count of distinct values loosely: go by its bounds, and not its value. "
            "For a close one, keep an entity-sample or an ultraloglog of that field."
        )
    is_exact = not (estimation.keys and missed) and not any(argument.unseen.any() for argument in arguments.values())
    if has_erased:
        warnings["erased"] = f"{ERASED_ROWS}, and the bounds allow for them."
    return Estimated(is_exact and not has_erased, warnings)


def _together(hashes: Sequence[Hashes], count: int) -> Hashes:
    together = hashes[0] if hashes else np.zeros(count, np.uint64)
    for each in hashes[1:]:
        together = mix(together, 0) ^ each
    return together


def _evaluate(session: Session, estimation: Estimation, sample: SampleName, table: Table) -> _Rows:
    calls = {number: call for number, call in enumerate(estimation.calls) if estimation.sample_of(call) == sample}
    shown = [
        exp.alias_(estimation.unit, "u"),
        *(exp.alias_(key, f"k{place}") for place, key in enumerate(estimation.keys)),
    ]
    shown += [exp.alias_(value, f"a{number}") for number, call in calls.items() if (value := _value(call))]
    view = f"{estimation.name}_{'entities' if sample[1] else 'events'}"
    query = text_of(on_sample(estimation.source.select(*shown), sample))
    session.execute(f"CREATE TEMP {'TABLE' if estimation.keys else 'VIEW'} {view} AS {query}")
    kinds = dict(session.describe(view))
    types = {number: kinds[f"a{number}"] for number in calls if f"a{number}" in kinds}
    if "VARCHAR" in types.values():
        raise NoBoundsError("the least or greatest text has no bounds on a sample. Group by it instead.")
    numbers = [
        f"coalesce({f'epoch(a{n})' if kind in _TEMPORAL else f'a{n}'}::DOUBLE, 'NaN'::DOUBLE) AS a{n}"
        for n, kind in types.items()
    ]
    keys = [f"hash(k{place}) AS k{place}" for place in range(len(estimation.keys))]
    units, *columns = session.arrays(f"SELECT {', '.join(['u::BIGINT', *keys, *numbers])} FROM {view}")
    values = {number: np.ones(len(units)) for number in calls} | dict(zip(types, columns[len(keys) :], strict=True))
    return _Rows(table, view, units, columns[: len(keys)], values, types)


def _value(call: Call) -> exp.Expr | None:
    """What a row adds to a call, which is null if it adds nothing. None for a plain count of rows."""
    value, conditions = call.argument, [call.condition]
    if call.function in _COUNTS and value:
        conditions.append(exp.paren(value).is_(exp.null()).not_())
        # A double holds 52 bits of a hash.
        hashed = exp.BitwiseRightShift(
            this=exp.Anonymous(this="hash", expressions=[value.copy()]), expression=exp.convert(12)
        )
        value = hashed if call.function == "distinct" else None
    if not any(conditions):
        return value
    return exp.case().when(exp.and_(*filter(None, conditions)), value or exp.convert(1))


class _Gaps:
    """What the events that one sample lacks can do to an estimation, group by group and call by call."""

    def __init__(self, session: Session, estimation: Estimation, rows: _Rows, hashes: list[Hashes], draw: Draw) -> None:
        table, count = rows.table, draw.count
        self._count = count
        self.heaviest = (
            1 / table.rate if table.cell_of_unit is None else float((table.sizes / table.kept).max(initial=1))
        ) - 1
        self._by_call: dict[int, Floats] = {}
        strata = {name.lower() for name in table.strata} if table.gaps and not table.gaps["_mixed"].any() else set()
        structural = [
            place
            for place, key in enumerate(estimation.keys)
            if fields_in(key) <= {TIME, POINT, *strata} and not key.find(exp.Query)
        ]
        self.are_keys_structural = len(structural) == len(estimation.keys)
        self.shows_every_group = False
        self._erased: dict[int, Floats] = {}
        weights = table.gaps.get(ERASED, np.zeros(0))
        self.all_erased = table.erased + float(most_erased(weights.sum(), (weights * (weights - 1)).sum()))
        if not (estimation.is_on_table and table.gaps):
            return
        where = conjuncts(estimation.source.args.get("where"))
        in_strata = [part for part in where if fields_in(part) <= strata]
        self.shows_every_group = where == in_strata and all(fields_in(key) <= strata for key in estimation.keys)
        keys = [f"hash({text_of(bare(estimation.keys[place]))}) AS k{place}" for place in structural]
        reached = ["true", *(_reaches(estimation.calls[number], table) for number in rows.values)]
        sums = "max(_weight)", f"sum({ERASED})", f"sum({ERASED} * ({ERASED} - 1))"
        shown = ", ".join([*keys, *(f"coalesce({one} FILTER ({each}), 0)" for each in reached for one in sums)])
        gaps = f"{estimation.source.args['from_'].this.name}_gaps"
        found = session.arrays(f"SELECT {shown} FROM {gaps} WHERE {on_gaps(where, table)} GROUP BY ALL")
        heaviest, erased = (
            found[len(keys) :: 3],
            list(map(most_erased, found[len(keys) + 1 :: 3], found[len(keys) + 2 :: 3])),
        )
        self.heaviest, known = float(heaviest[0].max(initial=0)), _together(found[: len(keys)], 1)
        self.all_erased = float(erased[0].sum())
        order, wanted = np.argsort(known), _together([hashes[place] for place in structural], count)
        places = np.append(order, -1)[known[order].searchsorted(wanted)]
        places[np.append(known, np.uint64(0))[places] != wanted] = -1
        # A cell has only a few times among the gaps, so the weights of a group's own rows speak for it too.
        own = draw.largest(draw.weights - 1)
        for number, column, gone in zip(rows.values, heaviest[1:], erased[1:], strict=True):
            self._erased[number] = np.append(gone, 0)[places]
            self._by_call[number] = np.maximum(np.append(column, 0)[places], np.minimum(own, column.max(initial=0)))

    def unseen(self, call: int) -> Floats:
        return self._by_call.get(call, np.full(self._count, self.heaviest))

    def erased(self, call: int) -> Floats:
        return self._erased.get(call, np.full(self._count, self.all_erased))


def _reaches(call: Call, table: Table) -> str:
    valued = [call.argument.name.lower()] if isinstance(call.argument, exp.Column) else []
    return on_gaps(conjuncts(call.condition), table, valued)


def _argument(estimation: Estimation, call: Call, rows: _Rows, draw: Draw, values: Floats, unseen: Floats) -> Argument:
    unseen = unseen.max(initial=0, keepdims=True) if call.overall else unseen
    present = draw.of_pairs(~np.isnan(values)) > 0
    unseen = np.maximum(unseen, draw.largest((draw.weights - 1) * present))
    if call.function in _COUNTS or call.argument is None:
        return Argument(draw, values, unseen)
    extents = {name.lower(): extent for name, extent in rows.table.extents.items()} if estimation.is_on_table else {}
    others = None
    if isinstance(call.argument, exp.Column) and call.argument.name in extents.keys() - {TIME}:
        column: Any = next(column for name, column in rows.table.columns.items() if name.lower() == call.argument.name)
        others = column[~np.isnan(column)]
    return Argument(draw, values, unseen, *_limits(call.argument, extents), others)


def _limits(node: exp.Expr, extents: Mapping[str, tuple[float, float]]) -> tuple[float, float]:
    """The least and the greatest value that an expression can have."""
    if isinstance(node, exp.Paren) or (isinstance(node, exp.Cast) and node.to.is_type("DOUBLE")):
        return _limits(node.this, extents)
    if isinstance(node, exp.Predicate | exp.Connector | exp.Not) or (
        isinstance(node, exp.Cast) and _limits(node.this, {}) == (0, 1)
    ):
        return 0, 1
    if isinstance(node, exp.Literal | exp.Neg) and node.is_number:
        return float(node.to_py()), float(node.to_py())
    if isinstance(node, exp.Case | exp.If | exp.Coalesce):
        branches = (
            [node.this, *node.expressions]
            if isinstance(node, exp.Coalesce)
            else [each.args["true"] for each in node.args.get("ifs") or [node]]
        )
        branches += [node.args.get("default"), node.args.get("false")]
        ends = [end for each in branches if each and not isinstance(each, exp.Null) for end in _limits(each, extents)]
        return min(ends, default=-math.inf), max(ends, default=math.inf)
    if isinstance(node, exp.Add | exp.Sub):
        (low, high), (least, most) = _limits(node.this, extents), _limits(node.expression, extents)
        return (low + least, high + most) if isinstance(node, exp.Add) else (low - most, high - least)
    if (
        isinstance(node, exp.Mul | exp.Div)
        and node.expression.is_number
        and (factor := float(node.expression.to_py())) > 0
    ):
        low, high = _limits(node.this, extents)
        return (low * factor, high * factor) if isinstance(node, exp.Mul) else (low / factor, high / factor)
    return extents.get(node.name, (-math.inf, math.inf)) if isinstance(node, exp.Column) else (-math.inf, math.inf)


def _evaluated(
    formula: exp.Expr, calls: Sequence[Call], arguments: Mapping[int, Argument], count: int
) -> Callable[[float], Bounded]:
    """A formula's value and bounds at any confidence."""

    def linear(node: exp.Expr) -> Linear:
        if isinstance(node, exp.Column):
            number = int(node.name[1:])
            return SMOOTH[calls[number].function].estimate(arguments[number])
        if type(node) in OPERATORS:
            result: Linear = OPERATORS[type(node)](linear(node.this), linear(node.expression))
            return result
        if isinstance(node, exp.Neg):
            return Linear.constant(0, count) - linear(node.this)
        return Linear.constant(float(node.to_py()), count) if isinstance(node, exp.Literal) else linear(node.this)

    numbers = [int(column.name[1:]) for column in formula.find_all(exp.Column)]
    call, argument = calls[numbers[0]], arguments[numbers[0]]
    if call.function in OTHERS:
        other = partial(OTHERS[call.function], argument, call.q)
        return (lambda confidence: _whole(other(confidence))) if call.function in _COUNTS else other
    found = linear(formula)

    def reach(number: int) -> Reach:
        return SMOOTH[calls[number].function].reach(arguments[number])

    def bounded(confidence: float) -> Bounded:
        result = found.bounded(confidence)
        if any(np.any(arguments[number].erased) for number in numbers):
            floor = np.minimum(found.floor, 0) if argument.may_be_wrong else found.floor
            result = widened(result, formula, reach, (floor, found.ceiling))
        value, lower, upper = _whole(result) if isinstance(formula, exp.Column) and call.function in _COUNTS else result
        # The sum of no rows is null, though rows that were not drawn may give it a value within the bounds.
        for each in (arguments[number] for number in numbers if calls[number].function == "sum"):
            value = np.where(each.drawn > 0, value, np.nan)
            may_have_one = (each.drawn > 0) | (each.unseen + each.erased > 0)
            lower, upper = (np.where(may_have_one, edge, np.nan) for edge in (lower, upper))
        return Bounded(*(np.broadcast_to(each, count) for each in (value, lower, upper)))

    return bounded


def _whole(counts: Bounded) -> Bounded:
    """As whole numbers. Each rounding carries over to the next group, so that the groups add up to their total."""
    value = np.diff(np.floor(counts.value.cumsum() + 0.5), prepend=0)
    return Bounded(
        value, np.minimum(np.ceil(counts.lower - 0.5), value), np.maximum(np.floor(counts.upper + 0.5), value)
    )


def _allowing_for_selection(
    estimation: Estimation, bounded: Sequence[Bounded], hashes: Sequence[Hashes], confidence: float
) -> float:
    """The groups that lead a list are those that the sample flattered most, so their bounds have to be wider.

    The misses are shared among all the groups that might have led it, after Benjamini and Yekutieli, "False Discovery
    Rate-Adjusted Multiple Confidence Intervals for Selected Parameters", JASA 2005.
    """
    if not (selection := estimation.selection) or not selection.k or not len(bounded[0].value):
        return confidence
    value, lower, upper = bounded[selection.estimate]
    value, best = (value, upper) if selection.descending else (-value, -lower)
    lists = distinct(_together([hashes[place] for place in selection.within], len(value)))[1]
    order = np.lexsort((-np.nan_to_num(value, nan=-np.inf), lists))
    shown = order[ranks_in_runs(lists[order]) < selection.k]
    last = np.full(lists.max() + 1, np.inf)
    np.fmin.at(last, lists[shown], value[shown])
    contenders = max(int((best >= last[lists]).sum()), len(shown))
    return confidence if contenders == len(shown) else 1 - (1 - confidence) * len(shown) / contenders


def _store(
    session: Session,
    estimation: Estimation,
    found: Sequence[_Rows],
    starts: Ints,
    first: Ints,
    bounded: Sequence[Bounded],
    types: Mapping[int, str],
) -> None:
    keys = "".join(f"k{place}, " for place in range(len(estimation.keys)))
    source = f"{estimation.name}_numbers"
    session.load(source, {"first_row": first} | _columns(bounded), {})
    if keys:
        rows = " UNION ALL ".join(
            f"SELECT {keys}rowid + {start} AS first_row FROM {rows.view}"
            for rows, start in zip(found, starts, strict=False)
        )
        source += f" JOIN ({rows}) USING (first_row)"
    session.execute(f"CREATE TEMP TABLE {estimation.name} AS SELECT {keys}{_typed(estimation, types)} FROM {source}")


def store_given(session: Session, estimation: Estimation, given: Given, types: Mapping[str, str]) -> Estimated:
    """Makes the estimation's table from what the sketches gave. Its formulas are then its calls, one by one."""
    keys = {
        name: np.array(values, np.int64) if name in (TIME, POINT) else objects(values)
        for name, values in given.keys.items()
    }
    calls = [int(formula.name[1:]) for formula in estimation.formulas]
    session.load(
        f"{estimation.name}_numbers", keys | _columns([Bounded(*given.aggregates[call]) for call in calls]), types
    )
    shown = "".join(f"{text_of(bare(key))} AS k{place}, " for place, key in enumerate(estimation.keys))
    session.execute(
        f"CREATE TEMP TABLE {estimation.name} AS SELECT {shown}{_typed(estimation, {})} FROM {estimation.name}_numbers"
    )
    return Estimated(given.is_exact, {})


def _columns(bounded: Sequence[Bounded]) -> dict[str, Any]:
    return {
        f"_e{place}{side}": np.where(np.isfinite(column), column, np.nan)
        for place, each in enumerate(bounded)
        for side, column in zip(("", "__lower", "__upper"), each, strict=True)
    }


def _typed(estimation: Estimation, types: Mapping[int, str]) -> str:
    """The columns of the estimates, with a count as a whole number and a time as a time."""
    shown = []
    for place, formula in enumerate(estimation.formulas):
        numbers = [int(column.name[1:]) for column in formula.find_all(exp.Column)]
        is_count = isinstance(formula, exp.Column) and estimation.calls[numbers[0]].function in _COUNTS
        template = "{}::BIGINT" if is_count else _TEMPORAL.get(types.get(numbers[0], ""), "{}")
        shown += [f"{template.format(f'_e{place}{side}')} AS e{place}{side}" for side in ("", "__lower", "__upper")]
    return ", ".join([*shown, "1 AS _one"])
