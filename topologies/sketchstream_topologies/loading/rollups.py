"""Checks a topology file's tiers, groups and sketches, and sorts the sketches into rollups, for `build_topology`."""

import inspect
from collections.abc import Iterable
from dataclasses import replace
from datetime import tzinfo
from typing import Any

from sketchcore.grouped import Grouped
from sketchstream_topologies.decoding.values import NumberRule
from sketchstream_topologies.definition.grammar import (
    DAY_TIER,
    DEFAULT_TIERS,
    GroupsTable,
    MetersTable,
    SketchTable,
    TierTable,
    TopologyTable,
)
from sketchstream_topologies.definition.names import FieldNames, check_name, listed
from sketchstream_topologies.definition.sketch_types import LEFT_OUT, SketchType, left_out_name
from sketchstream_topologies.definition.topology import Rollup, SketchConfig, Tier
from sketchstream_topologies.errors import choices, quoted
from sketchstream_topologies.kinds import KINDS
from sketchstream_topologies.loading.samples import sample_rollup
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.times.grid import Grid
from sketchstream_topologies.times.lengths import DAY, MINUTE, SECOND, format_length, parse_length
from sketchstream_topologies.validation import ValidationError, at, checked, names_of, refuse_unknown

MOST_PANES = 50_000
_LAST_TIER_AHEAD = 35


def build_tiers(table: TopologyTable, meters: MetersTable | None, zone: tzinfo) -> list[tuple[Tier, Tier]]:
    """A topology's tiers from fine to coarse, each as a pair: for totals and for groups."""
    entries: list[tuple[str, TierTable]] = []
    if meters:
        with at("interval"):
            interval = _pane_length(table.interval or "30m", MINUTE)
        # Exports come sorted by meter, so a meter's later readings must fit however far they are ahead.
        entries.append(("meters", TierTable(pane=format_length(interval), keep=meters.keep, ahead=meters.keep)))
    for number, entry in enumerate(table.tiers or [], 1):
        with at(f"tiers[{number}]"):
            entries.append((f"tiers[{number}]", checked(entry, TierTable)))
    if not table.tiers:
        defaults = [TierTable(pane=DAY_TIER.pane, keep=DAY_TIER.keep, ahead=DAY_TIER.keep)] if meters else DEFAULT_TIERS
        entries += [("tiers", entry) for entry in defaults]

    lengths: list[int] = []
    for key, entry in entries:
        with at(f"{key}.pane"):
            lengths.append(_pane_length(entry.pane, SECOND))
            if len(lengths) > 1 and lengths[-1] % lengths[-2]:
                raise ValueError(
                    f"tiers go from fine to coarse, so make this a multiple of {format_length(lengths[-2])}"
                )
    usual_ahead = [2 * length for length in lengths[1:]] + [_LAST_TIER_AHEAD * lengths[-1]]
    tiers = []
    for (key, entry), length, ahead in zip(entries, lengths, usual_ahead, strict=True):
        with at(key):
            keep = _reach("keep", entry.keep, length)
            tier = Tier(Grid(length, zone), keep, _reach("ahead", entry.ahead, length) if entry.ahead else ahead)
            tiers.append((tier, replace(tier, keep=_reach("keep_groups", entry.keep_groups or entry.keep, length))))
    return tiers


def _pane_length(text: str, least: int) -> int:
    length = parse_length(text)
    if DAY % length or length < least:
        raise ValueError(f"{text} does not fit: use a length from {format_length(least)} to 1d that divides a day")
    return length


def _reach(key: str, text: str, pane: int) -> int:
    with at(key):
        length = parse_length(text)
        if length // pane > MOST_PANES:
            raise ValueError(f"that is over {MOST_PANES:,} panes; shorten it, and let a coarser tier keep the rest")
    return length


def build_rollups(table: TopologyTable, tiers: list[tuple[Tier, Tier]], names: FieldNames) -> tuple[Rollup, ...]:
    """A topology's rollups: one for each grouping and first tier that its sketches have.

    The first is the totals with every tier. A rollup with every tier exists for each grouping too, for counts.
    """
    with at("groups"):
        groups = GroupsTable(by=[]) if table.groups is None else checked(table.groups, GroupsTable)
        with at("by"):
            for name in listed(groups.by):
                names.require(name, "key", single=True)
    builtin = stream_type_of(table).sketches(tiers[0][0].grid)
    sketches: dict[tuple[str | None, int], dict[str, SketchConfig]] = {
        (group, 0): dict(builtin) for group in (None, *listed(groups.by))
    }
    lengths = [tier.grid.length for tier, _ in tiers]
    samples = []
    for name, entry in table.sketches.items():
        if entry is False:
            continue
        with at(f"sketches.{name}"):
            sketch = checked(entry, SketchTable)
            parameters = {key: value for key, value in entry.items() if key not in names_of(SketchTable)}
            if (kind := _kind(sketch, table)).whole_rows:
                with at("tier"):
                    first = _first_tier(sketch.tier, lengths, or_last=True)
                own_tiers = [tier for tier, _ in tiers[first:]]
                samples.append(sample_rollup(check_name(name), kind, sketch, parameters, own_tiers, names))
                continue
            config = _config(check_name(name), kind, sketch, parameters, names, table)
            with at("tier"):
                first = _first_tier(sketch.tier, lengths)
            sketches.setdefault((None, first), {}).update(_with_left_out(config, table))
            if sketch.grouped is not False:
                with at("grouped"):
                    if not config.kind.groups:
                        raise ValueError(f"{sketch.kind} cannot follow a key from group to group; leave this out")
                    if not groups.by:
                        raise ValueError('there are no groups; add a [groups] table with by = "FIELD"')
                    smaller = {} if sketch.grouped is True else sketch.grouped
                    config = replace(config, empty=_empty(config.kind, parameters | smaller, (), config.of, names))
                for group in listed(groups.by):
                    sketches.setdefault((group, first), {}).update(_with_left_out(config, table))
    rollups = tuple(
        Rollup(
            name=f"{'by-' + group if group else 'totals'}-{format_length(lengths[first])}",
            tiers=tuple(pair[bool(group)] for pair in tiers[first:]),
            sketches=configs,
            group=group,
            max_groups=groups.max_groups,
            pane_bytes=((first and groups.coarse_pane_bytes) or groups.pane_bytes)
            if group
            else _room_for_totals(table.pane_bytes, configs.values()),
        )
        for (group, first), configs in sketches.items()
    )
    return (*rollups, *samples)


def _with_left_out(config: SketchConfig, table: TopologyTable) -> dict[str, SketchConfig]:
    """The sketch, and if it may have to go without some values, the one that counts those."""
    if not config.kind.admits and (
        not config.weight or config.weight in stream_type_of(table).row_rules.checked_weights
    ):
        return {config.name: config}
    counter = SketchConfig(left_out_name(config.name), LEFT_OUT, Grouped(LEFT_OUT.sketch()), (), left_out_of=config)
    return {config.name: config, counter.name: counter}


def _first_tier(text: str | None, lengths: list[int], *, or_last: bool = False) -> int:
    """The first tier that is at least as coarse as asked, so that a file still holds when its tiers are changed."""
    wanted = parse_length(text) if text else 0
    wanted = min(wanted, lengths[-1]) if or_last else wanted
    if wanted > lengths[-1]:
        raise ValueError(f"no tier is that coarse. {choices(text, map(format_length, lengths))}")
    return next(number for number, length in enumerate(lengths) if length >= wanted)


def _kind(sketch: SketchTable, table: TopologyTable) -> SketchType:
    kind = KINDS.get(sketch.kind)
    if kind is None:
        raise ValidationError("kind", f"there is no sketch {quoted(sketch.kind)}. {choices(sketch.kind, KINDS)}")
    if table.model not in kind.models:
        able = [
            other for other, candidate in KINDS.items() if table.model in candidate.models and not candidate.whole_rows
        ]
        raise ValidationError("kind", f"{sketch.kind} {_CANNOT[table.model]}. These can: {', '.join(able)}.")
    if stream_type_of(table).row_rules.can_be_replaced and kind.whole_rows:
        raise ValidationError("kind", "a meter stream keeps its readings whole, and needs no sample; take this out")
    if stream_type_of(table).row_rules.can_be_replaced and {"ids", "positions"} & set(kind.columns):
        raise ValidationError("kind", f"{sketch.kind} depends on the order of events, which corrected readings lack")
    return kind


def _config(
    name: str,
    kind: SketchType,
    sketch: SketchTable,
    parameters: dict[str, Any],
    names: FieldNames,
    table: TopologyTable,
) -> SketchConfig:
    of = tuple(listed(sketch.of))
    with at("of"):
        if len(of) not in kind.field_counts:
            wanted = {0: "no field", 1: "one field"}.get(kind.field_counts[-1], "a list of fields")
            raise ValueError(f"{sketch.kind} is of {wanted}")
        for field in of:
            names.require(field, kind.takes, single=len(of) > 1 or "positions" in kind.columns)
        if len(set(of)) < len(of):
            raise ValueError("a field stands here twice; name each once")
    with at("weight"):
        if sketch.weight and kind.weight == "none":
            raise ValueError(f"{sketch.kind} takes no weight; leave this out")
        if not sketch.weight and kind.weight == "required":
            raise ValueError(f"{sketch.kind} needs this: the number field that gives each event its weight")
        if not sketch.weight and kind.weight == "optional" and table.model == "turnstile":
            raise ValueError("without it a deletion would count as an addition; name the field that has the sign")
        rule = names.require(sketch.weight, "number") if sketch.weight else None
        if isinstance(rule, NumberRule) and rule.decimals is None:
            raise ValueError(f"weights are added exactly, so give {sketch.weight} its `decimals` (0 for whole numbers)")
    with at("distinct"):
        if ("distinct" in kind.columns) != (sketch.distinct is not None):
            raise ValueError(f"{sketch.kind} " + ("has no use for this" if sketch.distinct else "needs this field"))
        if sketch.distinct:
            names.require(sketch.distinct, "key", single=True)
    return SketchConfig(
        name, kind, _empty(kind, parameters, names_of(SketchTable), of, names), of, sketch.weight, sketch.distinct
    )


_CANNOT = {
    "cash-register": "cannot add updates up, as the cash-register model needs",
    "turnstile": "cannot take weight back, as the turnstile model needs",
    "time-series": "cannot replace a key's value, as the time-series model needs",
}


def _empty(
    kind: SketchType, parameters: dict[str, Any], other_keys: tuple[str, ...], of: tuple[str, ...], names: FieldNames
) -> Grouped[Any]:
    accepted = inspect.signature(kind.sketch).parameters
    refuse_unknown(parameters, [*accepted, *other_keys])
    for name, parameter in accepted.items():
        if parameter.default is parameter.empty and name not in parameters:
            raise ValidationError(name, "this is required; add it")
    if kind.stored:
        rules = [names.require(field) for field in of]
        parameters = kind.stored(
            parameters, [rule.decimals if isinstance(rule, NumberRule) else None for rule in rules]
        )
    return Grouped(kind.sketch(**parameters))


def _room_for_totals(budget: int | None, sketches: Iterable[SketchConfig]) -> int | None:
    """The byte budget of a pane with no groups.

    Never less than the sketches that cannot shrink may need, or a larger one of those would empty every list.
    """
    return budget and max(budget, sum(config.empty.least_bytes for config in sketches))
