"""Prints an answer as a table with its bounds, for `query`, `sql` and `scan`."""

import json
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import click
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from sketchstream.tables.columns import Values, columns_of
from sketchstream.terminal import spreadsheets
from sketchstream.terminal.charts import chart, sparkline
from sketchstream.terminal.tables import Column, cell, fitted_table, is_too_wide
from sketchstream.terminal.text import console as console
from sketchstream.terminal.text import literal, number
from sketchstream_topologies.definition.names import listed

Answer = Mapping[str, Any]

# Members that the heading and the footer show, and those that only qualify another.
_FRAME = {"ok", "id", "from", "until", "events", "confidence", "exact", "complete", "warnings", "unit", "total"}
_FRAME |= {"sources"}
_BOUNDS = ("lower", "upper")
_BESIDE_A_TABLE = ("value", *_BOUNDS, "optimal", "left_out", "before_from", "before_until")
_LIMITS = ("at_least", "above", "at_most", "below")
_MOST_POINTS = 100
_MOST_ROWS = 1000
_WIDEST_CHART = 100


def print_answer(request: Answer, answer: Answer, *, as_json: bool, as_csv: bool = False) -> None:
    """Prints an answer or a failure.

    With `as_json`, one line on stdout. Otherwise a table there, or a failure's message on stderr.
    """
    if as_json:
        click.echo(json.dumps(answer, allow_nan=False))
    elif answer["ok"] and as_csv:
        click.echo(spreadsheets.as_csv(request, answer), nl=False)
        for warning in answer["warnings"]:
            console(stderr=True).print(literal(f"Warning: {warning['message']}"), soft_wrap=True)
    elif answer["ok"]:
        console().print(rendered(request, answer))
    else:
        console(stderr=True).print(literal(f"Error: {answer['error']['message']}"), soft_wrap=True)


def rendered(request: Answer, answer: Answer) -> RenderableType:
    parts: list[RenderableType] = [literal(title(request, answer), "bold")]
    if "from" in answer:
        parts.append(literal(f"{answer['from']} to {answer['until']}, {answer['events']:,} events", "dim"))
    columns = columns_of(request, answer)
    parts += _results(request, answer) if columns is None else _own_columns(columns)
    parts.append(
        Text(_certainty(request, answer) + ("" if answer["complete"] else " Some events may not be counted."), "dim")
    )
    if answer.get("events") == 0 and request.get("window") not in (None, "all") and request.get("until") is None:
        parts.append(Text("The window ends now. For a replay of older events, add --until latest.", "dim"))
    parts += [literal(f"Warning: {warning['message']}", "yellow") for warning in answer["warnings"]]
    return Group(*parts, Text())


def _results(request: Answer, answer: Answer) -> list[RenderableType]:
    rows = list(_flat_rows(answer))
    parts = _charts(answer, request)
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
    return parts


def _certainty(request: Answer, answer: Answer) -> str:
    ask, confidence = request.get("ask"), f"{100 * answer.get('confidence', 1):g}%"
    if ask == "forecast":
        return f"Bounds are {confidence} prediction intervals, from earlier days' errors."
    if ask == "anomalies":
        return "Values are exact means over each episode. Expected is what is usual then."
    if answer["exact"]:
        return "Exact."
    if ask == "sample":
        return "Drawn at random."
    if ask == "examples" or ("rows" in answer and not any(each.bounds for each in columns_of(request, answer) or ())):
        return "From a sample of the rows, so there may be others."
    return f"Bounds hold at {confidence} confidence or more."


def _charts(answer: Answer, request: Answer) -> list[RenderableType]:
    """One chart for a series of values, or a line of one for each group."""

    def values(result: Answer) -> list[float | None]:
        return [point["value"] for point in result.get("series", ()) if "value" in point]

    width = min(console().width, _WIDEST_CHART)
    if len(values(answer)) > 1:
        return [chart(values(answer), width)]
    groups = [item for item in answer.get("items", ()) if len(values(item)) > 1]
    table = Table(box=None, pad_edge=False)
    for heading in (", ".join(listed(request.get("by") or "cohort")), "", "highest"):
        table.add_column(literal(heading))
    for item in groups:
        highest = max((value for value in values(item) if value is not None), default=None)
        table.add_row(cell(item["key"]), Text(sparkline(values(item), width // 2), "cyan"), number(highest))
    return [table] if groups else []


def title(request: Answer, answer: Answer) -> str:
    if request.get("sql") is not None:
        return " ".join(request["sql"].split())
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
        "filter",
        "within",
        "gap",
        "sort",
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
            # Only a cohort has both a value and a series.
            level = "cohort" if "value" in child and "series" in child else "group"
            yield from _flat_rows(child, {**(outer or {}), **{level if n == "key" else n: v for n, v in place.items()}})
        elif "severity" in child:
            # Episodes have their own times, and units that differ.
            yield {**(outer or {}), **child}
        else:
            yield {**(outer or {}), **place} | {name: value for name, value in child.items() if name not in _FRAME}


def _table(rows: list[dict[str, Any]], request: Answer) -> Table:
    """The rows as a table. Keys wrap, and in a narrow terminal bounds that say nothing are the first to go."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    by, of = (", ".join(listed(request.get(member) or [])) for member in ("by", "of"))
    headings = {"group": by, "key": ("" if "group" in names else by) or of}
    if request["ask"] == "funnel":
        headings["key"] = "step"
        rows = [row | {"key": f"{row['key']}. {request['steps'][row['key'] - 1]}"} for row in rows]
    columns = {
        name: Column.of(
            headings.get(name) or name,
            [row.get(name) for row in rows],
            "dim" if name.endswith(_BOUNDS) else "",
            wraps=name in headings,
        )
        for name in names
    }
    essential = names.index("upper") + 1 if "upper" in names else 1
    if is_too_wide([*columns.values()]) and essential > 1 and all(row.get("lower") == row.get("upper") for row in rows):
        names, essential = [name for name in names if name not in _BOUNDS], essential - len(_BOUNDS)
    return fitted_table([columns[name] for name in names], essential)


def _own_columns(columns: list[Values]) -> list[RenderableType]:
    """The rows of SQL or `examples`. An estimate has its bounds beside it, unless they say nothing."""
    if not (count := len(columns[0].values)):
        return [Text("Nothing.")]
    shown = []
    for name, every_value, bounds, _ in columns:
        values = every_value[:_MOST_ROWS]
        column = Column.of(name, values, wraps=True)
        if bounds is None:
            # It may be a year or an id, so it is neither rounded nor given separators.
            cells = [Text(str(value)) if type(value) in (int, float) else cell(value) for value in values]
            column = column._replace(cells=cells)
        shown.append(column)
        if bounds and bounds != (every_value, every_value):
            ranges = [Text(_between(*edges), "dim") for edges in islice(zip(*bounds, strict=True), _MOST_ROWS)]
            shown.append(Column("bounds", ranges, is_numeric=True))
    note = Text(f"The first {_MOST_ROWS:,} of {count:,} rows. --csv and --json give them all.", "dim")
    return [*[note] * (count > _MOST_ROWS), fitted_table(shown)]


def _between(lower: Any, upper: Any) -> str:
    if lower is None:
        return "none" if upper is None else f"at most {cell(upper)}"
    return f"at least {cell(lower)}" if upper is None else f"{cell(lower)} to {cell(upper)}"


def _facts(answer: Answer) -> Table:
    table = Table(box=None, show_header=False, pad_edge=False)
    for name, value in answer.items():
        if name in _FRAME or name == "partitions" or name.endswith(_BOUNDS):
            continue
        lower, upper = (answer.get(bound if name == "value" else f"{name}_{bound}") for bound in _BOUNDS)
        bounds = _between(lower, upper) if None in (lower, upper) else f"between {number(lower)} and {number(upper)}"
        table.add_row(literal(name), cell(value, "bold" if name == "value" else ""), Text(bounds * (lower != upper)))
    return table
