"""The lexical side of a client's statement: comments, names in backticks, placeholders and literals.

Only the SQL engine parses a statement. This takes time in proportion to the text, and so is safe in the server.
"""

import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal

from sketchstream.mysql.errors import refusal
from sketchstream_topologies.sql.limits import MAX_CHARACTERS

# What is left open runs to the end, so that no part of the text is looked at twice.
_QUOTED = re.compile(
    r"""(?<!\w)[xX]'(?P<hex>(?:[0-9a-fA-F]{2})++)'"""
    r"""|(?<!\w)[eE]'(?:[^'\\]|\\.|'')*+'?|'(?:[^']|'')*+'?|"(?:[^"]|"")*+"?"""
    r"""|(?<!\w)\$(?P<tag>[^\W\d]\w*+|)\$.*?(?:\$(?P=tag)\$|\Z)"""
    r"""|`(?P<name>(?:[^`]|``)*+)`|(?P<comment>--[^\r\n]*+|/\*.*?\*/)|(?:`|/\*).*""",
    re.DOTALL,
)
# A name, in a statement that has been through `in_our_dialect`.
NAME = r'(?:"(?:[^"]|"")*+"|[\w$-]++)'
STRING = r"'(?:[^']|'')*+'"


def decoded(data: bytes) -> str:
    try:
        text = data.decode()
    except UnicodeDecodeError:
        raise refusal("bad_request", "the query is not in UTF-8; connect with utf8mb4") from None
    return checked_text(text)


def checked_text(sql: str) -> str:
    if len(sql) > MAX_CHARACTERS:
        raise refusal("too_large", f"a query has at most {MAX_CHARACTERS:,} characters; make it shorter")
    if "\0" in sql:
        raise refusal("bad_request", "the query has a NUL character; write chr(0) for one")
    return sql


def in_our_dialect(sql: str) -> str:
    """With double quotes for backticks, plain text for x'...', and no comments or final semicolon."""

    def changed(match: re.Match[str]) -> str:
        if match["comment"]:
            return " " + "\n" * match["comment"].count("\n")
        if match["hex"]:
            # JDBC writes a text like this if it has a quote or a backslash.
            return literal(decoded(bytes.fromhex(match["hex"])))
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
