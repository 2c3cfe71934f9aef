"""The exceptions of this package, and help with their messages. Each message names the cause and the next step."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Literal, TypeAlias

ErrorCode: TypeAlias = Literal[
    "bad_request",
    "unknown_stream",
    "unknown_field",
    "not_grouped",
    "too_large",
    "too_coarse",
    "no_bounds",
    "forbidden",
    "unavailable",
    "internal",
]


class TopologyError(ValueError):
    """A topology file, or an override of it, is wrong."""


class RequestError(Exception):
    """A request cannot be answered."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(message)
        self.code = code


class StateMismatchError(Exception):
    """The stored state was built by a topology that does not fit the current one."""


class StateMovedError(Exception):
    """A blob that the state named a moment ago is gone: a newer checkpoint has replaced it. Read the state again."""


def choices(name: object, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, and all of them."""
    names = list(valid)
    if not names:
        return "There are none."
    nearest = get_close_matches(str(name)[:100].lower(), names, 1)
    return (f"Did you mean {nearest[0]!r}? " if nearest else "") + f"Choose from: {', '.join(names)}."


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
