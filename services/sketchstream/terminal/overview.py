"""The overview that `scan` prints when it is given no request: what to ask, and the answers on one screen."""

from collections.abc import Sequence
from typing import Any

from rich import box
from rich.table import Table

from sketchstream.terminal.answers import Answer, print_answer
from sketchstream.terminal.text import console, literal, number
from sketchstream_topologies.answers.catalogue import catalogue
from sketchstream_topologies.definition.topology import Topology

_TOP = 5
_OF_FIELDS: tuple[tuple[str, dict[str, Any]], ...] = (
    ("distinct", {}),
    ("sum", {}),
    ("mean", {}),
    ("min", {}),
    ("quantile", {"q": 0.5}),
    ("quantile", {"q": 0.99}),
    ("max", {}),
    ("top", {"k": _TOP}),
)


def overview_requests(topology: Topology) -> list[dict[str, Any]]:
    configs_by_ask = catalogue(topology)
    requests: list[dict[str, Any]] = [{"ask": "count"}, {"ask": "load"}]
    for ask, members in _OF_FIELDS:
        for subject, measure in dict.fromkeys(
            (config.subject, config.measure) for config in configs_by_ask.get(ask, ())
        ):
            measured = {} if measure == "events" else {"measure": measure}
            requests.append({"ask": ask, "of": subject, **measured, **members})
    groups = dict.fromkeys(rollup.group for rollup in topology.rollups if rollup.group)
    return requests + [{"ask": "count", "by": group} for group in groups]


def with_values(answers: Sequence[tuple[Answer, Answer]]) -> list[tuple[Answer, Answer]]:
    """Leaves out the answers that only say that a field had no values."""
    empty = {
        request["of"]
        for request, answer in answers
        if (request["ask"], answer.get("value", "")) in (("distinct", 0), ("mean", None))
    }
    return [
        (request, answer)
        for request, answer in answers
        if request.get("of") not in empty
        and ("items" not in answer or any(item["key"] != "(none)" for item in answer["items"]))
    ]


def print_overview(answers: Sequence[tuple[Answer, Answer]]) -> None:
    """Prints the overview's answers. Single values share a table, and each ranking has its own."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("")
    for heading in ("value", "lower", "upper"):
        table.add_column(heading, justify="right")
    singles = [(request, answer) for request, answer in answers if "value" in answer]
    subjects = list(dict.fromkeys(request.get("of") for request, _ in singles))
    for request, answer in sorted(singles, key=lambda pair: subjects.index(pair[0].get("of"))):
        bounds = ["exact", ""] if answer["exact"] else [number(answer["lower"]), number(answer["upper"])]
        table.add_row(literal(_label(request, answer)), number(answer["value"]), *bounds)
    request, count = answers[0]
    terminal = console()
    terminal.print(literal(f"{request['stream']}: {count.get('from')} to {count.get('until')}", "bold"), table)
    for message in dict.fromkeys(warning["message"] for _, answer in singles for warning in answer["warnings"]):
        terminal.print(literal(f"Warning: {message}", "yellow"))
    terminal.print()
    for request, answer in answers:
        if "value" not in answer:
            shortened = {**answer, "items": answer["items"][:_TOP]} if answer["ok"] else answer
            groups = len(answer.get("items", ()))
            by = {"by": f"{request['by']} ({_TOP} of {groups:,})"} if "by" in request and groups > _TOP else {}
            print_answer({**request, **by}, shortened, as_json=False)


def _label(request: Answer, answer: Answer) -> str:
    ask: str = {0.5: "median", 0.99: "99th percentile"}.get(request.get("q", 0)) or request["ask"]
    return (
        ask + (f" of {request['of']}" if "of" in request else "") + (f" ({answer['unit']})" if "unit" in answer else "")
    )
