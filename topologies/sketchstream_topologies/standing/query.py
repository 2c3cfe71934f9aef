"""Reads and checks a topology's standing queries, for loading and for the worker that publishes them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sketchstream_topologies.answers.answering import answer, is_on_rows
from sketchstream_topologies.answers.matching import parse_question
from sketchstream_topologies.definition.grammar import QueryTable
from sketchstream_topologies.definition.names import check_name
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.query.ask import Result
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.ranges import Period
from sketchstream_topologies.query.second_range import ranges_read
from sketchstream_topologies.reading.spans import Caches
from sketchstream_topologies.reading.stores import MemoryStore
from sketchstream_topologies.sql.engines import close_idle_engines
from sketchstream_topologies.stream_types import stream_reader
from sketchstream_topologies.times.lengths import DAY, HOUR, format_length, parse_length
from sketchstream_topologies.validation import ValidationError, at, checked, names_of

_NOT_FOR_STANDING = ("stream", "window", "from", "until", "fresh", "timeout", "id", "reply_to")
# Any time will do for trying a query out on no data.
_TRIAL_END = 20_000 * DAY


@dataclass(frozen=True)
class StandingQuery:
    """A question that the worker answers for every window, with its timing and its alert thresholds.

    A window ends with each period of `every`, and covers the `span` before that, or else the period.
    """

    name: str
    question: Question
    request: Mapping[str, Any]
    every: Period
    span: Period | None
    grace: int
    # How often an open window is published, if at all.
    updates: int | None
    alert_above: float | None
    alert_below: float | None

    @property
    def horizon(self) -> int:
        """How long after its end a window is still revised: as long as panes that fit it are kept."""
        lengths = [DAY if period.name else period.length for period in (self.every, self.span) if period]
        tiers = self.question.rollup.tiers
        horizon = max(tier.keep for tier in tiers if not any(length % tier.grid.length for length in lengths))
        if not (is_on_rows(self.question) and (samples := self.question.topology.samples)):
            return horizon
        # Coarser panes answer too, but less closely, and a revision should not be worse than what it replaces.
        kept = [tier for rollup, _ in samples for tier in rollup.tiers]
        fitting = [tier.keep for tier in kept if not any(length % tier.grid.length for length in lengths)]
        reach = (self.span or self.every).length + parse_length(self.question.request.compare or "0s", zero=True)
        return min(horizon, max(tier.keep for tier in kept), max(*fitting, 2 * (reach + self.grace), HOUR))

    def period_start(self, instant: int) -> int:
        return self.every.floor(instant, self.question.rollup.grid)

    def window(self, period_start: int) -> tuple[int, int]:
        end = self.every.after(period_start)
        return self.span.before(end) if self.span else period_start, end

    def ranges_read(self, start: int, end: int) -> list[tuple[int, int]]:
        """The ranges whose events decide a window's result. Every window has as many."""
        return ranges_read(self.question.over(start, end), start, end)

    def with_alert(self, result: Result, *, final: bool, is_group: bool = False) -> Result:
        """Adds `firing`, also to each item. An open window is still filling up, so it is never too low."""
        if self.alert_above is None and self.alert_below is None:
            return result
        if "rows" in result:
            values = [row[result["columns"].index("value")] for row in result["rows"]]
            numbers = [{"value": value} for value in values if isinstance(value, int | float)]
            return result | {"firing": any(self.with_alert(each, final=final)["firing"] for each in numbers)}
        if is_group and final and self.alert_below is not None and not result["events"] and result.get("value") is None:
            # A silent group has no mean or top keys to be too low.
            return result | {"firing": True}
        if "items" in result:
            are_groups = bool(self.question.request.by) and not is_group
            items = [self.with_alert(item, final=final, is_group=are_groups) for item in result["items"]]
            return result | {"items": items, "firing": any(item["firing"] for item in items)}
        value = result.get("value")
        too_high = value is not None and self.alert_above is not None and value > self.alert_above
        too_low = value is not None and self.alert_below is not None and value < self.alert_below and final
        return result | {"firing": too_high or too_low}


def standing_queries(topology: Topology, topologies: Mapping[str, Topology]) -> list[StandingQuery]:
    found = []
    for name, entry in topology.queries.items():
        with at(f"queries.{name}"):
            try:
                found.append(_query(check_name(name), entry, topology, topologies))
            except RequestError as error:
                raise ValueError(str(error)) from None
    # An agent reads the topology too, and has no further use for one.
    close_idle_engines()
    return found


def _query(name: str, entry: Any, topology: Topology, topologies: Mapping[str, Topology]) -> StandingQuery:
    table = checked(entry, QueryTable)
    for key in entry.keys() & _NOT_FOR_STANDING:
        raise ValidationError(key, "a standing query has no use for this; its windows are set by `every` and `span`")
    request = {key: value for key, value in entry.items() if key not in names_of(QueryTable)}
    request["stream"] = topology.stream
    question = parse_question(request, {topology.stream: topology} if "sql" in request else topologies)
    if question.ask.name == "retention":
        raise ValidationError("ask", "retention has periods of its own; send it as a request instead")
    if not question.ask.can_stand:
        problem = f"{question.ask.name} is about the time to come, and a standing query about windows that have passed"
        raise ValidationError("ask", f"{problem}; take it out, and send it as a request instead")
    nothing = stream_reader(topology, MemoryStore([]), Caches.within(0)).open([], _TRIAL_END, None)
    trial = answer(question.over(_TRIAL_END - HOUR, _TRIAL_END), nothing)
    if "series" in trial:
        raise ValidationError("ask", "this answers with a series, and a standing query has one result for each window")
    has_alert = (table.alert_above, table.alert_below) != (None, None)
    if has_alert and "columns" in trial and "value" not in trial["columns"]:
        raise ValidationError("sql", "an alert is on the column named value; name one so, with AS value")
    if has_alert and (not trial.keys() & {"value", "items", "columns"} or question.ask.name == "examples"):
        raise ValueError(f"{question.ask.name} has no value to hold against a threshold")

    grid = question.rollup.grid
    with at("every"):
        every = Period.parse(table.every or format_length(grid.length), grid)
        if not every.name and DAY % every.length:
            raise ValueError("windows keep to the clock, so use a length that divides a day, or week or month")
    with at("span"):
        span = Period.parse(table.span, grid) if table.span else None
    with at("grace"):
        grace = parse_length(table.grace, zero=True)
    with at("updates"):
        updates = None if table.updates is False else parse_length(str(table.updates))
    with at("remember_groups"):
        if table.alert_below is not None and question.request.by:
            usual = max(DAY, 3 * every.length) + (span or every).length
            remembered = (
                parse_length(table.remember_groups) + (span or every).length if table.remember_groups else usual
            )
            question = replace(question, silent_for=remembered)
        elif table.remember_groups is not None:
            raise ValueError("this says how long a silent group fires, so it needs `by` and `alert_below`")
    query = StandingQuery(name, question, request, every, span, grace, updates, table.alert_above, table.alert_below)
    compare = parse_length(question.request.compare) if question.request.compare else 0
    if (span or every).length + compare + grace >= query.horizon:
        raise ValidationError(
            "compare" if compare else "span" if span else "every",
            f"the panes that fit these windows are kept for {format_length(query.horizon)}, so a window's start would "
            "expire before it is final; use whole panes of a coarser tier in `every` and `span`, or raise `keep`",
        )
    return query
