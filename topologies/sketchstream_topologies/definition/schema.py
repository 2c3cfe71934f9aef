"""A state's schema: what it was built with, and which changes to a topology it can follow.

Loading computes it, `Progress` stores it, and readers and writers check it against their topology.
"""

from collections.abc import Mapping
from typing import Any

import msgspec
from xxhash import xxh3_64_intdigest

from sketchstream_topologies.decoding.values import KeyRule
from sketchstream_topologies.definition.fields import Field
from sketchstream_topologies.definition.grammar import TopologyTable
from sketchstream_topologies.definition.sketch_types import column_name
from sketchstream_topologies.definition.topology import Rollup, Topology
from sketchstream_topologies.errors import StateMismatchError


def schema_of(table: TopologyTable, fields: Mapping[str, Field], rollups: tuple[Rollup, ...]) -> dict[str, str]:
    """A topology's schema: all that decides what stored bytes mean.

    Where a value comes from, and how long panes are kept, do not.
    """
    schema: dict[str, Any] = {"timezone": table.timezone, "model": table.model, "block": table.block}
    schema["meters"] = table.key if table.meters is not None else None
    schema["the tiers' panes"] = [tier.grid.length for tier in rollups[0].tiers]
    for name, field in fields.items():
        rule = field.rule
        schema[f"field {name}"] = ["key", rule.normalize] if isinstance(rule, KeyRule) else ["number", rule.decimals]
    for rollup in rollups:
        if rollup.group:
            schema[f"groups by {rollup.group}"] = table.derived.get(rollup.group)
        for config in (config for config in rollup.sketches.values() if config.name in table.sketches):
            schema |= {column_name(config.name, name): True for name in config.row_fields if name in fields}
            read = [name for name in (*config.of, config.weight, config.distinct) if name]
            described = {"kind": config.empty.like.kind, **config.empty.like._fixed_parameters, "of": config.subject}
            described |= {"measure": config.measure, "tier": rollup.grid.length}
            described |= {f"derived {name}": table.derived[name] for name in read if name in table.derived}
            schema[f"sketch {config.name}" + (f" by {rollup.group}" if rollup.group else "")] = described
    return {name: msgspec.json.encode(value, order="sorted").decode() for name, value in schema.items()}


def reading_of(table: TopologyTable) -> int:
    """A hash of all that decides whether a record is accepted."""
    deciding = [table.format, table.fields, table.filter, table.meters, table.interval]
    return xxh3_64_intdigest(msgspec.json.encode(deciding, order="sorted"))


def refuse_conflicts(topology: Topology, stored: Mapping[str, str], backfill: str = "") -> None:
    """Raises StateMismatchError if the stored schema and the topology's differ on something that both have.

    Whoever reads a state or writes it checks this.
    """
    for name in sorted(stored.keys() & topology.schema.keys()):
        if stored[name] != topology.schema[name]:
            ways = "Change it back"
            if name.startswith(("sketch ", "field ", "groups ")):
                ways += "; or give the new one another name, and list an old sketch or group in `dropped`"
            raise _mismatch(topology, f"{name} {_difference(stored[name], topology.schema[name])}", ways, backfill)


def refuse_losses(topology: Topology, stored: Mapping[str, str], backfill: str = "") -> None:
    """Raises StateMismatchError if the topology lacks a stored sketch or group that is not in `dropped`.

    An agent started with an older file, or the wrong one, must not delete a sketch's history unasked.
    """
    for name in sorted(stored.keys() - topology.schema.keys()):
        kind, *words = name.split()
        owners = [word for word in words if word != "by"]
        if kind not in ("field", "column") and not any(owner in topology.dropped for owner in owners):
            ways = f'Put it back; or add dropped = ["{owners[-1]}"] to the topology, which deletes its history'
            raise _mismatch(topology, f"it holds the {name}, which the topology lacks", ways, backfill)


def _difference(stored: str, wanted: str) -> str:
    was, now = msgspec.json.decode(stored), msgspec.json.decode(wanted)
    if isinstance(was, dict) and isinstance(now, dict):
        key = min(key for key in was.keys() | now.keys() if was.get(key) != now.get(key))
        key = "kind" if was.get("kind") != now.get("kind") else key
        return f"was built with {key} = {was.get(key)}, and now has {now.get(key)}"
    return f"was {stored}, and is now {wanted}"


def _mismatch(topology: Topology, problem: str, ways: str, backfill: str) -> StateMismatchError:
    if backfill:
        return StateMismatchError(
            f"The backfill {backfill} of {topology.stream} does not fit its topology: {problem}. {ways}; or run that "
            f"backfill again, or take it out with `sketchstream backfill {topology.stream} --remove {backfill}`."
        )
    return StateMismatchError(
        f"The stored state of {topology.stream} does not fit its topology: {problem}. {ways}; "
        f"or count the stream afresh with `sketchstream state rebuild {topology.stream}`."
    )
