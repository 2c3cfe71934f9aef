"""The lexical side of a client's statement: comments, names in backticks, placeholders and literals.

Only the SQL engine parses a statement. This takes time in proportion to the text, and so is safe in the server.
"""

import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal

from sketchstream.mysql.errors import refusal

# What is left open runs to the end, so that no part of the text is looked at twice.
_QUOTED = re.compile(
    r"""(?<!\w)[eE]'(?:[^'\\]|\\.|'')*+'?|'(?:[^']|'')*+'?|"(?:[^"]|"")*+"?"""
    r"""|(?<!\w)\$(?P<tag>[^\W\d]\w*+|)\$.*?(?:\$(?P=tag)\$|\Z)"""
    r"""|`(?P<name>(?:[^`]|``)*+)`|(?P<comment>--[^\r\n]*+|/\*.*?\*/)|(?:`|/\*).*""",
    re.DOTALL,
)
# A name, in a statement that has been through `in_our_dialect`.
NAME = r'(?:"(?:[^"]|"")*+"|[\w$-]++)'
STRING = r"'(?:[^']|'')*+'"


def in_our_dialect(sql: str) -> str:
    """With double quotes for backticks, and with no comments or final semicolon."""

    def changed(match: re.Match[str]) -> str:
        if match["comment"]:
            return " " + "\n" * match["comment"].count("\n")
        return match[0] if match["name"] is None else name_in_quotes(match["name"].replace("``", "`"))

    return _QUOTED.sub(changed, sql).rstrip("; \t\r\n").lstrip()


def outside_quotes(sql: str, change: Callable[[str], str]) -> str:
    """Changes each stretch that is not in quotes or in a comment."""
    parts, start = list[str](), 0
    for match in _QUOTED.finditer(sql):
        parts += change(sql[start : match.start()]), match[0]
        start = match.end()
    return "".join([*parts, change(sql[start:])])


def split(sql: str, separator: str) -> list[str]:
    """The parts between the separators that are not in quotes. NUL is refused before, so it can mark them."""
    return outside_quotes(sql, lambda text: text.replace(separator, "\0")).split("\0")


def with_values(parts: Sequence[str], values: Sequence[object]) -> str:
    """A prepared statement, from its parts between the placeholders."""
    return "".join(f"{part} {literal(value)} " for part, value in zip(parts, values, strict=False)) + parts[-1]


def literal(value: object) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, int | float | Decimal):
        if not math.isfinite(value):
            raise refusal("bad_request", f"a parameter is {value}; give a finite number, or NULL")
        number = f"{value!r}::DOUBLE" if isinstance(value, float) else f"{value + 0}"
        return f"({number})" if value < 0 else number
    return "'" + str(value).replace("'", "''") + "'"


def name_in_quotes(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def unquoted(text: str) -> str:
    """What a NAME or a STRING stands for."""
    quote = text[:1]
    return text[1:-1].replace(2 * quote, quote) if quote in ("'", '"') else text
