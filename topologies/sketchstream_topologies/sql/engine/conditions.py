"""What a WHERE says about the rows of a stream: their range of time, their keys, and which strata they can be in."""

from collections.abc import Collection, Sequence

from sqlglot import exp

from sketchstream_topologies.sql.engine.database import Session, quoted_name, text_of
from sketchstream_topologies.sql.engine.mysql_spellings import unix_timestamp_of
from sketchstream_topologies.sql.messages import TIME, Table
from sketchstream_topologies.times.grid import BEGINNING, END
from sketchstream_topologies.times.instants import EARLIEST, LATEST

_MIRRORED: dict[type[exp.Expr], str] = {exp.GT: "<", exp.GTE: "<=", exp.LT: ">", exp.LTE: ">=", exp.EQ: "="}
_SIGNS: dict[type[exp.Expr], str] = {exp.GT: ">", exp.GTE: ">=", exp.LT: "<", exp.LTE: "<=", exp.EQ: "="}
_RISING = exp.TimestampTrunc, exp.DateTrunc, exp.TimeToUnix, exp.Year, exp.Date
_SEARCH_STEPS = 2048


def conjuncts(condition: exp.Expr | None) -> list[exp.Expr]:
    """The parts of a condition, or of a WHERE, that must all hold."""
    if isinstance(condition, exp.Where | exp.Paren):
        return conjuncts(condition.this)
    if isinstance(condition, exp.And):
        return [part for side in condition.flatten(unnest=False) for part in conjuncts(side)]
    # `'all' IN ($x) OR x IN ($x)` is how a dashboard offers All, and sketches answer only what is left of it.
    if isinstance(condition, exp.Or) and isinstance(test := condition.this.unnest(), exp.In):
        texts = [test.this, *test.expressions]
        if test.expressions and all(text.is_string for text in texts):
            return [] if test.this.name in [text.name for text in texts[1:]] else conjuncts(condition.expression)
    return [] if condition is None or condition == exp.true() else [condition]


def fields_in(node: exp.Expr) -> set[str]:
    return {column.name.lower() for column in node.find_all(exp.Column)}


def bare(node: exp.Expr) -> exp.Expr:
    """A copy whose columns name no table."""
    return node.transform(lambda each: exp.column(each.name, quoted=True) if isinstance(each, exp.Column) else each)


def conditions_on(table: exp.Table, columns: Collection[str]) -> list[exp.Expr]:
    """The parts of its SELECT's WHERE that are about this table alone, and so could be applied to it first."""
    select = table.parent and table.parent.parent
    if not isinstance(select, exp.Select) or table.alias_column_names or table.args.get("pivots"):
        return []
    for join in select.args.get("joins") or ():
        if join.method or (join.side and not (join.side == "LEFT" and isinstance(table.parent, exp.From))):
            return []
    return [
        bare(part)
        for part in conjuncts(select.args.get("where"))
        if not part.find(exp.Query, exp.Rand, exp.Lambda)
        and fields_in(part) <= {name.lower() for name in columns}
        and all(column.table.lower() in ("", table.alias.lower()) for column in part.find_all(exp.Column))
    ]


def time_range(session: Session, parts: Sequence[exp.Expr]) -> tuple[int, int, list[exp.Expr]]:
    """The range in which the conditions on `ts` hold, and the other conditions.

    DuckDB finds each edge by trying times, so a literal, a zone or a function means exactly what it does in the query.
    """
    start, end, others = BEGINNING, END, []
    for part in parts:
        if not (comparisons := _comparisons(part, session.zone)):
            others.append(part)
        for time, sign, limit in comparisons:
            if sign in (">", ">=", "="):
                start = max(
                    start,
                    _first_time(session, f"({time}) {sign.replace('=', '>=') if sign == '=' else sign} ({limit})"),
                )
            if sign in ("<", "<=", "="):
                end = min(end, _first_time(session, f"({time}) {'>=' if sign == '<' else '>'} ({limit})"))
    return (start, end, others) if start < end else (0, 0, others)


def _comparisons(part: exp.Expr, zone: str) -> list[tuple[str, str, str]]:
    """As something that rises with `ts`, a sign and a constant. Empty if the condition is not of that form."""
    if isinstance(part, exp.Between) and not part.args.get("symmetric"):
        found = [(part.this, ">=", part.args["low"]), (part.this, "<=", part.args["high"])]
    elif type(part) in _SIGNS and fields_in(part.this):
        found = [(part.this, _SIGNS[type(part)], part.expression)]
    elif type(part) in _SIGNS:
        found = [(part.expression, _MIRRORED[type(part)], part.this)]
    else:
        return []
    fits = all(rises_with_time(time, zone) and not fields_in(limit) for time, _, limit in found)
    return [(text_of(time), sign, text_of(limit)) for time, sign, limit in found] if fits else []


def rises_with_time(node: exp.Expr, zone: str) -> bool:
    """Whether it is `ts`, or a function of it that never falls. A local time falls when the clocks go back."""
    node = node.unnest()
    if isinstance(node, exp.Cast):
        kinds = ("DATE", "TIMESTAMPTZ", *(("TIMESTAMP", "TIMESTAMPNTZ") if zone == "UTC" else ()))
        return node.to.is_type(*kinds) and rises_with_time(node.this, zone)
    if isinstance(node, exp.DateBin):
        return not fields_in(node.this) and rises_with_time(node.expression, zone)
    if time := unix_timestamp_of(node):
        return rises_with_time(time, zone)
    if isinstance(node, _RISING):
        return rises_with_time(node.this, zone)
    return isinstance(node, exp.Column) and node.name.lower() == TIME


def _first_time(session: Session, condition: str) -> int:
    """The first millisecond from which a condition holds."""
    low, high = EARLIEST - 1, LATEST + 1
    while high - low > 1:
        step = -(-(high - low) // _SEARCH_STEPS)
        times = (
            f"SELECT range AS _at, make_timestamptz(range * 1000) AS {TIME} FROM range({low + step}, {high}, {step})"
        )
        [(found, last)] = session.execute(f"SELECT min(_at) FILTER ({condition}), max(_at) FROM ({times})").fetchall()
        low, high = (last, high) if found is None else (found - step, found)
    return BEGINNING if high <= EARLIEST else END if high > LATEST else high


def equal_values(part: exp.Expr) -> tuple[str, frozenset[str]] | None:
    """The field and its values, for `field = 'text'` and `field IN ('text', ...)`."""
    if isinstance(part, exp.EQ):
        column, values = (part.this, [part.expression]) if fields_in(part.this) else (part.expression, [part.this])
    elif isinstance(part, exp.In) and part.expressions:
        column, values = part.this, part.expressions
    else:
        return None
    is_plain = isinstance(column, exp.Column) and all(value.is_string for value in values)
    return (column.name.lower(), frozenset(value.name for value in values)) if is_plain else None


def not_null(part: exp.Expr) -> str | None:
    """The field, for `field IS NOT NULL`."""
    is_negated = isinstance(part, exp.Not)
    test = part.this.unnest() if is_negated else part
    if (
        isinstance(test, exp.Is)
        and is_negated != bool(test.args.get("negate"))
        and isinstance(test.expression, exp.Null)
    ):
        return test.this.name.lower() if isinstance(test.this, exp.Column) else None
    return None


def on_gaps(parts: Sequence[exp.Expr], table: Table, valued: Collection[str] = ()) -> str:
    """A condition on a table's `gaps`, which is false for the cells in which no event can meet these conditions.

    `valued` are fields that the event must also have.
    """
    strata, needed = {name.lower() for name in table.strata}, set(valued)
    shared = [text_of(bare(part)) for part in parts if fields_in(part) <= strata and not part.find(exp.Query, exp.Rand)]
    for part in parts:
        if isinstance(part, (*_SIGNS, exp.NEQ, exp.Between)) and isinstance(part.this, exp.Column):
            needed.add(part.this.name.lower())
        needed.add(not_null(part) or "")
    has = [
        quoted_name(name)
        for name in table.gaps
        if name.lower().removeprefix("_has_") in needed and name.startswith("_has_")
    ]
    return " AND ".join([f"(_mixed OR {' AND '.join(f'({each})' for each in shared) or 'true'})", *has])
