"""Checks the entry of an event sample or an entity sample in a topology file, and builds the rollup that holds it."""

import inspect
from collections.abc import Sequence
from typing import Any

from sketchcore.grouped import Grouped
from sketchcore.inputs import check_whole
from sketchcore.samples.row_sample import LEAST_BYTES, names_in
from sketchstream_topologies.decoding.values import KeyRule
from sketchstream_topologies.definition.grammar import SketchTable
from sketchstream_topologies.definition.names import FieldNames, listed
from sketchstream_topologies.definition.sketch_types import SketchType
from sketchstream_topologies.definition.topology import Rollup, SketchConfig, Tier
from sketchstream_topologies.rows import MAX_KEY_BYTES
from sketchstream_topologies.times.grid import END
from sketchstream_topologies.times.lengths import HOUR, parse_length
from sketchstream_topologies.validation import ValidationError, at, names_of, refuse_unknown

# What a field may take in an ordinary row, such as a UUID that no other row shares.
_USUAL_KEY_BYTES, _NUMBER_BYTES = 40, 8
_USUAL_SIZE = 4096


def sample_rollup(
    name: str,
    kind: SketchType,
    sketch: SketchTable,
    parameters: dict[str, Any],
    tiers: Sequence[Tier],
    names: FieldNames,
) -> Rollup:
    """`tiers` are the topology's, from the sample's first on."""
    for key in ("weight", "distinct", "grouped"):
        if getattr(sketch, key):
            raise ValidationError(key, f"{sketch.kind} keeps whole rows, and needs no `{key}`; leave this out")
    own = [key for key in inspect.signature(kind.sketch).parameters if key != "of"]
    refuse_unknown(parameters, [*own, "keep", *names_of(SketchTable)])
    parameters, of = dict(parameters), tuple(listed(sketch.of))
    with at("keep"):
        tiers = _kept_for(parameters.pop("keep", {}), tiers)
    with at("without"):
        without = names_in("without", parameters.get("without", ()))
        for field in without:
            names.require(field)
    stored = [field for field in names.fields if field not in without]
    derived = [
        field
        for field, way in names.derived.items()
        if field not in without and not way.several and way.reads.isdisjoint(without)
    ]
    with at("of"):
        if len(of) not in kind.field_counts:
            raise ValueError(f"{sketch.kind} is of {'one field: the entity' if 1 in kind.field_counts else 'no field'}")
        _require_stored(of, "key", [*stored, *derived], names)
    with at("strata"):
        strata = names_in("strata", parameters.get("strata", ()))
        _require_stored(strata, "any", [*stored, *derived], names)

    # With the time, and the draw.
    columns = len(stored) + len(strata) + 2
    keys = sum(isinstance(names.fields[field].rule, KeyRule) for field in stored)
    size = check_whole("size", parameters.get("size", _USUAL_SIZE))
    least = 2 * (LEAST_BYTES + columns * (MAX_KEY_BYTES + 100))
    usual = least + size * (keys * _USUAL_KEY_BYTES + (columns - keys) * _NUMBER_BYTES)
    if check_whole("byte_limit", parameters.setdefault("byte_limit", usual)) < least:
        raise ValidationError("byte_limit", f"a row with long keys has to fit, so give it at least {least:,}")
    config = SketchConfig(name, kind, Grouped(kind.sketch(*of, **parameters)), of, row_fields=(*stored, *derived))
    return Rollup(f"sample-{name}", tuple(tiers), {name: config}, is_sample=True)


def _require_stored(fields: Sequence[str], kind: str, stored: list[str], names: FieldNames) -> None:
    for field in fields:
        names.require(field, kind, single=True)
        if field not in stored:
            raise ValueError(f"`without` keeps {field} from being stored; take it out of one of the two")


def _kept_for(keep: Any, tiers: Sequence[Tier]) -> list[Tier]:
    """`keep` is a length for every tier, or a table in which a pane's length stands for it and the coarser ones."""
    if not isinstance(keep, str | dict):
        raise ValueError('give a length, such as "30d", or one for each tier, such as { 1m = "1h", 1h = "2d" }')
    by_pane = (
        {parse_length(pane): parse_length(str(length)) for pane, length in keep.items()}
        if isinstance(keep, dict)
        else {}
    )
    longest = parse_length(keep) if isinstance(keep, str) else END
    kept = []
    for tier in tiers:
        finer = [pane for pane in by_pane if pane <= tier.grid.length]
        usual = HOUR if tier.grid.length < HOUR and tier is not tiers[-1] else END
        length = min(tier.keep, longest, by_pane[max(finer)] if finer else usual)
        # A row that is too far ahead for one tier keeps its own time in the next.
        kept.append(Tier(tier.grid, length, tier.ahead if tier is tiers[-1] else min(tier.ahead, length // 4)))
    return kept
