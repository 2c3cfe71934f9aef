"""What the dialect takes from MySQL's, for Grafana's macros: UNIX_TIMESTAMP, FROM_UNIXTIME and DIV.

DuckDB has no other meaning for any of them, so they work wherever SQL is asked.
"""

from collections.abc import Sequence

from sqlglot import exp
from sqlglot.tokenizer_core import Token, TokenType

from sketchstream_topologies.errors import RequestError

MACROS = (
    "CREATE MACRO unix_timestamp(x) AS floor(epoch(x::TIMESTAMPTZ))::BIGINT, () AS floor(epoch(now()))::BIGINT",
    "CREATE MACRO from_unixtime(x) AS to_timestamp(x)",
)


def unix_timestamp_of(node: exp.Expr) -> exp.Expr | None:
    """The x, for UNIX_TIMESTAMP(x)."""
    is_call = isinstance(node := node.unnest(), exp.Anonymous) and node.name.lower() == "unix_timestamp"
    return node.expressions[0] if is_call and len(node.expressions) == 1 else None


def with_whole_quotients(tree: exp.Expr, tokens: Sequence[Token]) -> exp.Expr:
    """Has DIV drop the fraction. The parser takes it for DuckDB's //, which keeps that of doubles."""
    spellings = {token.text.upper() for token in tokens if token.token_type == TokenType.DIV}
    if len(spellings) > 1:
        raise RequestError("bad_request", "DIV and // differ on fractions; write only one of them in a query")
    for node in reversed(list(tree.find_all(exp.IntDiv))) if "DIV" in spellings else ():
        if not (unix_timestamp_of(node.this) and node.expression.is_int):
            whole = exp.cast(exp.Anonymous(this="trunc", expressions=[node.copy()]), "BIGINT")
            tree = whole if node is tree else tree
            node.replace(whole)
    return tree


def as_lenient_as_mysql(tree: exp.Query) -> exp.Query:
    """For JDBC's queries of information_schema, with their COLLATE, UPPER of a number, and HAVING with no groups."""
    for collated in list(tree.find_all(exp.Collate)):
        collated.replace(collated.this)
    for upper in list(tree.find_all(exp.Upper)):
        upper.set("this", exp.cast(upper.this, "VARCHAR"))
    having = tree.args.get("having")
    if isinstance(tree, exp.Select) and having and not (tree.args.get("group") or tree.find(exp.AggFunc)):
        shown = {each.alias.lower(): exp.paren(each.this) for each in tree.expressions if isinstance(each, exp.Alias)}
        condition = having.pop().this.transform(
            lambda node: shown.get(node.name.lower(), node).copy() if isinstance(node, exp.Column) else node
        )
        tree.where(condition, copy=False)
    return tree
