"""Whether a statement shows single events, which a token with `rows = false` may not see.

This is about the form of a query. A narrow enough filter still tells of one event, so it is no guarantee of anonymity.
"""

from sqlglot import exp

from sketchstream_topologies.sql.engine.aggregates import AFTER_GROUPING, is_aggregate, is_summary, own_nodes
from sketchstream_topologies.sql.engine.checking import Checked
from sketchstream_topologies.sql.messages import TIME


def shows_single_rows(checked: Checked) -> bool:
    uses = [table for table in checked.tree.find_all(exp.Table) if table.name in checked.views]
    fields = {name.lower() for schema in checked.views.values() for name, _ in schema.types}
    followed: set[str] = set()
    while uses:
        end = _climb(uses.pop(), fields)
        if end is checked.tree:
            return True
        if isinstance(end, exp.CTE) and end.alias not in followed:
            followed.add(end.alias)
            uses += (table for table in checked.tree.find_all(exp.Table) if table.name == end.alias)
    return False


def _climb(node: exp.Expr, fields: set[str]) -> exp.Expr | None:
    """Where a table's rows get to as they are: the statement, or a WITH. None if they are summarised or only tested."""
    while node.parent and not isinstance(node, exp.CTE):
        clause, node = node.arg_key, node.parent
        is_test = isinstance(node, exp.Exists) or (isinstance(node, exp.In) and clause == "query")
        if is_test or (isinstance(node, exp.Select) and clause in ("from_", "joins") and _summarises(node, fields)):
            return None
    return node


def _summarises(select: exp.Select, fields: set[str]) -> bool:
    """Whether it gives only groups and statistics of them. Groups by the very time, or by everything, are events."""
    aggregates = list(filter(is_aggregate, own_nodes(select, AFTER_GROUPING)))
    distinct, group = select.args.get("distinct"), select.args.get("group")
    if not (aggregates or group or (distinct and not distinct.args.get("on"))):
        return False
    # A table's name stands for its whole row.
    tables = {each.alias.lower() for each in own_nodes(select, ("from_", "joins"))} - fields
    columns = (node for node in own_nodes(select, ["expressions"]) if isinstance(node, exp.Column))
    has_whole_rows = any(not column.table and column.name.lower() in tables for column in columns)
    keys = [each.unalias().unnest() for each in (*select.expressions, *(group.expressions if group else ()))]
    is_by_event = any(
        key.is_star or isinstance(key, exp.Columns) or (isinstance(key, exp.Column) and key.name.lower() == TIME)
        for key in keys
    )
    return not (is_by_event or has_whole_rows) and all(map(is_summary, aggregates))
