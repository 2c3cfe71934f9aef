"""A grouped SELECT on sampled rows, taken apart: its keys, its aggregates, and the arithmetic on those.

The rewriter hands such a SELECT to `take_apart`. It gets an `Estimation` to be computed, and a SELECT on its result.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlglot import exp

from sketchstream_topologies.errors import quoted
from sketchstream_topologies.sql.engine.conditions import conjuncts
from sketchstream_topologies.sql.engine.database import aggregate_names, text_of
from sketchstream_topologies.sql.engine.functions import FORMULAS, SMOOTH, SPELLINGS, name_of
from sketchstream_topologies.sql.messages import SampleName

_SUPPORTED = ", ".join(["count", "count(DISTINCT)", *sorted({*SPELLINGS.values(), *FORMULAS} - {"count", "distinct"})])
_ARITHMETIC = exp.Add, exp.Sub, exp.Mul, exp.Div
_FRACTIONAL = "DOUBLE", "FLOAT"
_RANKS = exp.RowNumber, exp.Rank, exp.DenseRank
AFTER_GROUPING = "expressions", "having", "qualify", "windows", "order", "distinct", "limit", "offset"


class NoBoundsError(Exception):
    """Why the error of a statement cannot be stated, if any of its rows were sampled away."""


class Call(NamedTuple):
    """One aggregate. With `overall`, it is of all the groups together, as in `sum(count(*)) OVER ()`."""

    function: str
    argument: exp.Expr | None
    condition: exp.Expr | None = None
    q: float = 0.5
    overall: bool = False


class Selection(NamedTuple):
    """Only the `k` groups with the highest or lowest estimate are shown, among those alike in the keys `within`."""

    estimate: int
    k: int
    descending: bool
    within: tuple[int, ...] = ()


@dataclass
class Estimation:
    """What to estimate for the groups of one SELECT. `source` is that SELECT's FROM and WHERE.

    Its result is the table `name`, with the columns k0, k1... for `keys` and e0, e1... for `formulas`, in which a0,
    a1... stand for `calls`. The rows' `unit` comes from the `entity` sample where `is_of_entities`.
    """

    name: str
    source: exp.Select
    unit: exp.Expr
    stream: str
    entity: str | None
    is_of_entities: bool
    keys: list[exp.Expr]
    calls: list[Call] = field(default_factory=list)
    formulas: list[exp.Expr] = field(default_factory=list)
    selection: Selection | None = None
    # Whether an outer query adds its groups up, so that none may be missing.
    needs_all_groups: bool = False

    @property
    def is_on_table(self) -> bool:
        """Whether it reads a stream's rows as they are."""
        return (
            isinstance(self.source.args["from_"].this, exp.Table)
            and not self.source.args.get("joins")
            and not self.is_of_entities
        )

    def sample_of(self, call: Call | None) -> SampleName:
        is_entities = self.is_of_entities or (call is not None and call.function == "entities")
        return self.stream, self.entity if is_entities else None

    @property
    def samples(self) -> frozenset[SampleName]:
        return frozenset(map(self.sample_of, self.calls)) or frozenset([self.sample_of(None)])


def is_aggregate(node: exp.Expr) -> bool:
    """Whether it is a call of an aggregate function, with any FILTER or WITHIN GROUP, and not over a window."""
    if isinstance(node.parent, exp.Window | exp.Filter | exp.WithinGroup | exp.IgnoreNulls) and node.arg_key == "this":
        return False
    while isinstance(node, exp.Filter | exp.WithinGroup | exp.IgnoreNulls):
        node = node.this
    return isinstance(node, exp.AggFunc) or (isinstance(node, exp.Anonymous) and node.name.lower() in aggregate_names())


def is_summary(aggregate: exp.Expr) -> bool:
    """Whether an aggregate is a statistic, and does not gather or pick out its rows' values as `list` does."""
    while isinstance(aggregate, exp.Filter | exp.WithinGroup | exp.IgnoreNulls):
        aggregate = aggregate.this
    return name_of(aggregate) in {*SPELLINGS, *FORMULAS, "corr", "bool_and", "bool_or"}


def with_formulas(tree: exp.Expr) -> exp.Expr:
    """Writes out each aggregate that is arithmetic on others. Those all get its FILTER."""
    for node in reversed(list(filter(is_aggregate, tree.walk()))):
        call, condition = (node.this, node.expression.this) if isinstance(node, exp.Filter) else (node, None)
        arguments = call.expressions if isinstance(call, exp.Anonymous) else list(call.iter_expressions())
        if name_of(call) not in FORMULAS or any(isinstance(each, exp.Distinct | exp.Order) for each in arguments):
            continue
        formula = exp.paren(FORMULAS[name_of(call)])
        for inner in list(filter(is_aggregate, formula.walk())) if condition else ():
            own = inner.expression.this if isinstance(inner, exp.Filter) else None
            both = exp.Where(this=exp.and_(own, condition))
            inner.replace(exp.Filter(this=(inner.this if own else inner).copy(), expression=both))
        node.replace(exp.replace_placeholders(formula, **dict(zip("ab", map(exp.paren, arguments), strict=False))))
    return tree


def own_nodes(select: exp.Select, clauses: Iterable[str]) -> Iterator[exp.Expr]:
    """The nodes of some clauses. A subquery is among them, and what is inside it is not."""
    for clause in clauses:
        found = select.args.get(clause)
        for root in found if isinstance(found, list) else [found] if isinstance(found, exp.Expr) else []:
            yield from root.walk(prune=lambda node: isinstance(node, exp.Query))


def call_of(node: exp.Expr, is_entity: Callable[[exp.Expr], bool]) -> Call:
    whole, condition, q = node, None, None
    if isinstance(node, exp.Filter):
        node, condition = node.this, node.expression.this
    argument = node.this if not isinstance(node, exp.Anonymous) else next(iter(node.expressions), None)
    descending = False
    if isinstance(node, exp.WithinGroup):
        [ordered], node = node.expression.expressions[:1], node.this
        q, argument, descending = node.this, ordered.this, bool(ordered.args.get("desc"))
    function = SPELLINGS.get(name_of(node))
    if function == "count" and isinstance(argument, exp.Distinct) and len(argument.expressions) == 1:
        function, argument = "distinct", argument.expressions[0]
    q = q or node.args.get("quantile") or node.args.get("expression") or exp.Literal.number(0.5)
    is_plain = not isinstance(argument, exp.Distinct | exp.Order) and (
        isinstance(node, exp.Anonymous) or not node.expressions
    )
    if function is None or not is_plain or not q.is_number or not 0 <= float(q.to_py()) <= 1:
        raise NoBoundsError(f"{_shown(whole)} has no bounds on a sample. These have: {_SUPPORTED}.")
    if isinstance(node, exp.CountIf):
        argument, condition = None, exp.and_(argument, condition) if condition else argument
    if function == "distinct" and argument and is_entity(argument):
        function = "entities"
    is_of_rows = function == "count" and (isinstance(argument, exp.Star | exp.Literal) or argument is None)
    return Call(
        function, None if is_of_rows else argument, condition, 1 - float(q.to_py()) if descending else float(q.to_py())
    )


def _shown(node: exp.Expr) -> str:
    return quoted(re.sub(r'"\w+"\.|"', "", text_of(node)))


def take_apart(
    select: exp.Select, estimation: Estimation, is_entity: Callable[[exp.Expr], bool], *, combines: bool
) -> exp.Select:
    """Fills in the estimation, and returns the SELECT with its keys and aggregates as columns of that.

    Unless it `combines`, each aggregate is a column of its own, whatever arithmetic is done on it.
    """

    def call(node: exp.Expr) -> Call | None:
        if is_aggregate(node):
            return call_of(node, is_entity)
        is_total = isinstance(node, exp.Window) and isinstance(node.this, exp.Sum) and is_aggregate(node.this.this)
        is_whole = not any(node.args.get(part) for part in ("partition_by", "order", "spec", "alias"))
        if combines and is_total and is_whole and not select.args.get("having"):
            inner = call_of(node.this.this, is_entity)
            return inner._replace(overall=True) if inner.function in ("count", "sum") else None
        return None

    def is_smooth(node: exp.Expr) -> bool:
        if found := call(node):
            return found.function in SMOOTH and not found.overall
        if isinstance(node, _ARITHMETIC):
            return is_smooth(node.this) and is_smooth(node.expression)
        is_guard = (
            isinstance(node, exp.Nullif) and node.expression == exp.Literal.number(0) and node.arg_key == "expression"
        )
        if (
            isinstance(node, exp.Paren | exp.Neg)
            or is_guard
            or (isinstance(node, exp.Cast) and node.to.is_type(*_FRACTIONAL))
        ):
            return is_smooth(node.this)
        return isinstance(node, exp.Literal) and node.is_number

    def with_calls_named(node: exp.Expr) -> exp.Expr:
        found = call(node)
        return exp.column(f"a{_place(estimation.calls, found)}") if found else node

    def substituted(node: exp.Expr) -> exp.Expr:
        if isinstance(node, exp.Query):
            return node.copy()
        if node in estimation.keys:
            return exp.column(f"k{estimation.keys.index(node)}", estimation.name)
        if call(node) or (combines and is_smooth(node) and any(map(is_aggregate, node.walk()))):
            formula = node.unnest().transform(with_calls_named)
            return exp.column(f"e{_place(estimation.formulas, formula)}", estimation.name)
        return node

    outer = select.copy()
    for clause in ("from_", "joins", "where", "group", "laterals"):
        outer.set(clause, None)
    for clause in AFTER_GROUPING[:-2]:
        for root in outer.args[clause] if isinstance(outer.args.get(clause), list) else [outer.args.get(clause)]:
            if root:
                root.transform(substituted, copy=False)
    if having := outer.args.pop("having", None):
        outer.set("where", exp.Where(this=having.this))
    if outer.args.get("qualify") and not any(isinstance(node, exp.Window) for node in own_nodes(outer, AFTER_GROUPING)):
        outer.where(outer.args.pop("qualify").this, copy=False)
    estimation.selection = _selection(outer)
    return outer.from_(estimation.name, copy=False)


def _place(items: list[Any], item: Any) -> int:
    if item not in items:
        items.append(item)
    return items.index(item)


def _selection(outer: exp.Select) -> Selection | None:
    aliases = {each.alias: each.unalias() for each in outer.expressions}

    def number(node: exp.Expr, letter: str) -> int | None:
        if isinstance(node, exp.Column) and not node.table:
            node = aliases.get(node.name, node)
        if isinstance(node, exp.Round):
            node = node.this
        return int(node.name[1:]) if isinstance(node, exp.Column) and re.fullmatch(rf"{letter}\d+", node.name) else None

    order, limit, within = outer.args.get("order"), outer.args.get("limit"), []
    k = limit and not outer.args.get("offset") and limit.args.get("expression")
    for part in conjuncts(outer.args["qualify"].this if outer.args.get("qualify") else None):
        if isinstance(part, exp.LTE) and isinstance(part.this, exp.Window) and isinstance(part.this.this, _RANKS):
            order, k = part.this.args.get("order"), part.expression
            within = [number(each, "k") for each in part.this.args.get("partition_by") or ()]
    estimate = number(order.expressions[0].this, "e") if order else None
    if estimate is None or not order or not k or not k.is_int or None in within:
        return None
    return Selection(
        estimate, int(k.name), bool(order.expressions[0].args.get("desc")), tuple(each or 0 for each in within)
    )
