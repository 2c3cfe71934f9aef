"""Bounds of expressions on top of estimates, as SQL: the worst case over the bounds of each. Null is no bound."""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

from sqlglot import exp

from sketchstream_topologies.errors import quoted
from sketchstream_topologies.sql.engine.aggregates import NoBoundsError

Edges: TypeAlias = tuple[exp.Expr, exp.Expr]
# Functions that never fall as their first argument rises.
_RISING = exp.Round, exp.Floor, exp.Ceil, exp.Exp, exp.TimeToUnix, exp.Paren, exp.Alias
_POSITIVE = exp.Sqrt, exp.Ln
_RANKS = exp.RowNumber, exp.Rank, exp.DenseRank
_EACH_ROW = exp.Lag, exp.Lead, exp.FirstValue, exp.LastValue
_ADDING = exp.Sum, exp.Avg, exp.Min, exp.Max


def edges_of(node: exp.Expr, known: Callable[[exp.Expr], Edges | None]) -> Edges | None:
    """The lower and upper bound of an expression, or None if it is no estimate. `known` has those of columns."""
    if (found := known(node)) or isinstance(node, exp.Column | exp.Query):
        return found
    if not any(known(each) for each in node.walk(prune=_is_opaque)):
        return None

    def both(part: exp.Expr) -> Edges:
        return edges_of(part, known) or (part, part)

    others_are_plain = (
        not any(edges_of(part, known) for part in node.iter_expressions() if part is not node.this)
        if not isinstance(node, exp.Window)
        else True
    )
    is_number = isinstance(node, exp.Cast) and node.to.is_type(*exp.DataType.NUMERIC_TYPES)
    if (isinstance(node, _RISING) or is_number) and others_are_plain:
        return _each(node, both(node.this))
    if isinstance(node, _POSITIVE):
        low, high = both(node.this)
        return _each(node, (_sql("CASE WHEN :a > 0 THEN :a END", a=low), high))
    if isinstance(node, exp.Neg):
        return _each(node, both(node.this)[::-1])
    if isinstance(node, exp.Nullif) and others_are_plain:
        return both(node.this)
    if isinstance(node, exp.Coalesce) and others_are_plain:
        low, high = (
            _sql("CASE WHEN :a IS NULL THEN coalesce(:b, :c) ELSE :b END", a=node.this, b=edge, c=node)
            for edge in both(node.this)
        )
        return low, high
    if isinstance(node, exp.Add | exp.Sub | exp.Mul | exp.Div):
        return _of_arithmetic(node, both(node.this), both(node.expression))
    if (
        isinstance(node, exp.Case)
        and not node.this
        and not any(edges_of(each.this, known) for each in node.args["ifs"])
    ):
        low, high = node.copy(), node.copy()
        for side, copy in enumerate((low, high)):
            for branch, original in zip(copy.args["ifs"], node.args["ifs"], strict=True):
                branch.set("true", both(original.args["true"])[side].copy())
            copy.set("default", both(node.args.get("default") or exp.null())[side].copy())
        return low, high
    function = node.this if isinstance(node, exp.Window | exp.Filter) else node
    if isinstance(function, (*_EACH_ROW, *_ADDING)) and not isinstance(function.this, exp.Distinct):
        return _over_rows(node, function, both(function.this))
    shown = quoted(
        node.sql_name().lower()
        if isinstance(node, exp.Func) and not isinstance(node, exp.Anonymous)
        else node.name or node.key
    )
    raise NoBoundsError(
        f"{shown} of an estimate has no bounds. Use arithmetic and round() on estimates, or apply it to their "
        "lower_bound() or upper_bound()."
    )


def _is_opaque(node: exp.Expr) -> bool:
    """Whether the estimates inside it do not make it one: a subquery, a rank, or a bound that was asked for."""
    is_rank = isinstance(node, exp.Window) and isinstance(node.this, _RANKS)
    return is_rank or isinstance(node, exp.Query) or (isinstance(node, exp.Anonymous) and node.name == "_plain")


def _sql(template: str, **parts: exp.Expr) -> exp.Expr:
    return exp.replace_placeholders(_template(template), **{name: exp.paren(part) for name, part in parts.items()})


@cache
def _template(text: str) -> exp.Expr:
    return exp.condition(text)


def _each(node: exp.Expr, edges: Edges) -> Edges:
    low, high = node.copy(), node.copy()
    low.set("this", edges[0].copy())
    high.set("this", edges[1].copy())
    return low.unalias(), high.unalias()


def _of_arithmetic(node: exp.Expr, left: Edges, right: Edges) -> Edges:
    parts = {"a": left[0], "b": left[1], "c": right[0], "d": right[1]}
    if isinstance(node, exp.Add | exp.Sub):
        templates = (":a + :c", ":b + :d") if isinstance(node, exp.Add) else (":a - :d", ":b - :c")
    elif right[0] is right[1]:
        sign = "*" if isinstance(node, exp.Mul) else "/"
        templates = (
            f"CASE WHEN :c >= 0 THEN :a ELSE :b END {sign} :c",
            f"CASE WHEN :c >= 0 THEN :b ELSE :a END {sign} :c",
        )
    elif left[0] is left[1] and isinstance(node, exp.Mul):
        return _of_arithmetic(node, right, left)
    else:
        sign, safe = ("*", "true") if isinstance(node, exp.Mul) else ("/", "(:c > 0 OR :d < 0)")
        corners = ", ".join(f"{mine} {sign} {theirs}" for mine in (":a", ":b") for theirs in (":c", ":d"))
        known = f"CASE WHEN {safe} AND :a + :b + :c + :d IS NOT NULL THEN"
        templates = f"{known} least({corners}) END", f"{known} greatest({corners}) END"
    return _sql(templates[0], **parts), _sql(templates[1], **parts)


def _over_rows(node: exp.Expr, function: exp.Expr, edges: Edges) -> Edges:
    """For a function of an estimate in several rows. If one of those has no bound, neither has their sum."""

    def applied(inner: exp.Expr) -> exp.Expr:
        if node is function:
            return inner
        copy = node.copy()
        copy.set("this", inner)
        return copy

    low, high = map(applied, _each(function, edges))
    if isinstance(function, _EACH_ROW):
        return low, high
    lacking = [
        applied(exp.Count(this=_sql("CASE WHEN :a IS NULL THEN :b END", a=edge, b=function.this))) for edge in edges
    ]
    return _sql("CASE WHEN :a = 0 THEN :b END", a=lacking[0], b=low), _sql(
        "CASE WHEN :a = 0 THEN :b END", a=lacking[1], b=high
    )
