"""A series as a small chart of block characters."""

import math
from collections.abc import Sequence
from itertools import pairwise

from rich.text import Text

from sketchstream.terminal.text import number

_BLOCKS = " ▁▂▃▄▅▆▇█"
_STEPS = len(_BLOCKS) - 1
_WIDEST_BAR = 4

Values = Sequence[float | None]


def sparkline(values: Values, width: int) -> str:
    columns = _columns(values, width)
    return _lines(columns, *_scale(columns), 1)[0]


def chart(values: Values, width: int, height: int = 6) -> Text:
    """A bar chart of the values, with its highest and lowest level at the left."""
    low, high = _scale(values)
    labels = [number(high), *[""] * (height - 2), number(low)]
    margin = max(map(len, labels))
    lines = _lines(_columns(values, max(1, width - margin - 2)), low, high, height)
    drawn = Text(no_wrap=True)
    for label, line in zip(labels, lines, strict=True):
        drawn.append(f"{label:>{margin}} {'┤' if label else '│'}", "dim").append(f"{line}\n", "cyan")
    drawn.rstrip()
    return drawn


def _columns(values: Values, width: int) -> Values:
    """The value to draw in each column.

    Points that share a column show as the one farthest from zero, so that no spike is averaged away.
    """
    if len(values) <= width:
        return [value for value in values for _ in range(min(_WIDEST_BAR, width // len(values)))]
    edges = [len(values) * column // width for column in range(width + 1)]
    shares = (values[start:end] for start, end in pairwise(edges))
    return [max((value for value in share if value is not None), key=abs, default=None) for share in shares]


def _scale(values: Values) -> tuple[float, float]:
    known = [0, *(value for value in values if value is not None)]
    return min(known), max(known)


def _lines(columns: Values, low: float, high: float, height: int) -> list[str]:
    levels = [
        0 if value is None or high == low else math.ceil((value - low) / (high - low) * height * _STEPS)
        for value in columns
    ]
    return [
        "".join(_BLOCKS[min(max(level - row * _STEPS, 0), _STEPS)] for level in levels)
        for row in reversed(range(height))
    ]
