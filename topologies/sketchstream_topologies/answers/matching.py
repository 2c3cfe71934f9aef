"""Matches a request with the sketch that can answer it, or says what can be asked instead."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from msgspec import structs

from sketchstream_topologies.adhoc.asks import EXAMPLES
from sketchstream_topologies.adhoc.matching import has_rows, line_to_add, needs_rows, row_ask, row_question
from sketchstream_topologies.adhoc.sql_requests import sql_question
from sketchstream_topologies.answers.catalogue import ASK_MEMBERS, ASK_NAMES, catalogue, menu
from sketchstream_topologies.definition.names import listed
from sketchstream_topologies.definition.topology import Rollup, SketchConfig, Topology
from sketchstream_topologies.errors import RequestError, choices, quoted
from sketchstream_topologies.kinds.kind import asks_of
from sketchstream_topologies.query.ask import Ask, With, WithMembers
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.ranges import Period
from sketchstream_topologies.query.request import Request, bad_request, own_members, split_request
from sketchstream_topologies.sql.messages import NO_ROWS
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.times.grid import Grid
from sketchstream_topologies.times.lengths import SECOND
from sketchstream_topologies.validation import ValidationError


def parse_question(data: Any, topologies: Mapping[str, Topology], *, allows_rows: bool = True) -> Question:
    """Checks a decoded request and returns its question, or raises RequestError. The worker and `scan` call it.

    The question can read only these streams, and no message names another. Without `allows_rows` it shows no events.
    """
    try:
        if isinstance(data, dict) and data.get("sql") is not None:
            return sql_question(data, topologies, allows_rows=allows_rows)
        if isinstance(data, dict) and not {"stream", "ask"} <= data.keys():
            _explain_missing(data, topologies)
        request, given = split_request(data, ASK_MEMBERS)
        topology = topologies.get(request.stream)
        if topology is None:
            problem = f"there is no stream {quoted(request.stream)}. {choices(request.stream, topologies)}"
            raise RequestError("unknown_stream", f"{problem} For one of your own, give the worker its --topology.")
        request.wait  # noqa: B018 - refuses a bad timeout
        if request.ask == EXAMPLES.name and not allows_rows:
            raise RequestError("forbidden", NO_ROWS)
        if needs_rows(request) and request.ask in ASK_NAMES:
            return row_question(topology, _with_only_subject(topology, request), given)
        try:
            question = _on_sketches(topology, request, given, topologies)
        except RequestError as refusal:
            return _on_rows_instead(topology, request, given, refusal)
        is_too_fine = any(_is_finer(text, question.rollup.grid) for text in (request.every, request.span) if text)
        can_use_rows = has_rows(topology) and row_ask(topology, request.ask) and request.sketch is None
        return (
            row_question(topology, _with_only_subject(topology, request), given)
            if is_too_fine and can_use_rows
            else question
        )
    except ValidationError as error:
        raise bad_request(error) from None


def _with_only_subject(topology: Topology, request: Request) -> Request:
    """`of` may be left out where the sketches have one subject for the ask, on rows too."""
    subjects = {config.subject for config in catalogue(topology).get(request.ask, ())}
    is_implied = (
        request.of is None
        and len(subjects) == 1
        and all(ask.name != request.ask for ask in stream_type_of(topology).asks)
    )
    return structs.replace(request, of=subjects.pop()) if is_implied else request


def _is_finer(text: str, grid: Grid) -> bool:
    """Whether a period is a length that is not whole panes."""
    try:
        period = Period.parse(text, Grid(SECOND, grid.zone))
    except ValueError:
        return False
    return bool(period.length % grid.length)


def _on_rows_instead(topology: Topology, request: Request, given: dict[str, Any], refusal: RequestError) -> Question:
    """For a request that no sketch answers. If it names no real fields, the sketches' refusal says best what to ask."""
    if request.sketch is not None or not row_ask(topology, request.ask) or refusal.code == "unknown_stream":
        raise refusal
    try:
        question = row_question(topology, _with_only_subject(topology, request), given)
    except RequestError as error:
        raise error if has_rows(topology) and error.code == refusal.code == "not_grouped" else refusal from None
    except ValidationError as error:
        raise error if has_rows(topology) and error.key not in ("of", "measure") else refusal from None
    if not has_rows(topology):
        raise RequestError(refusal.code, f"{refusal} A sample of rows would answer it. {line_to_add(request)}")
    return question


def _on_sketches(
    topology: Topology, request: Request, given: dict[str, Any], topologies: Mapping[str, Topology]
) -> Question:
    ask, rollup, sketches = _choose(topology, request)
    # Only `frequency` combines several sketches, and `scan` builds every one that is named here.
    sketches = sketches if ask.name == "frequency" else sketches[:1]
    question = Question(topology, request, ask, own_members(given, ask.name, ask.members), rollup, sketches)
    members = question.members
    return _with_partner(question, members.other, topologies) if isinstance(members, WithMembers) else question


def _with_partner(question: Question, given: With, topologies: Mapping[str, Topology]) -> Question:
    """The question with its `with` as a partner.

    What `with` leaves out is as in the request. Both sides get sketches that were made alike.
    """
    request, stream = question.request, given.stream or question.request.stream
    if stream not in topologies:
        problem = f"with.stream: there is no stream {quoted(stream)} here, and `scan` reads only one."
        raise RequestError("unknown_stream", f"{problem} {choices(stream, topologies)}")
    same = stream == request.stream
    changes: dict[str, Any] = {"stream": stream, "where": given.where, "by": None}
    if not same or (given.of, given.sketch, given.measure) != (None, None, None):
        of = given.of or (None if given.sketch else question.config.subject)
        changes |= {"of": of, "sketch": given.sketch, "measure": given.measure}
    if given.has_own_range:
        until = request.until if given.until is None else given.until
        changes |= {"window": given.window, "start": given.start, "until": until}
    theirs = structs.replace(request, **changes)
    # A group's sketch may be smaller than the total's, so within a stream both sides read groups if either does.
    shared = (*(request.where or ()), _one(request.by), *(given.where or ())) if same else ()
    mine = _choose(question.topology, request, *shared)[2]
    ask, _, candidates = _choose(topologies[stream], theirs, *shared)
    for own, other in product(mine, candidates):
        if own[1].empty.like.parameters == other[1].empty.like.parameters:
            partner = Question(topologies[stream], theirs, ask, question.members, other[0], (other,))
            return replace(question, rollup=own[0], sketches=(own,), partner=partner)
    first, second = (f"{config.name} is {config.empty.like!r}" for _, config in (mine[0], candidates[0]))
    raise ValidationError("with", f"{first} and {second}; give both the same parameters in the topology")


def _explain_missing(data: dict[str, Any], topologies: Mapping[str, Topology]) -> None:
    split_request({"stream": "", "ask": ""} | data, ASK_MEMBERS)
    if "stream" not in data:
        raise ValidationError("stream", f"this is required. {choices('', topologies)}")
    topology = topologies.get(data["stream"])
    raise ValidationError("ask", f"this is required. {menu(topology) if topology else choices('', ASK_NAMES)}")


def _one(by: str | list[str] | None) -> str | None:
    assert not isinstance(by, list), "a list is answered from rows"
    return by


def grouping(topology: Topology, *named: str | None) -> str | None:
    """The one field that `where` and `by` are about, if any."""
    fields = list(dict.fromkeys(name for name in named if name is not None))
    grouped = list(dict.fromkeys(rollup.group for rollup in topology.rollups if rollup.group))
    for name in fields:
        if name not in grouped:
            advice = choices(name, grouped) if grouped else "Add a [groups] table to its topology."
            raise RequestError("not_grouped", f"{topology.stream} is not grouped by {quoted(name)}. {advice}")
    if len(fields) > 1:
        raise RequestError(
            "not_grouped",
            f"a question can use one grouping, and this has {' and '.join(fields)}. "
            "Ask about one, or group by a derived field that joins them.",
        )
    return fields[0] if fields else None


def _choose(
    topology: Topology, request: Request, *also_grouped: str | None
) -> tuple[Ask, Rollup, tuple[tuple[Rollup, SketchConfig], ...]]:
    group = grouping(topology, *(request.where or ()), _one(request.by), *also_grouped)
    if request.of is None and request.sketch is None and request.measure is None:
        for ask in stream_type_of(topology).asks:
            if ask.name == request.ask:
                return ask, next(rollup for rollup in topology.rollups if rollup.group == group), ()

    matching = _matching(topology, request)
    sketches = tuple(
        (rollup, rollup.sketches[config.name])
        for config in matching
        for rollup in topology.rollups
        if rollup.group == group and config.name in rollup.sketches
    )
    if not sketches:
        raise RequestError("not_grouped", _why_not_grouped(topology, request, matching[0], group))
    rollup, config = sketches[0]
    return next(ask for ask in asks_of(config) if ask.name == request.ask), rollup, sketches


def _why_not_grouped(topology: Topology, request: Request, wanted: SketchConfig, group: str | None) -> str:
    grouped = catalogue(topology, group).get(request.ask, [])
    asked = f"{request.ask} of {wanted.subject}" if wanted.of else request.ask
    if measures := [config.measure for config in grouped if config.subject == wanted.subject and not request.sketch]:
        return f"{asked} is kept by {group} only with another `measure`. {choices('', list(dict.fromkeys(measures)))}"
    return f"{asked} is kept only for the whole stream. {menu(topology, group)}"


def _matching(topology: Topology, request: Request) -> list[SketchConfig]:
    sketches = catalogue(topology).get(request.ask)
    if sketches is None:
        problem = f"{request.ask} needs a sketch that this topology does not keep."
        if request.ask not in ASK_NAMES:
            problem = f"there is no ask {quoted(request.ask)}. {choices(request.ask, ASK_NAMES).split('Choose')[0]}"
        raise RequestError("bad_request", f"{problem.strip()} {menu(topology)}")
    if request.sketch is not None:
        names = [config.name for config in sketches]
        if request.sketch not in names:
            problem = f"no sketch {quoted(request.sketch)} answers {request.ask}. {choices(request.sketch, names)}"
            raise RequestError("unknown_field", problem)
        sketches = [config for config in sketches if config.name == request.sketch]

    subjects = list(dict.fromkeys(config.subject for config in sketches))
    subject = ",".join(listed(request.of or []))
    if request.of is None and len(subjects) == 1:
        subject = subjects[0]
    if subject not in subjects:
        if not subjects:
            raise RequestError("bad_request", f"{request.ask} is of the whole stream; leave out `of` and `measure`")
        if request.of is None:
            raise RequestError("bad_request", f"{request.ask} needs `of`. {choices('', subjects)}")
        raise RequestError(
            "unknown_field", f"there is no {request.ask} of {quoted(subject)}. {choices(subject, subjects)}"
        )
    sketches = [config for config in sketches if config.subject == subject]

    measures = list(dict.fromkeys(config.measure for config in sketches))
    measure = request.measure or ("events" if "events" in measures else measures[0])
    if measure not in measures:
        problem = f"{request.ask} of {subject} is not measured by {quoted(measure)}. {choices(measure, measures)}"
        raise RequestError("unknown_field", problem)
    return [config for config in sketches if config.measure == measure]
