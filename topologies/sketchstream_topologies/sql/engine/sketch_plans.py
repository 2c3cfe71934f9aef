"""Recognises the estimations that sketches could answer: plain aggregates of fields, by time and by plain fields."""

from collections.abc import Callable

from sqlglot import exp

from sketchstream_topologies.sql.engine.aggregates import Estimation
from sketchstream_topologies.sql.engine.conditions import bare, conjuncts, equal_values, not_null
from sketchstream_topologies.sql.engine.database import Session, text_of
from sketchstream_topologies.sql.engine.mysql_spellings import unix_timestamp_of
from sketchstream_topologies.sql.messages import POINT, TIME, Aggregate, SketchPlan, TableSchema
from sketchstream_topologies.times.lengths import DAY

_UNITS = {"MINUTE": "1m", "HOUR": "1h", "DAY": "1d", "WEEK": "week", "MONTH": "month"}


def sketch_plan(
    session: Session,
    estimation: Estimation,
    schema: TableSchema,
    ranges: Callable[[list[exp.Expr]], tuple[int, int, list[exp.Expr]]],
) -> SketchPlan | None:
    """`ranges` is `time_range`, which may have been asked the same already."""
    if not estimation.is_on_table or not estimation.calls:
        return None
    names = {name.lower(): name for name, _ in schema.types if name != TIME}
    aggregates = []
    for call in estimation.calls:
        is_plain = call.argument is None or (isinstance(call.argument, exp.Column) and call.argument.name in names)
        if call.condition or not is_plain:
            return None
        function = "distinct" if call.function == "entities" else call.function
        aggregates.append(Aggregate(function, names[call.argument.name] if call.argument else None, call.q))

    fields = [
        names[key.name] for key in estimation.keys if isinstance(key, exp.Column) and key.name in names.keys() - {POINT}
    ]
    times = [key for key in estimation.keys if not (isinstance(key, exp.Column) and names.get(key.name) in fields)]
    periods = [_epoch_period(key) or _period(session, key) for key in times]
    start, end, others = ranges(list(map(bare, conjuncts(estimation.source.args.get("where")))))
    where, present = dict[str, frozenset[str]](), set[str]()
    for part in others:
        if (equal := equal_values(part)) and equal[0] in names:
            where[names[equal[0]]] = where.get(names[equal[0]], equal[1]) & equal[1]
        elif (name := not_null(part)) in names:
            present.add(names[name])
        else:
            return None
    if len(periods) > 1 or None in periods:
        return None

    top, selection = None, estimation.selection
    if (
        selection
        and selection.descending
        and len(aggregates) == 1
        and isinstance(estimation.formulas[selection.estimate], exp.Column)
    ):
        ranked = [key for place, key in enumerate(estimation.keys) if place not in selection.within]
        if len(ranked) == 1 and isinstance(ranked[0], exp.Column) and (last := names.get(ranked[0].name)) in fields:
            top, fields = selection.k, [*(name for name in fields if name != last), last]
    period = periods[0] if periods else None
    zone = "UTC" if times and _epoch_period(times[0]) else session.zone
    return SketchPlan(
        schema.stream, start, end, period, zone, tuple(fields), where, frozenset(present), tuple(aggregates), top
    )


def _epoch_period(key: exp.Expr) -> str | None:
    """The length n, for `UNIX_TIMESTAMP(ts) DIV n * n`, which is how Grafana groups by time."""
    if not isinstance(key := key.unnest(), exp.Mul):
        return None
    ratio, length = key.this.unnest(), key.expression
    if not (isinstance(ratio, exp.IntDiv) and ratio.expression == length and length.is_int):
        return None
    time, seconds = unix_timestamp_of(ratio.this), int(length.to_py())
    is_period = isinstance(time, exp.Column) and time.name == TIME and seconds > 0 and not DAY % (1000 * seconds)
    return f"{seconds}s" if is_period else None


def _period(session: Session, key: exp.Expr) -> str | None:
    """The length of the periods of the local clock that a key stands for, if it does."""
    if isinstance(key, exp.Column):
        return POINT if key.name == POINT else None
    time = key.expression if isinstance(key, exp.DateBin) else key.this
    if isinstance(key, exp.Cast) and key.to.is_type("DATE") and not isinstance(time, exp.Column):
        return period if (period := _period(session, time)) in ("1d", "week", "month") else None
    if not isinstance(time, exp.Column) or time.name != TIME:
        return None
    if isinstance(key, exp.TimestampTrunc | exp.DateTrunc):
        return _UNITS.get(key.text("unit").upper())
    if (
        isinstance(key, exp.DateBin)
        and session.zone == "UTC"
        and len(list(key.iter_expressions())) == 2
        and not key.this.find(exp.Column)
    ):
        [(length,)] = session.execute(f"SELECT epoch_ms(({text_of(key.this)})::INTERVAL)").fetchall()
        return f"{length // 1000}s" if length and length > 0 and not length % 1000 and not DAY % length else None
    return "1d" if isinstance(key, exp.Date) or (isinstance(key, exp.Cast) and key.to.is_type("DATE")) else None
