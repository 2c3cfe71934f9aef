"""The asks about events, in SQL: those that sketches answer too, with any filter or grouping, and `examples`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from sketchstream_topologies.adhoc.row_query import Place, RowAsk, RowQuery, name_in_sql, value_in_sql
from sketchstream_topologies.adhoc.tables import schema_of
from sketchstream_topologies.definition.topology import TIME
from sketchstream_topologies.errors import RequestError, choices, quoted
from sketchstream_topologies.kinds.frequency import FrequencyMembers
from sketchstream_topologies.kinds.numbers import QuantileMembers
from sketchstream_topologies.kinds.selectivity import RangeMembers
from sketchstream_topologies.kinds.top import USUAL_PHI, HeavyMembers, TopMembers
from sketchstream_topologies.kinds.trending import scores
from sketchstream_topologies.query.ask import MAX_K, HowMany, Members, Result, beside, plain
from sketchstream_topologies.query.ranges import earlier
from sketchstream_topologies.times.lengths import SECOND
from sketchstream_topologies.validation import ValidationError, at, refuse_unknown

ResultAt: TypeAlias = Callable[[Place], Result]
_SIGNS = {"at_least": ">=", "above": ">", "at_most": "<=", "below": "<"}
_STATISTICS = {"sum": "sum", "mean": "avg", "variance": "var_pop", "stddev": "stddev_pop", "min": "min", "max": "max"}
# `trending` looks for risers among so many of the largest keys.
_TRENDING_AMONG = 500


def _of_aggregate(query: RowQuery, aggregate: str, function: str) -> ResultAt:
    """`function` says what it is of no rows: 0 for a count or a sum, and else nothing."""
    found = query.run(query.grouped(["count(*)", aggregate]))
    query.note_events(found)

    def result(place: Place) -> Result:
        cell = found[place][0][1] if place in found else None
        if cell and cell["value"] is None and function == "sum":
            return cell | (
                {"value": 0, "lower": 0, "upper": 0}
                if cell["exact"] or (cell["upper"] is None and not query.sources.unseen[place[0]])
                else {"value": 0}
            )
        return cell or query.nothing(place, function)

    return result


def _count(query: RowQuery) -> ResultAt:
    return _of_aggregate(query, f"count({name_in_sql(query.of) if query.of else '*'})", "count")


def _load(query: RowQuery) -> ResultAt:
    """Over the part of each point in which the stream was observed."""
    count, snapshot = _count(query), query.snapshot
    last = snapshot.newest_event - snapshot.newest_event % SECOND + SECOND
    until = (
        last
        if snapshot.counted_until is None or query.question.request.until == "latest"
        else max(snapshot.counted_until, min(last, snapshot.now))
    )

    def result(place: Place) -> Result:
        assert query.sources.points
        (start, end), found = query.sources.points[place[0]], count(place)
        length = max(
            min(end, until) - max(start, query.sources.since, snapshot.first_event - snapshot.first_event % SECOND), 0
        )
        rates = {
            name: found[name] and plain(found[name] * SECOND / max(length, SECOND))
            for name in ("value", "lower", "upper")
        }
        return (
            found | rates | {"unit": "events/s"} | ({"seconds": plain(length, SECOND)} if length < end - start else {})
        )

    return result


def _distinct(query: RowQuery) -> ResultAt:
    return _of_aggregate(query, f"count(DISTINCT {name_in_sql(query.of)})", "count")


def _singletons(query: RowQuery) -> ResultAt:
    of = name_in_sql(query.of)
    once = query.grouped([], where=f"{of} IS NOT NULL", keys=[of], rest="HAVING count(*) = 1")
    found = query.run(query.grouped(["count(*)"], source=f"({once})"))
    return with_zeros(query, found)


def with_zeros(query: RowQuery, found: Mapping[Place, list[list[Result]]]) -> ResultAt:
    """For a statement of one count. What an empty place means is settled now, before another statement is run."""
    zeros = [query.nothing((number, ())) for number in range(len(query.sources.unseen))]
    return lambda place: found[place][0][0] if place in found else zeros[place[0]]


def _statistic(function: str, query: RowQuery) -> ResultAt:
    return _of_aggregate(query, f"{function}({name_in_sql(query.of)})", function)


def _quantile(query: RowQuery) -> ResultAt:
    return _of_aggregate(query, f"quantile_disc({name_in_sql(query.of)}, {query.members.q:.15f})", "quantile")


def _range(query: RowQuery) -> ResultAt:
    of, tests = name_in_sql(query.of), []
    for member, sign in _SIGNS.items():
        if isinstance(limit := getattr(query.members, member), dict):
            with at(member):
                refuse_unknown(limit, [query.of], "field")
            limit = limit.get(query.of)
        tests += [] if limit is None else [f"{of} {sign} {value_in_sql(limit)}"]
    inside = f"count({of}) FILTER ({' AND '.join(tests) or 'true'})"
    found = query.run(query.grouped(["count(*)", inside, f"{inside} / count({of})", f"count({of})"]))
    query.note_events(found)

    def result(place: Place) -> Result:
        if place not in found:
            return query.nothing(place) | beside("selectivity", query.nothing(place, "share")) | {"total": 0}
        _, count, share, total = found[place][0]
        return count | beside("selectivity", share) | _total(total) | {"exact": count["exact"] and total["exact"]}

    return result


def _total(total: Result) -> Result:
    return {"total": total["value"] or 0} if total["exact"] else beside("total", total)


def _measure(query: RowQuery, where: str = "") -> tuple[str, str]:
    """The aggregate that a request's `measure` stands for, and what it is of no rows."""
    measure, only = query.question.request.measure or "events", f" FILTER ({where})" if where else ""
    if measure.startswith("distinct:"):
        return f"count(DISTINCT {name_in_sql(measure.removeprefix('distinct:'))}){only}", "count"
    return (f"count(*){only}", "count") if measure == "events" else (f"sum({name_in_sql(measure)}){only}", "sum")


def _frequency(query: RowQuery) -> ResultAt:
    return _of_aggregate(
        query, *_measure(query, query.is_among(query.of, [query.value_of(query.of, query.members.key)]))
    )


def _listing(query: RowQuery, chosen: str) -> ResultAt:
    """The keys that the clause `chosen` keeps. In it, {measure} and {within} stand for a key's measure and its list."""
    of, (measure, function) = name_in_sql(query.of), _measure(query)
    within = f"PARTITION BY {', '.join(query.keys)}" if query.keys else ""
    rest = chosen.replace("{measure}", measure).replace("{within}", within)
    found = query.run(query.grouped([measure], where=f"{of} IS NOT NULL", keys=[of], rest=rest), lists=[query.of])
    is_exact, befores = query.is_exact, {}
    shown = {
        place: [row for row in rows if row[1]["value"]] for place, rows in found.items() if place[0] < len(query.ranges)
    }
    if len(query.sources.points or ()) > len(query.ranges):
        keys = list(dict.fromkeys(key["value"] for rows in shown.values() for key, _ in rows))
        if len(keys) > MAX_K:
            raise RequestError("too_large", f"`compare` looks up {MAX_K:,} keys at most; lower `k`, or raise `every`")
        earlier_rows = query.run(
            query.grouped([measure], where=query.is_among(query.of, keys), keys=[of]),
            lists=[query.of],
            counts_groups=False,
        )
        befores = {
            (place, key["value"]): value
            for place, rows in earlier_rows.items()
            for key, value in rows
            if value["value"] is not None
        }
        is_exact &= query.is_exact
    zeros = [query.nothing((number, ()), function) for number in range(len(query.sources.unseen))]
    is_additive = "DISTINCT" not in measure
    totals = query.run(
        query.grouped(["count(*)", _measure(query, f"{of} IS NOT NULL")[0] if is_additive else "count(*)"])
    )
    query.note_events(totals)

    def result(place: Place) -> Result:
        items = []
        for key, value in sorted(shown.get(place, ()), key=lambda row: (-row[1]["value"], row[0]["value"])):
            items.append({"key": key["value"]} | {name: value[name] for name in ("value", "lower", "upper")})
            if len(zeros) > len(query.ranges):
                before = place[0] + len(query.ranges), place[1]
                items[-1] |= beside("before", befores.get((before, key["value"]), zeros[before[0]]))
        total = totals[place][0][1] if place in totals else zeros[place[0]]
        return {"items": items, **(_total(total) if is_additive else {}), "exact": is_exact}

    return result


def _top(query: RowQuery, k: int | None = None) -> ResultAt:
    rank = f"row_number() OVER ({{within}} ORDER BY {{measure}} DESC, {name_in_sql(query.of)})"
    return _listing(query, f"QUALIFY {rank} <= {k or query.members.k}")


def _heavy(query: RowQuery) -> ResultAt:
    phi, above = query.members.phi, query.members.above
    if above is not None and (phi is not None or above < 0):
        raise ValidationError("above", "give a weight of 0 or more here, or a share in `phi`, and not both")
    limit = f"{phi or USUAL_PHI!r} * sum({{measure}}) OVER ({{within}})" if above is None else value_in_sql(above)
    listing = _listing(query, f"{'QUALIFY' if above is None else 'HAVING'} upper_bound({{measure}}) > {limit}")

    def result(place: Place) -> Result:
        found, missed = listing(place), query.nothing(place)["upper"]
        # In events, whatever the measure: a key with fewer than so many may have no row in the sample.
        events = query.events_at(place)
        share = phi or USUAL_PHI if above is None else above / (found.get("total") or events or 1)
        if not found["exact"] and events and missed > share * events:
            raise RequestError(
                "too_coarse",
                f"the sample cannot promise every key above {share:.2g} of the total here. Ask for a phi above "
                f"{min(missed / events, 1):.2g}, or for `top`, or about a shorter range.",
            )
        return found

    return result


def _trending(query: RowQuery) -> ResultAt:
    request, zone = query.question.request, query.topology.zone
    if request.start is None and request.window in (None, "all") and request.every is None:
        raise ValidationError("window", "all time has no window before it to compare with; give one")
    if not request.compare:
        query.read([*query.ranges, *((earlier(start, end - start, zone), start) for start, end in query.ranges)])
    listing = _top(query, max(query.members.k, _TRENDING_AMONG // len(query.ranges or [0])))

    def result(place: Place) -> Result:
        assert query.sources.points
        before, found = (place[0] + len(query.ranges), place[1]), listing(place)
        events, items = (query.events_at(place), query.events_at(before)), found["items"]
        totals = [listing(each).get("total") or count for each, count in zip((place, before), events, strict=True)]
        if not events[1]:
            query.warn("nothing_before", "The window before has no events, so every key counts as new.")
        unit = sum(totals) / sum(events) if items else 1
        least, most = (
            np.array([item[name] for item in items], np.float64) / unit for name in ("lower", "before_upper")
        )
        rises = zip(scores(least, np.nan_to_num(most), totals[0] / unit, totals[1] / unit).tolist(), items, strict=True)
        ranked = sorted((pair for pair in rises if pair[0] > 0), key=lambda pair: (-pair[0], pair[1]["key"]))
        shown = [item | {"score": round(score, 2)} for score, item in ranked[: query.members.k]]
        is_exact = found["exact"] and len(items) < _TRENDING_AMONG // len(query.ranges)
        return {"items": shown, "exact": is_exact} | query.edges(query.sources.points[before[0]], "before_")

    return result


class ExampleMembers(Members, kw_only=True):
    k: HowMany = 10
    sort: str = "-ts"


def _examples(query: RowQuery) -> ResultAt:
    fields, sort = schema_of(query.topology).starred, query.members.sort
    if query.question.request.compare:
        raise ValidationError("compare", "examples have no value to compare; ask twice, with different `until`")
    if (name := sort.removeprefix("-")) not in fields:
        raise RequestError("unknown_field", f"sort: there is no stored field {quoted(name)}. {choices(name, fields)}")
    order = f"ORDER BY {name_in_sql(name)} {'DESC' if sort.startswith('-') else 'ASC'} NULLS LAST, {TIME} DESC"
    limit = (
        f"QUALIFY row_number() OVER (PARTITION BY {', '.join(query.keys)} {order}) <= {query.members.k} {order}"
        if query.keys
        else f"{order} LIMIT {query.members.k}"
    )
    shown = [*(f"{key} AS _key{place}" for place, key in enumerate(query.keys)), *map(name_in_sql, fields)]
    found = query.run(
        f"SELECT {', '.join(shown)} FROM {query.table} WHERE {query.where} {limit}", lists=list(query.topology.fields)
    )
    is_exact = query.is_exact

    def result(place: Place) -> Result:
        events = (
            {name: cell["value"] for name, cell in zip(fields, row, strict=True) if cell["value"] is not None}
            for row in found.get(place, ())
        )
        return {"items": [{"event": event} for event in events], "exact": is_exact}

    return result


EXAMPLES = RowAsk("examples", members=ExampleMembers, of_rows=_examples)
ASKS = (
    RowAsk("count", of_rows=_count, takes="optional"),
    RowAsk("load", of_rows=_load),
    RowAsk("distinct", of_rows=_distinct, takes="any"),
    RowAsk("singletons", of_rows=_singletons, takes="any"),
    *(RowAsk(name, of_rows=partial(_statistic, function), takes="number") for name, function in _STATISTICS.items()),
    RowAsk("quantile", members=QuantileMembers, of_rows=_quantile, takes="number"),
    RowAsk("range", members=RangeMembers, of_rows=_range, takes="number"),
    RowAsk("frequency", members=FrequencyMembers, of_rows=_frequency, takes="any", has_measure=True),
    RowAsk("top", members=TopMembers, of_rows=_top, takes="any", has_measure=True),
    RowAsk("heavy", members=HeavyMembers, of_rows=_heavy, takes="any", has_measure=True),
    RowAsk("trending", members=TopMembers, of_rows=_trending, takes="any", has_measure=True),
    EXAMPLES,
)
