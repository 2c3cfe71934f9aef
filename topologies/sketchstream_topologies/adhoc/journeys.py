"""The asks about what each entity did, as SQL on its rows: `funnel`, `retention`, `sessions` and `overlap`."""

from typing import Annotated

from msgspec import Meta

from sketchstream_topologies.adhoc.asks import ResultAt
from sketchstream_topologies.adhoc.row_query import Place, RowAsk, RowQuery, name_in_sql
from sketchstream_topologies.adhoc.sources import entity_sample_line
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.query.ask import Members, Result, WithMembers, beside
from sketchstream_topologies.query.ranges import asked_range, shifted
from sketchstream_topologies.query.request import Scope
from sketchstream_topologies.sql.messages import POINT
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import parse_length
from sketchstream_topologies.validation import ValidationError, at

MOST_STEPS, MOST_PERIODS = 16, 400
_FIRST = "first({} ORDER BY ts)"


def _run(query: RowQuery, sql: str) -> tuple[dict[Place, list[list[Result]]], list[Result], Result]:
    """A statement's rows; for each point, a count where there are none; and any other value there."""
    try:
        found = query.run(sql)
    except RequestError as error:
        if error.code != "no_bounds" or any(config.of == (query.of,) for _, config in query.topology.samples):
            raise
        problem = f"{query.question.ask.name} needs all the events of each {query.of}, and they are not kept"
        raise RequestError("no_bounds", f"{problem}. {entity_sample_line(query.of)}") from None
    return (
        found,
        [query.nothing((number, ())) for number in range(len(query.sources.unseen))],
        query.nothing((0, ()), "share"),
    )


def _events(query: RowQuery, *columns: str, where: str = "true") -> str:
    """The entities' events, with the entity as `_who` and the groups as `_by0` and so on."""
    shown = [
        f"{name_in_sql(query.of)} AS _who",
        POINT,
        "ts",
        *(f"{name_in_sql(name)} AS _by{n}" for n, name in enumerate(query.by)),
    ]
    wanted = f"{query.where} AND {name_in_sql(query.of)} IS NOT NULL AND {where}"
    return f"SELECT {', '.join([*shown, *columns])} FROM {query.table} WHERE {wanted}"


def _groups(query: RowQuery, template: str = "{}") -> str:
    """The groups under their fields' names, as a list of columns that ends in a comma."""
    return "".join(f"{template.format(f'_by{n}')} AS {name_in_sql(name)}, " for n, name in enumerate(query.by))


class FunnelMembers(Members, kw_only=True):
    steps: Annotated[list[str], Meta(min_length=1, max_length=MOST_STEPS)]
    within: str | None = None


def _funnel(query: RowQuery) -> ResultAt:
    """From each event of the first step, the earliest next event of each later one goes furthest."""
    with at("within"):
        within = parse_length(query.members.within) if query.members.within else None
    steps = list(map(query.condition, query.members.steps))
    numbers = range(len(steps))
    flags = [f"coalesce({step}, false) AS _s{n}" for n, step in enumerate(steps)]
    # Events at the same time are taken in the order of the steps.
    first, last = (f"CASE {' '.join(f'WHEN _s{n} THEN {n}' for n in each)} END" for each in (numbers, numbers[::-1]))
    ties = ", ".join([first, last, *(f"_s{n}" for n in numbers)])
    order = f"row_number() OVER (PARTITION BY _who, {POINT} ORDER BY ts, {ties})"
    events = _events(query, *flags, where=f"({' OR '.join(steps)})")
    ordered = f"SELECT *, {order} AS _place FROM ({events})"
    joins = "".join(
        f" ASOF LEFT JOIN (SELECT _who, {POINT}, ts, _place FROM _ordered WHERE _s{n}) e{n}"
        f" ON e0._who = e{n}._who AND e0.{POINT} = e{n}.{POINT} AND e{n - 1}._place < e{n}._place"
        for n in numbers[1:]
    )
    in_time = "IS NOT NULL" if within is None else f"<= epoch_ms(e0.ts) + {within}"
    depth = " + ".join(f"coalesce(epoch_ms(e{n}.ts) {in_time}, false)::INT" for n in numbers)
    keys = ", ".join(["e0._who", f"e0.{POINT}", *(f"e0._by{n}" for n in range(len(query.by)))])
    chains = f"(SELECT * FROM _ordered WHERE _s0) e0{joins}"
    reached = f"SELECT e0.{POINT}, {_groups(query, 'e0.{}')}max({depth}) AS _depth FROM {chains} GROUP BY {keys}"
    counts = [f"count(*) FILTER (_depth > {n})" for n in numbers]
    columns = [*counts, *(f"{count} / count(*)" for count in counts)]
    found, zeros, no_share = _run(
        query, f"WITH _ordered AS ({ordered}) {query.grouped(columns, source=f'({reached})')}"
    )

    def cells(place: Place) -> list[Result]:
        return found[place][0] if place in found else [zeros[place[0]]] * len(steps) + [no_share] * len(steps)

    def result(place: Place) -> Result:
        now, items = cells(place), []
        for n in numbers:
            share = now[len(steps) + n]
            share = share | {"lower": 1, "upper": 1} if not n and share["value"] else share
            items.append({"key": n + 1} | _edges(now[n]) | beside("share", share))
            if query.question.request.compare:
                items[-1] |= beside("before", cells((place[0] + len(query.ranges), place[1]))[n])
        return {"items": items, "exact": all(cell["exact"] for cell in now[: len(steps)])}

    return result


def _edges(cell: Result) -> Result:
    return {name: cell[name] for name in ("value", "lower", "upper")}


def _retention(query: RowQuery) -> ResultAt:
    request, periods = query.question.request, query.ranges
    if request.every is None or request.span or request.compare:
        raise ValidationError(
            "every", "retention needs the length of its periods here, such as day, and no `span` or `compare`"
        )
    if len(periods) > MOST_PERIODS:
        raise RequestError(
            "too_large", f"retention has at most {MOST_PERIODS} periods; raise `every`, or shorten the range"
        )
    columns = f"{_groups(query, _FIRST)}min({POINT}) AS _cohort, list(DISTINCT {POINT}) AS _active"
    active = f"SELECT {columns} FROM ({_events(query)}) GROUP BY _who"
    later = f"SELECT *, _cohort AS {POINT}, unnest(range(_cohort, {len(periods)})) AS _period FROM ({active})"
    count = "count(*) FILTER (list_contains(_active, _period))"
    found, _, _ = _run(query, query.grouped([count, f"{count} / count(*)"], source=f"({later})", keys=["_period"]))
    is_exact = query.is_exact

    def result(place: Place) -> Result:
        items = []
        for cohort, period in enumerate(periods):
            if rows := sorted(found.get((cohort, place[1]), ()), key=lambda row: row[0]["value"]):
                series = [query.edges(periods[n["value"]]) | value | beside("share", share) for n, value, share in rows]
                series[0] |= {"share_lower": 1, "share_upper": 1}
                items.append({"key": format_instant(period[0])} | _edges(rows[0][1]) | {"series": series})
        return {"items": items, "exact": is_exact}

    return result


class SessionMembers(Members, kw_only=True):
    gap: str = "30m"


def _sessions(query: RowQuery) -> ResultAt:
    with at("gap"):
        gap = parse_length(query.members.gap)
    over = f"OVER (PARTITION BY _who, {POINT} ORDER BY ts)"
    begins = f"coalesce(epoch_ms(ts) - lag(epoch_ms(ts)) {over} > {gap}, true)"
    pauses = f"SELECT *, {begins}::INT AS _begins FROM ({_events(query)})"
    numbered = f"SELECT *, sum(_begins) {over} AS _session FROM ({pauses})"
    sessions = (
        f"SELECT {POINT}, {_groups(query, _FIRST)}count(*) AS _events,"
        " (epoch_ms(max(ts)) - epoch_ms(min(ts))) / 1000 AS _seconds"
        f" FROM ({numbered}) GROUP BY _who, {POINT}, _session"
    )
    means = {
        "bounce_rate": "count(*) FILTER (_events = 1) / count(*)",
        "events_per_session": "avg(_events)",
        "seconds": "avg(_seconds)",
    }
    found, zeros, no_mean = _run(query, query.grouped(["count(*)", *means.values()], source=f"({sessions})"))

    def result(place: Place) -> Result:
        count, *cells = found[place][0] if place in found else [zeros[place[0]], *[no_mean] * len(means)]
        return count | {
            member: value
            for name, cell in zip(means, cells, strict=True)
            for member, value in beside(name, cell).items()
        }

    return result


def _overlap(query: RowQuery) -> ResultAt:
    """The request's `filter` and `where` choose the first set. The second has the `where` of `with`, or else those."""
    request, other, zone = query.question.request, query.members.other, query.topology.zone
    if (
        request.by
        or request.every
        or request.compare
        or other.stream not in (None, request.stream)
        or other.of not in (None, query.of)
        or other.sketch
        or other.measure
    ):
        raise ValidationError(
            "with", "on rows, overlap is of one field of one stream, with no `by`, `every` or `compare`; ask in SQL"
        )
    with at("with"):
        until = request.until if other.until is None else other.until
        scope = Scope(window=other.window, start=other.start, until=until) if other.has_own_range else request
        start, end = asked_range(scope, query.snapshot) if other.has_own_range else query.range
        start = (
            max(start, min(end, query.topology.totals.grid.floor(query.snapshot.first_event)))
            if start == BEGINNING
            else start
        )
        length = parse_length(other.earlier) if other.earlier else 0
    query.read([query.range, theirs := (shifted(start, length, zone), shifted(end, length, zone))])
    of, where = name_in_sql(query.of), query.where if other.where is None else query.all_of(other.where)
    sides = f"bool_or({POINT} = 0 AND {query.where}) AS _mine, bool_or({POINT} = 1 AND {where}) AS _theirs"
    both, size = "count(*) FILTER (_mine AND _theirs)", "count(*) FILTER (_theirs)"
    sets = f"SELECT {sides} FROM {query.table} WHERE {of} IS NOT NULL GROUP BY {of}"
    [[count, share, total]] = _run(query, f"SELECT 0, {both}, {both} / {size}, {size} FROM ({sets})")[0][0, ()]
    result = count | beside("share", share) | beside("with_distinct", total) | query.edges(theirs, "with_")
    return lambda place: result | {"exact": count["exact"] and total["exact"]}


JOURNEYS = (
    RowAsk("funnel", members=FunnelMembers, of_rows=_funnel, takes="key"),
    RowAsk("retention", of_rows=_retention, takes="key", own_periods=True),
    RowAsk("sessions", members=SessionMembers, of_rows=_sessions, takes="key"),
)
OVERLAP = RowAsk("overlap", members=WithMembers, of_rows=_overlap, takes="key")
