"""The flag `--filter`: conditions on a stream's fields, or on anything else that a file has."""

import re
from collections.abc import Iterable
from dataclasses import replace

from sketchstream.files.choices import Choices
from sketchstream.files.tally import FOR_FILTER
from sketchstream_topologies.decoding.sources import Member
from sketchstream_topologies.decoding.values import KeyRule, NumberRule
from sketchstream_topologies.definition.fields import Condition, Field
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import quoted

_PARTS = re.compile(r"\s*(.+?)(\s*(?:==|!=|(<=?|>=?))|\s+(?:not\s+)?in\b)(.+)", re.DOTALL)
# Longer ones are ids, which a double would round.
_NUMBERS = re.compile(r"[\s\[]*(?:[+-]?\d{1,15}(?:\.\d++)?(?:[\s,\]]++|$))+")


def filtered(topology: Topology, choices: Choices, conditions: Iterable[str]) -> tuple[Topology, Choices]:
    """The topology and choices with the conditions added.

    A subject that is no field becomes one, which the file must have. Raises ValueError.
    """
    for number, text in enumerate(conditions, 1):
        if not (parts := _PARTS.fullmatch(text)):
            raise ValueError(f"cannot read {quoted(text)}; write it like \"type == 'page'\" or 'status >= 400'")
        subject, name, fields = parts[1], parts[1], dict(topology.fields)
        if subject not in fields:
            name = f"{FOR_FILTER}{number}"
            is_number = parts[3] or _NUMBERS.fullmatch(parts[4])
            fields[name] = Field(Member(subject), NumberRule() if is_number else KeyRule(), required=False)
            choices = replace(choices, fields={subject: subject, **choices.fields})
        try:
            condition = Condition.parse(f"{name}{parts[2]}{parts[4]}", fields)
        except ValueError as error:
            raise ValueError(str(error).replace(name, subject)) from None
        topology = replace(topology, fields=fields, filters=(*topology.filters, condition))
    return topology, choices
