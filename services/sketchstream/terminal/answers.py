"""Prints an answer as a table with its bounds, for `query` and `scan`."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import click
from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from sketchstream.terminal import spreadsheets
from sketchstream.terminal.charts import chart, sparkline
from sketchstream.terminal.text import literal, number

Answer = Mapping[str, Any]

# Members that the heading and the footer show, and those that only qualify another.
_FRAME = {"ok", "id", "from", "until", "events", "confidence", "exact", "complete", "warnings", "unit", "total"}
_BOUNDS = ("lower", "upper")
_BESIDE_A_TABLE = ("value", *_BOUNDS, "optimal", "left_out", "before_from", "before_until")
_LIMITS = ("at_least", "above", "at_most", "below")
_MOST_POINTS = 100
_WIDEST_CHART = 100
_GAP = 2
_LEAST_KEY_WIDTH = 16


def print_answer(request: Answer, answer: Answer, *, as_json: bool, as_csv: bool = False) -> None:
    """Prints an answer or a failure.

    With `as_json`, one line on stdout. Otherwise a table there, or a failure's message on stderr.
    """
    if as_json:
        click.echo(json.dumps(answer, allow_nan=False))
    elif answer["ok"] and as_csv:
        click.echo(spreadsheets.as_csv(answer), nl=False)
        for warning in answer["warnings"]:
            console(stderr=True).print(literal(f"Warning: {warning['message']}"), soft_wrap=True)
    elif answer["ok"]:
        console().print(rendered(request, answer))
    else:
        console(stderr=True).print(literal(f"Error: {answer['error']['message']}"), soft_wrap=True)


def console(*, stderr: bool = False) -> Console:
    """A rich console for stdout or stderr. Output that goes to a file or a pipe is not squeezed into 80 columns."""
    terminal = Console(stderr=stderr, highlight=False)
    return terminal if terminal.is_terminal else Console(stderr=stderr, highlight=False, width=400)


def rendered(request: Answer, answer: Answer) -> RenderableType:
    parts: list[RenderableType] = [literal(title(request, answer), "bold")]
    if "from" in answer:
        parts.append(literal(f"{answer['from']} to {answer['until']}, {answer['events']:,} events", "dim"))
    rows = list(_flat_rows(answer))
    parts += _charts(answer, request)
    if len(rows) > _MOST_POINTS and all(isinstance(row.get("from"), str) for row in rows):
        end, nearest = (
            ("first", slice(_MOST_POINTS)) if request["ask"] == "forecast" else ("last", slice(-_MOST_POINTS, None))
        )
        parts.append(Text(f"The {end} {_MOST_POINTS} of {len(rows):,} rows. --csv and --json give them all.", "dim"))
        rows = sorted(rows, key=lambda row: row["until"])[nearest]
    if "items" in answer or "series" in answer:
        parts.append(_table(rows, request) if rows else Text("Nothing."))
        if beside := {name: fact for name, fact in answer.items() if name.startswith(_BESIDE_A_TABLE)}:
            parts.append(_facts(beside))
    else:
        parts.append(_facts(answer))
    if answer.get("partitions"):
        parts.append(_table(answer["partitions"], request))
    certainty = "Exact." if answer["exact"] else f"Bounds hold at {100 * answer['confidence']:g}% confidence or more."
    if request["ask"] == "sample" and not answer["exact"]:
        certainty = "Drawn at random."
    elif request["ask"] == "forecast":
        certainty = f"Bounds are {100 * answer['confidence']:g}% prediction intervals, from earlier days' errors."
    elif request["ask"] == "anomalies":
        certainty = "Values are exact means over each episode. Expected is what is usual then."
    parts.append(Text(certainty + ("" if answer["complete"] else " Some events may not be counted."), "dim"))
    if answer.get("events") == 0 and request.get("window") not in (None, "all") and request.get("until") is None:
        parts.append(Text("The window ends now. For a replay of older events, add --until latest.", "dim"))
    parts += [literal(f"Warning: {warning['message']}", "yellow") for warning in answer["warnings"]]
    return Group(*parts, Text())


def _charts(answer: Answer, request: Answer) -> list[RenderableType]:
    """One chart for a series of values, or a line of one for each group."""

    def values(result: Answer) -> list[float | None]:
        return [point["value"] for point in result.get("series", ()) if "value" in point]

    width = min(console().width, _WIDEST_CHART)
    if len(values(answer)) > 1:
        return [chart(values(answer), width)]
    groups = [item for item in answer.get("items", ()) if len(values(item)) > 1]
    table = Table(request.get("by", ""), "", "highest", box=None, pad_edge=False)
    for item in groups:
        highest = max((value for value in values(item) if value is not None), default=None)
        table.add_row(literal(item["key"]), Text(sparkline(values(item), width // 2), "cyan"), number(highest))
    return [table] if groups else []


def title(request: Answer, answer: Answer) -> str:
    words = [f"{request['stream']}: {request['ask']}"]
    if request.get("of"):
        words.append(f"of {request['of'] if isinstance(request['of'], str) else ', '.join(request['of'])}")
    for name in (
        "key",
        "q",
        "phi",
        "order",
        *_LIMITS,
        "measure",
        "sketch",
        "with",
        "where",
        "by",
        "every",
        "span",
        "compare",
    ):
        if (value := request.get(name)) is not None:
            words.append(f"{name} {value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}")
    return " ".join(words) + (f" ({answer['unit']})" if "unit" in answer else "")


def _flat_rows(answer: Answer, outer: Answer | None = None) -> Iterator[dict[str, Any]]:
    """A row for each innermost item or point, led by the group and the time that it lies under."""
    for child in answer.get("items") or answer.get("series") or ():
        place = {name: child[name] for name in ("key", "from", "until") if name in child}
        if "items" in child or "series" in child:
            yield from _flat_rows(
                child, {**(outer or {}), **{"group" if n == "key" else n: v for n, v in place.items()}}
            )
        elif "severity" in child:
            # Episodes have their own times, and units that differ.
            yield {**(outer or {}), **child}
        else:
            yield {**(outer or {}), **place} | {name: value for name, value in child.items() if name not in _FRAME}


def _table(rows: list[dict[str, Any]], request: Answer) -> Table:
    """The rows as a table that fits the terminal.

    Keys wrap. In a narrow terminal, bounds that say nothing go, then the last columns: no number is cut.
    """
    names = list(dict.fromkeys(name for row in rows for name in row))
    headings = {
        "group": request.get("by"),
        "key": (None if "group" in names else request.get("by")) or request.get("of"),
    }
    cells = {name: [_cell(row.get(name), "dim" if name.endswith(_BOUNDS) else "") for row in rows] for name in names}
    widths = {name: max(len(name), *(cell.cell_len for cell in cells[name])) + _GAP for name in names}
    widths |= {name: min(widths[name], _LEAST_KEY_WIDTH) for name in headings.keys() & names}
    essential, left_out = names.index("upper") + 1 if "upper" in names else 1, list[str]()

    def too_wide() -> bool:
        return sum(widths[name] for name in names) > console().width + _GAP

    if too_wide() and essential > 1 and all(row.get("lower") == row.get("upper") for row in rows):
        names, essential = [name for name in names if name not in _BOUNDS], essential - len(_BOUNDS)
    while len(names) > essential and too_wide():
        left_out.insert(0, names.pop())

    caption = Text(f"Too wide to show: {', '.join(left_out)}. --csv has them.") if left_out else None
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, caption=caption, caption_justify="left")
    table.collapse_padding = True
    for name in names:
        numeric = any(isinstance(row.get(name), int | float) for row in rows)
        heading = literal(headings.get(name) or name)
        table.add_column(heading, justify="right" if numeric else "left", no_wrap=numeric, overflow="fold")
    for row in zip(*(cells[name] for name in names), strict=True):
        table.add_row(*row)
    return table


def _facts(answer: Answer) -> Table:
    table = Table(box=None, show_header=False, pad_edge=False)
    for name, value in answer.items():
        if name in _FRAME or name == "partitions" or name.endswith(_BOUNDS):
            continue
        lower, upper = (answer.get(bound if name == "value" else f"{name}_{bound}") for bound in _BOUNDS)
        bounds = "" if lower is None or lower == upper else f"between {number(lower)} and {number(upper)}"
        table.add_row(literal(name), _cell(value, "bold" if name == "value" else ""), Text(bounds))
    return table


def _cell(value: Any, style: str = "") -> Text:
    if isinstance(value, bool):
        return Text("yes" if value else "no", style)
    if isinstance(value, dict):
        return literal(", ".join(f"{name} {_cell(inner)}" for name, inner in value.items()) or "-", style)
    if isinstance(value, list):
        # Separators inside the numbers would read as more numbers.
        shown = (str(inner if type(inner) is int else _cell(inner)) for inner in value)
        return literal(", ".join(shown) or "-", style)
    return Text(number(value), style) if value is None or isinstance(value, int | float) else literal(value, style)
