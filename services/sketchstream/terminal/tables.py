"""Lays columns of values out as a table that fits the terminal, for the answers that `answers` prints."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rich import box
from rich.table import Table
from rich.text import Text

from sketchstream.terminal.text import console, literal, number

_GAP = 2
_LEAST_WRAPPED_WIDTH = 16


class Column(NamedTuple):
    """One column of a table. Text in one that `wraps` may take several lines, so that the others fit."""

    heading: str
    cells: list[Text]
    is_numeric: bool
    wraps: bool = False

    @classmethod
    def of(cls, heading: str, values: Sequence[Any], style: str = "", *, wraps: bool = False) -> "Column":
        is_numeric = any(isinstance(value, int | float) for value in values)
        return cls(heading, [cell(value, style) for value in values], is_numeric, wraps and not is_numeric)

    @property
    def width(self) -> int:
        width = max([len(self.heading), *(each.cell_len for each in self.cells)]) + _GAP
        return min(width, _LEAST_WRAPPED_WIDTH) if self.wraps else width


def is_too_wide(columns: Sequence[Column]) -> bool:
    return sum(column.width for column in columns) > console().width + _GAP


def fitted_table(columns: Sequence[Column], essential: int = 1) -> Table:
    """In a narrow terminal the last columns go, down to the `essential` first ones: no number is cut."""
    shown, left_out = list(columns), list[str]()
    while len(shown) > essential and is_too_wide(shown):
        left_out.insert(0, shown.pop().heading)
    caption = literal(f"Too wide to show: {', '.join(left_out)}. --csv has them.") if left_out else None
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, caption=caption, caption_justify="left")
    table.collapse_padding = True
    for heading, _, is_numeric, _ in shown:
        table.add_column(
            literal(heading), justify="right" if is_numeric else "left", no_wrap=is_numeric, overflow="fold"
        )
    for row in zip(*(column.cells for column in shown), strict=True):
        table.add_row(*row)
    return table


def cell(value: Any, style: str = "") -> Text:
    if isinstance(value, bool):
        return Text("yes" if value else "no", style)
    if isinstance(value, dict):
        return literal(", ".join(f"{name} {cell(inner)}" for name, inner in value.items()) or "-", style)
    if isinstance(value, list):
        # Separators inside the numbers would read as more numbers.
        shown = (str(inner if type(inner) is int else cell(inner)) for inner in value)
        return literal(", ".join(shown) or "-", style)
    return Text(number(value), style) if value is None or isinstance(value, int | float) else literal(value, style)
