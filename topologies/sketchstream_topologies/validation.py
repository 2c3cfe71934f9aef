"""Turns a table or a JSON object into a typed struct, with messages for the person who wrote it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, TypeVar

import msgspec

from sketchstream_topologies.errors import choices, quoted

S = TypeVar("S", bound=msgspec.Struct)

_TYPE_NAMES = {
    "str": "text",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


class ValidationError(ValueError):
    """Something is wrong with the value at `key`, which is empty for the whole table."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}" if key else problem)
        self.key, self.problem = key, problem


@contextmanager
def at(key: str) -> Iterator[None]:
    """Reports any ValueError raised inside as a ValidationError under `key`."""
    try:
        yield
    except ValidationError as error:
        raise ValidationError(f"{key}.{error.key}" if error.key else key, error.problem) from None
    except ValueError as error:
        raise ValidationError(key, str(error)) from None


def names_of(struct: type[msgspec.Struct]) -> tuple[str, ...]:
    return struct.__struct_encode_fields__


def refuse_unknown(names: Iterable[str], valid: Iterable[str], noun: str = "key") -> None:
    known = list(valid)
    for name in names:
        if name not in known:
            raise ValidationError("", f"there is no {noun} {quoted(name)} here. {choices(name, known)}")


def checked(data: Any, struct: type[S]) -> S:
    """Converts data to the struct, or raises a ValidationError that names the wrong key."""
    if isinstance(data, dict) and struct.__struct_config__.forbid_unknown_fields:
        refuse_unknown(data, names_of(struct))
    try:
        return msgspec.convert(data, struct)
    except UnicodeError:
        raise ValidationError("", "a text has half a surrogate pair, such as \\ud800; send whole characters") from None
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$")
        key = place.strip(".`")
        if missing := re.fullmatch(r"Object missing required field `(.*)`", problem):
            typos = get_close_matches(missing[1], list(data), 1) if isinstance(data, dict) and not key else []
            advice = f"is {quoted(typos[0])} a slip for it?" if typos else "add it"
            raise ValidationError(".".join(filter(None, (key, missing[1]))), f"this is required; {advice}") from None
        if problem.startswith("Invalid enum value"):
            raise ValidationError(key, _not_among_choices(data, struct, key) or problem) from None
        raise ValidationError(key, re.sub(r"`([^`]*)`", _plain_types, problem[0].lower() + problem[1:])) from None


def _plain_types(match: re.Match[str]) -> str:
    names = [name for name in match[1].split(" | ") if name != "null"] or ["null"]
    return " or ".join(_TYPE_NAMES.get(name, name) for name in names)


def _not_among_choices(data: Any, struct: type[msgspec.Struct], key: str) -> str | None:
    info: Any = msgspec.inspect.type_info(struct)
    for member in info.fields:
        for option in getattr(member.type, "types", [member.type]) if member.encode_name == key else []:
            if isinstance(option, msgspec.inspect.LiteralType):
                return f"{quoted(data[key])} is not possible. {choices(data[key], map(str, option.values))}"
    return None
