"""A request that no sketch was declared for, as statements for the planner, and their rows as an answer's members.

An ask in `asks` or `journeys` gives a result for each point and group. `RowQuery` makes the answer from those, with
`every`, `span`, `compare` and `by`, in the form that the sketches' answers have.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from sketchcore.samples.margins import estimated_count
from sketchstream_topologies.adhoc.sources import Sources
from sketchstream_topologies.adhoc.tables import Range, schema_of
from sketchstream_topologies.decoding.values import KeyRule, as_number
from sketchstream_topologies.definition.names import listed
from sketchstream_topologies.errors import RequestError, quoted
from sketchstream_topologies.query.ask import Ask, Result, beside
from sketchstream_topologies.query.completeness import Warnings
from sketchstream_topologies.query.history import LASTING
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.ranges import Period, asked_range, points, shifted
from sketchstream_topologies.query.rendering import MAX_RESULTS
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.sql.messages import POINT, Output, Statement
from sketchstream_topologies.state.sketch_inputs import NO_GROUP, spelled, unspelled
from sketchstream_topologies.times.grid import BEGINNING, Grid
from sketchstream_topologies.times.instants import format_instant
from sketchstream_topologies.times.lengths import SECOND, parse_length
from sketchstream_topologies.validation import ValidationError, at

Group: TypeAlias = tuple[Any, ...]
# A point's number and a group.
Place: TypeAlias = tuple[int, Group]
_NAMES_THE_TIME = re.compile(r"now|today|ago|current_|localtime|transaction_|unix_timestamp\s*\(\s*\)", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class RowAsk(Ask):
    """An ask as it is answered from rows. `of_rows` gives a function from a point and a group to their result.

    `takes` is what its `of` must be. With `own_periods`, `every` is the ask's own, and makes no series.
    """

    answer: Callable[..., Result] = dict
    of_rows: Callable[["RowQuery"], Callable[[Place], Result]]
    takes: Literal["key", "number", "any", "optional", "nothing"] = "nothing"
    has_measure: bool = False
    own_periods: bool = False


def name_in_sql(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def value_in_sql(value: str | float) -> str:
    if not isinstance(value, str):
        return f"{value!r}::DOUBLE"
    return " || chr(0) || ".join("'" + part.replace("'", "''") + "'" for part in value.split("\0"))


def statement_time(texts: Iterable[str], now: int) -> int:
    """The time for `now()`. A statement that has no use for it is the same each time, so it is prepared only once."""
    return now if any(map(_NAMES_THE_TIME.search, texts)) else 0


class RowQuery:
    """One request on rows. Its points are the ranges of its results, followed by those that they are compared with."""

    def __init__(self, question: Question, session: ReadSession, warnings: Warnings) -> None:
        self.question, self.members, self.topology, self.warn = (
            question,
            question.members,
            question.topology,
            warnings.warn,
        )
        self._session, self._warnings, request = session, warnings, question.request
        self.snapshot, self.by = session.snapshot, listed(request.by or [])
        self.of = listed(request.of)[0] if request.of else ""
        self.table = name_in_sql(self.topology.stream)
        self.range, self.ranges = self._ranges()
        with at("compare"):
            length = parse_length(request.compare) if request.compare else 0
        earlier = [
            (shifted(start, length, self.topology.zone), shifted(end, length, self.topology.zone))
            for start, end in self.ranges
            if length
        ]
        self.conditions = [request.filter] if request.filter is not None else []
        self.where = f"{'$1' if self.conditions else 'true'} AND {self.all_of(request.where or {})}"
        self.read([*self.ranges, *earlier])
        self._groups: dict[Group, None] = {}
        self._events: dict[Place, Result] | None = None
        self._is_exact = True

    def read(self, ranges: Sequence[Range]) -> None:
        """Makes these the points. An ask that reads other ranges than those asked calls it first."""
        self.sources = Sources({self.topology.stream: self._session}, self._warnings, points=ranges or [self.range])
        self.keys = [POINT] * (len(ranges) > 1) + list(map(name_in_sql, self.by))

    def _ranges(self) -> tuple[Range, list[Range]]:
        request, snapshot, grid = self.question.request, self.snapshot, Grid(SECOND, self.topology.zone)
        start, end = asked_range(request, snapshot)
        if start == BEGINNING:
            # All time runs from the first event to the last, in whole panes as for a sketch.
            panes = self.topology.totals.grid
            start, end = min(panes.floor(snapshot.first_event), end), min(end, snapshot.latest)
            start = min(start, end)
        if request.every is None:
            if request.span is not None:
                raise ValidationError("span", "this needs `every`; for one answer over a length of time use `window`")
            return (start, end), [(start, end)]
        with at("every"):
            every = Period.parse(request.every, grid)
        with at("span"):
            span = None if request.span in (None, request.every) else Period.parse(request.span or "", grid)
        if request.start is None and request.window in (None, "all") and start < end:
            start = every.floor(start, grid)
            if (request.until or snapshot.default_until) == "latest":
                end = every.after(points(start, end, every, None, grid)[-1][0])
        return (start, end), points(start, end, every, span, grid) if start < end else []

    def value_of(self, field: str, value: object) -> str | float | None:
        """A value from a request, cleaned as the events' are. None stands for the events that have none."""
        rule = self.topology.rule(field)
        if isinstance(rule, KeyRule):
            return unspelled(value) if isinstance(value, str) and value != unspelled(value) else rule.label(value) or ""
        if value == NO_GROUP:
            return None
        if not math.isfinite(number := as_number(value)):
            problem = f"{field} is a number, and {quoted(value)} is not one"
            raise ValidationError("where", f"{problem}. For a comparison use `filter`, such as {field} >= 500")
        return number

    def is_among(self, field: str, values: Sequence[str | float | None]) -> str:
        known = ", ".join(value_in_sql(value) for value in values if value is not None)
        tests = [f"{name_in_sql(field)} IN ({known})"] * bool(known) + [f"{name_in_sql(field)} IS NULL"] * (
            None in values
        )
        return f"({' OR '.join(tests) or 'false'})"

    def all_of(self, where: Mapping[str, object]) -> str:
        """A request's `where` as a condition."""
        lists = {field: given if isinstance(given, list) else [given] for field, given in where.items()}
        tests = [
            self.is_among(field, [self.value_of(field, value) for value in values]) for field, values in lists.items()
        ]
        return " AND ".join(tests) or "true"

    def condition(self, text: str) -> str:
        """What stands in a statement for a condition of the user's, which the engine checks on its own."""
        self.conditions.append(text)
        return f"${len(self.conditions)}"

    def grouped(
        self, columns: Sequence[str], *, source: str = "", where: str = "true", keys: Sequence[str] = (), rest: str = ""
    ) -> str:
        """A SELECT of some aggregates for each point and group, and for each value of any further `keys`."""
        every_key = [*self.keys, *keys]
        source = source or f"{self.table} WHERE {self.where} AND {where}"
        grouping = f"GROUP BY {', '.join(every_key)}" if every_key else ""
        return f"SELECT {', '.join([*every_key, *columns])} FROM {source} {grouping} {rest}"

    def run(
        self, sql: str, *, lists: Sequence[str] = (), counts_groups: bool = True
    ) -> dict[Place, list[list[Result]]]:
        """The rows of a statement that begins with the `keys`, by point and group. Each cell is a value with bounds.

        `lists` are further fields by which it groups.
        """
        output, found = self._run(self.sources, sql, lists), defaultdict(list)
        for row, lower, upper in zip(output.rows, output.lower, output.upper, strict=True):
            size = len(self.keys)
            place = row[0] if size > len(self.by) else 0, tuple(row[size - len(self.by) : size])
            is_sure = output.exact or not self._warnings.by_code.keys() & {*LASTING, "heavy_entities"}
            cells = zip(row[size:], lower[size:], upper[size:], strict=True)
            found[place].append(
                [
                    {
                        "value": value,
                        "lower": low,
                        "upper": high,
                        "exact": output.exact or (is_sure and value is not None and low == high == value),
                    }
                    for value, low, high in cells
                ]
            )
            if counts_groups and place[0] < len(self.ranges):
                self._groups[place[1]] = None
        self.is_exact = output.exact
        self._is_exact &= output.exact or not self.by
        self._warnings.warn_all(each for each in output.warnings.items() if each[0] != "groups_missed" or self.by)
        return found

    def _run(self, sources: Sources, sql: str, lists: Sequence[str]) -> Output:
        schema = schema_of(self.topology)
        # A list of entities is estimated from the events like any other, and is not the entities that were drawn.
        entities = tuple(entity for entity in schema.entities if entity not in (*self.by, *lists))
        schema = schema._replace(types=(*schema.types, (POINT, "BIGINT")), entities=entities)
        now = statement_time(self.conditions, self.snapshot.now)
        return sources.run(Statement(sql, (schema,), now, self.question.confidence, tuple(self.conditions)))

    def nothing(self, place: Place, function: str = "count") -> Result:
        """The result where no row was drawn. That is no proof that there are none."""
        unseen = 0 if self.is_exact else float(self.sources.unseen[place[0]])
        is_exact = self.is_exact or not (unseen or self._warnings.by_code.keys() & {*LASTING, "heavy_entities"})
        if function == "count":
            most = estimated_count(0, 0, 0, unseen + 1, self.question.confidence).upper
            return {"value": 0, "lower": 0, "upper": math.ceil(most), "exact": is_exact}
        value = 0 if function == "sum" else None
        edge = value if not unseen else None
        return {"value": value, "lower": edge, "upper": edge, "exact": is_exact}

    def note_events(self, found: Mapping[Place, Sequence[Sequence[Result]]]) -> None:
        """For a statement whose first column is `count(*)`, which then need not be asked for again."""
        self._events = {place: rows[0][0] for place, rows in found.items()}

    def answer(self) -> Result:
        ask, request = self.question.ask, self.question.request
        assert isinstance(ask, RowAsk)
        result_at = ask.of_rows(self)
        if self._events is None:
            self.note_events(
                self.run(self.grouped(["count(*)"]), counts_groups=not self._groups and ask.takes != "key")
            )
        groups = list({**self._groups, **self._silent_groups()}) if self.by else [()]
        is_series = request.every is not None and not ask.own_periods
        if len(groups) * (len(self.ranges) if is_series else 1) > MAX_RESULTS:
            raise RequestError("too_large", f"groups times points exceed {MAX_RESULTS:,}; add `where` or raise `every`")

        def point(number: int, group: Group) -> Result:
            result = result_at((number, group)) | {"events": self.events_at((number, group))}
            if request.compare and "value" in result:
                before = self._unless_expired(number + len(self.ranges), result_at((number + len(self.ranges), group)))
                result |= beside("before", before) | {"exact": result["exact"] and before["exact"]}
            return self._unless_expired(number, result)

        def of_group(group: Group) -> Result:
            if ask.own_periods:
                return result_at((0, group)) | {
                    "events": sum(self.events_at((number, group)) for number in range(len(self.ranges)))
                }
            if not is_series:
                return point(0, group)
            series = [self.edges(range_) | point(number, group) for number, range_ in enumerate(self.ranges)]
            # Points that slide share their events, so each counts for its part of a step.
            steps = [
                end - earlier
                for (_, end), earlier in zip(
                    self.ranges, [self.range[0], *(end for _, end in self.ranges)], strict=False
                )
            ]
            events = sum(
                each["events"] * step / (end - start)
                for each, step, (start, end) in zip(series, steps, self.ranges, strict=True)
            )
            return {"series": series, "exact": all(each["exact"] for each in series), "events": round(events)}

        covered = self.edges((min(max(self.range[0], self.sources.since), self.range[1]), self.range[1]))
        if not self.by:
            return of_group(()) | covered
        items = [{"key": self._key(group)} | of_group(group) for group in groups]
        items.sort(
            key=lambda item: (item.get("value", 0) is None, -(item.get("value", item["events"]) or 0), str(item["key"]))
        )
        is_exact = self._is_exact and all(item["exact"] for item in items)
        return {"items": items, "exact": is_exact, "events": sum(item["events"] for item in items)} | covered

    def events_at(self, place: Place) -> int:
        return int((self._events or {}).get(place, {"value": 0})["value"])

    def _unless_expired(self, number: int, result: Result) -> Result:
        """A point whose rows have all expired has no value, where 0 would mislead."""
        assert self.sources.points
        is_gone = self.sources.points[number][1] <= self.sources.since and "value" in result
        return result | {"value": None, "lower": None, "upper": None, "exact": False} if is_gone else result

    def _silent_groups(self) -> dict[Group, None]:
        if not self.question.silent_for:
            return {}
        earlier = Sources(
            {self.topology.stream: self._session},
            Warnings(),
            points=[(self.range[1] - self.question.silent_for, self.range[1])],
        )
        keys = ", ".join(map(name_in_sql, self.by))
        output = self._run(earlier, f"SELECT {keys}, count(*) FROM {self.table} WHERE {self.where} GROUP BY {keys}", ())
        return dict.fromkeys(tuple(row[:-1]) for row in output.rows)

    def _key(self, group: Group) -> Any:
        labels = [NO_GROUP if value is None else spelled(value) if isinstance(value, str) else value for value in group]
        return labels if isinstance(self.question.request.by, list) else labels[0]

    @staticmethod
    def edges(range_: Range, prefix: str = "") -> Result:
        return {f"{prefix}from": format_instant(range_[0]), f"{prefix}until": format_instant(range_[1])}
