"""The expression language of `from` in a topology and of `--field`, which says where a field's value comes from.

context.page.path          a member, a dotted path or a column; `in backquotes` if it holds any of | + * ( ) '
userId | anonymousId       the first that is present
tariff_1 + tariff_2        a sum
request_time * 1000        a multiple, for another unit
'DE'                       a constant
lower(path(page_url))      a transform
extract(url, '/p/([0-9]+)') the part of a text that a pattern finds
log(message).url           a column of the log line in a text; json(body).user.id for JSON in a text
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from sketchstream_topologies.decoding.access_log import COLUMNS, place_of
from sketchstream_topologies.decoding.records import Records
from sketchstream_topologies.decoding.transforms import (
    TRANSFORMS,
    extractor,
    first_present,
    in_json,
    in_log_line,
    multiplied,
    sum_of,
)
from sketchstream_topologies.decoding.values import as_number
from sketchstream_topologies.errors import choices, quoted
from sketchstream_topologies.parsed import ParsedColumn, applied

_TOKEN = re.compile(r"\s*('[^']*'|(?:`[^`]*`)+|[|+*()]|[^|+*()'`]+)")
_MOST_TOKENS = 200


@dataclass(frozen=True, slots=True)
class Member:
    """A source that reads one member, dotted path or column of each record."""

    name: str

    @property
    def members(self) -> list[str]:
        return [self.name]

    def values(self, records: Records) -> Sequence[Any]:
        return records.column(self.name)


@dataclass(frozen=True, slots=True)
class Constant:
    """A source that gives every record the same text."""

    text: str

    @property
    def members(self) -> list[str]:
        return []

    def values(self, records: Records) -> Sequence[Any]:
        return ParsedColumn.of_any(np.zeros(records.count, np.int64), [self.text])


@dataclass(frozen=True, slots=True)
class Applied:
    """A source that applies a function to the values of other sources, record by record."""

    function: Callable[..., Any]
    parts: tuple["Source", ...]

    @property
    def members(self) -> list[str]:
        return [member for part in self.parts for member in part.members]

    def values(self, records: Records) -> Sequence[Any]:
        return applied(self.function, [part.values(records) for part in self.parts])


Source: TypeAlias = Member | Constant | Applied


def source_naming(member: str) -> str:
    """A source that reads the member, whatever is in its name."""
    is_plain = member == member.strip() and member.isprintable() and not re.search("[|+*()'`]", member)
    return member if member and is_plain else f"`{member.replace('`', '``')}`"


def parse_source(text: str) -> Source:
    found = _TOKEN.findall(text)
    tokens = [token.strip() for token in reversed(found) if token.strip()]
    try:
        if _TOKEN.sub("", text).strip() or len(tokens) > _MOST_TOKENS:
            raise SyntaxError
        source = _alternatives(tokens)
        if tokens:
            raise SyntaxError
    except (SyntaxError, IndexError):
        raise ValueError(
            f"cannot read the source {quoted(text)}; write a name, a | b, a + b, a * 1000, 'a constant' or lower(a), "
            "and put a name that has any of | + * ( ) ' in `backquotes`"
        ) from None
    return source


def _alternatives(tokens: list[str]) -> Source:
    return _chain(tokens, "|", first_present, lambda: _chain(tokens, "+", sum_of, lambda: _multiple(tokens)))


def _multiple(tokens: list[str]) -> Source:
    source = _single(tokens)
    if not tokens or tokens[-1] != "*":
        return source
    tokens.pop()
    factor = as_number(tokens.pop())
    if not (math.isfinite(factor) and factor):
        raise SyntaxError
    return Applied(partial(multiplied, factor), (source,))


def _chain(tokens: list[str], sign: str, function: Callable[..., Any], part: Callable[[], Source]) -> Source:
    parts = [part()]
    while tokens and tokens[-1] == sign:
        tokens.pop()
        parts.append(part())
    return parts[0] if len(parts) == 1 else Applied(function, tuple(parts))


def _single(tokens: list[str]) -> Source:
    token = tokens.pop()
    if token[0] in "'`":
        return Constant(token[1:-1]) if token[0] == "'" else Member(token[1:-1].replace("``", "`"))
    if token in ("|", "+", "*", ")"):
        raise SyntaxError
    if token == "(":
        inner = _alternatives(tokens)
        if tokens.pop() != ")":
            raise SyntaxError
        return inner
    if not tokens or tokens[-1] != "(":
        return Member(token)
    if token in ("log", "json"):
        return _inside(token, tokens)
    if token == "extract":
        return _extracted(tokens)
    if token not in TRANSFORMS:
        raise ValueError(
            f"there is no transform {quoted(token)}. {choices(token, [*TRANSFORMS, 'extract', 'log', 'json'])} "
            "Put a name that has brackets in `backquotes`."
        )
    return Applied(TRANSFORMS[token], (_single(tokens),))


def _extracted(tokens: list[str]) -> Source:
    """A comma may be part of a name, so it is no token: the one before the pattern is taken off here."""
    depth, end = 0, len(tokens)
    while depth or end == len(tokens):
        end -= 1
        depth += (tokens[end] == "(") - (tokens[end] == ")")
    inner, tokens[end:] = tokens[end + 1 : -1], []
    if len(inner) < 2 or inner[0][0] != "'" or not inner[1].endswith(","):
        raise ValueError("extract(...) needs a source and a pattern; write it like extract(url, '^/shop/([^/]+)')")
    pattern, last, rest = inner[0][1:-1], inner[1][:-1].strip(), inner[2:]
    rest = [last, *rest] if last else rest
    source = _alternatives(rest)
    if rest:
        raise SyntaxError
    return Applied(extractor(pattern), (source,))


def _inside(kind: str, tokens: list[str]) -> Source:
    holder = _single(tokens)
    if not tokens or not tokens[-1].startswith("."):
        raise ValueError(f"{kind}(...) needs the part to take from it; write it like {kind}(message).url")
    part = tokens.pop()[1:]
    if kind == "json":
        return Applied(partial(in_json, part.split(".")), (holder,))
    if (place := place_of(part)) is None:
        raise ValueError(f"a log line has no column {quoted(part)}. {choices(part, COLUMNS)}")
    return Applied(partial(in_log_line, place), (holder,))
