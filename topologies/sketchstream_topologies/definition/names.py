"""Checks on the names that a topology file gives and refers to, made while it is loaded."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from sketchstream_topologies.decoding.values import KeyRule, NumberRule
from sketchstream_topologies.definition.fields import Derived, Field
from sketchstream_topologies.errors import choices, quoted

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")


def check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError(
            "a name is a letter and then letters, digits or underscores; use `from` for a member with another name"
        )
    return name


def listed(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value


@dataclass(frozen=True, slots=True)
class FieldNames:
    """The fields that a topology file may refer to, against which loading checks each reference."""

    fields: Mapping[str, Field]
    derived: Mapping[str, Derived]

    def require(self, name: str, kind: str = "any", *, single: bool = False) -> KeyRule | NumberRule:
        """The rule of a field that must exist, be of the type `kind`, and if `single` have one value an event."""
        found = self.derived.get(name) or self.fields.get(name)
        if found is None:
            raise ValueError(f"there is no field {quoted(name)}. {choices(name, [*self.fields, *self.derived])}")
        actual = "key" if isinstance(found.rule, KeyRule) else "number"
        if kind not in (actual, "any"):
            raise ValueError(f'{name} is a {actual}, and this needs a {kind}; declare a field with type = "{kind}"')
        if single and isinstance(found, Derived) and found.several:
            raise ValueError(f"{name} has several values in one event, and this needs a field with one")
        return found.rule
