"""The demo's screen: the answers beside the truth, in 80 columns. With the header above it, it must fit 24 lines."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from sketchstream.demo.comparison import Comparison
from sketchstream.demo.questions import Section
from sketchstream.terminal.text import literal

_COLUMNS = {"": 25, "answer": 8, "bounds": 18, "truth": 8, "error": 7, "inside": 7}
_SNAPSHOT_SECONDS = 10


@dataclass(frozen=True, slots=True)
class Frame:
    """What the screen shows after one round: each stream's answers, and how much traffic has been sent."""

    sections: Sequence[Section]
    records: int
    history_sent: float


@contextmanager
def viewer(console: Console) -> Iterator[Callable[[Frame], None]]:
    """Yields a function that shows a frame. A log gets the first, one now and then, and the last."""
    if console.is_interactive:
        with Live(Text("Waiting for the first answers", "dim"), console=console, auto_refresh=False) as live:
            live.refresh()
            yield lambda frame: live.update(rendered(frame, "Ctrl-C stops the demo."), refresh=True)
        return

    due, unshown = 0.0, None

    def show(frame: Frame) -> None:
        nonlocal due, unshown
        unshown = frame
        if time.monotonic() >= due:
            console.print(rendered(frame), "")
            due, unshown = time.monotonic() + _SNAPSHOT_SECONDS, None

    yield show
    if unshown:
        console.print(rendered(unshown), "")


def rendered(frame: Frame, hint: str = "") -> RenderableType:
    parts: list[RenderableType] = [_grid([[Text(name, "bold") for name in _COLUMNS]])]
    for section in frame.sections:
        span = _in_words(*section.span) if section.span else ""
        parts.append(Text.assemble((section.title, "bold cyan"), (span, "dim")))
        parts.append(_grid([_cells(row) for row in section.rows]))
    parts.append(Text("Answers are exact while the data is small. Bounds hold 95% of the time or more.", "dim"))
    # Short, and last: if the ^C that a terminal echoes here wrapped, the final redraw would be a line out.
    phase = "Live" if frame.history_sent == 1 else f"Replaying history, {frame.history_sent:.0%}"
    parts.append(Text(f"{phase}: {frame.records:,} events sent. {hint}".rstrip(), "bold"))
    return Group(*parts)


def _in_words(start: datetime, end: datetime) -> str:
    day = "" if start.date() == end.date() else f"{end:%d %b} "
    return f"  {start:%d %b %H:%M} to {day}{end:%H:%M} UTC"


def _grid(rows: list[list[Text]]) -> Table:
    """Fixed widths keep the sections in line, and the columns still from one frame to the next."""
    table = Table.grid(padding=(0, 0, 0, 1))
    for name, width in _COLUMNS.items():
        table.add_column(width=width, justify="right" if name else "left", no_wrap=True)
    for row in rows:
        table.add_row(*row)
    return table


def _cells(row: Comparison) -> list[Text]:
    places = 0 if all(each == int(each) for each in (row.value, row.truth)) or abs(row.truth) >= 1000 else 2
    value, lower, upper, truth = (f"{each:,.{places}f}" for each in (row.value, row.lower, row.upper, row.truth))
    return [
        literal(f"  {row.label}"),
        Text(value, "bold"),
        Text("exact", "dim") if row.exact else Text(f"{lower} to {upper}"),
        Text(truth),
        Text(f"{row.error:+.2%}") if row.error else Text("0", "dim"),
        Text("yes", "green") if row.inside else Text("no", "bold yellow"),
    ]
