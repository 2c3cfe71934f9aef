"""A checked topology: everything that decoding, state and answers need to know about one stream."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import Any

from sketchcore.arrays import Mask
from sketchcore.grouped import Grouped
from sketchstream_topologies.decoding.formats import RecordFormat
from sketchstream_topologies.decoding.values import KeyRule, NumberRule
from sketchstream_topologies.definition.fields import Condition, Derived, Field, TimeField, Values
from sketchstream_topologies.definition.sketch_types import Model, SketchType
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.times.grid import Grid

TIME = "ts"
GROUPS = "_groups"


@dataclass(frozen=True, slots=True)
class Tier:
    """Panes of one length, kept from `keep` before stream time until `ahead` after it."""

    grid: Grid
    keep: int
    ahead: int


@dataclass(frozen=True, slots=True)
class SketchConfig:
    """The definition of one sketch that every pane of a rollup keeps."""

    name: str
    kind: SketchType
    empty: Grouped[Any]
    of: tuple[str, ...]
    weight: str | None = None
    distinct: str | None = None
    # Set where this counts the values that another sketch could not take.
    left_out_of: "SketchConfig | None" = None
    # For a sample of whole rows: the fields that it stores, and the derived ones that follow from those.
    row_fields: tuple[str, ...] = ()

    @property
    def subject(self) -> str:
        """What a request names in `of`."""
        return ",".join(self.of)

    @property
    def measure(self) -> str:
        """What a request names in `measure`."""
        return f"distinct:{self.distinct}" if self.distinct else self.weight or "events"


@dataclass(frozen=True)
class Rollup:
    """A set of sketches that share their tiers and grouping, and so their panes. Tiers run from fine to coarse."""

    name: str
    tiers: tuple[Tier, ...]
    sketches: Mapping[str, SketchConfig]
    group: str | None = None
    max_groups: int = 1
    pane_bytes: int | None = None
    # A sample of whole rows has a rollup to itself, whose rows expire: the tier above the last only counts them.
    is_sample: bool = False

    @property
    def grid(self) -> Grid:
        return self.tiers[0].grid

    @property
    def title(self) -> str:
        """What `check` calls it."""
        return f"sample {self.blobs[0]}" if self.is_sample else f"by {self.group}" if self.group else "totals"

    @property
    def blobs(self) -> list[str]:
        """The names of each pane's blobs."""
        return [*self.sketches, *([GROUPS] if self.group else [])]


@dataclass(frozen=True, slots=True)
class MeterRules:
    """The checked [meters] table. Readings are kept as they are for as long as `tier` keeps its intervals."""

    id: str
    tier: Tier
    max_meters: int
    max_kw: float
    # Whether `ts` is the end of a reading's interval, and whether that only follows from the name of its source.
    at_end: bool = False
    stamp_is_assumed: bool = True
    # Whether nobody chose the interval, so that a file's own may take its place.
    interval_is_assumed: bool = False


@dataclass(frozen=True, slots=True)
class RowRules:
    """How a type of stream has its rows counted, for the layers below `stream_types`. The defaults are for events."""

    # Whether a later row can replace an earlier one, as a corrected reading does. Rows then have no lasting order.
    can_be_replaced: bool = False
    # Which of some rows are events, or None if all are.
    events_among: Callable[[Rows], Mask | None] = lambda rows: None
    # The fields whose values were checked as they were decoded, so that every one is a usable weight.
    checked_weights: tuple[str, ...] = ()
    # Each of those that can be negative, with the field of its positive part, which is all that a sketch takes of it.
    positive_parts: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Topology:
    """One stream's checked definition. `build_topology` makes it, and decoding, state and answers work from it."""

    stream: str
    topic: str
    format: RecordFormat
    description: str
    # What some of the fields mean, for people.
    descriptions: Mapping[str, str]
    key: str | None
    zone: tzinfo
    model: Model
    block: int
    time: TimeField
    fields: Mapping[str, Field]
    derived: Mapping[str, Derived]
    filters: tuple[Condition, ...]
    rollups: tuple[Rollup, ...]
    meters: MeterRules | None
    row_rules: RowRules
    # The tables of the standing queries, which `standing.query` reads.
    queries: Mapping[str, Any]
    # The sketches and groups whose stored history may be deleted.
    dropped: frozenset[str]
    # Equal for two topologies that accept the same records.
    reading: int
    # What each part of the stored state was built with, to tell a change that fits from one that does not.
    schema: Mapping[str, str]
    # The parsed file, from which `with_settings` builds a changed topology.
    document: Mapping[str, Any]

    @property
    def totals(self) -> Rollup:
        """The rollup that has every tier and no groups."""
        return self.rollups[0]

    @cached_property
    def samples(self) -> list[tuple[Rollup, SketchConfig]]:
        """Its samples of whole rows."""
        return [(rollup, config) for rollup in self.rollups if rollup.is_sample for config in rollup.sketches.values()]

    @cached_property
    def sources(self) -> list[str]:
        """The members of a record that are read."""
        read = [self.time.source, *(field.source for field in self.fields.values())]
        return list(dict.fromkeys(member for source in read for member in source.members))

    @cached_property
    def is_key(self) -> dict[str, bool]:
        """Whether each field that is read is a key, and not a number."""
        return {name: isinstance(field.rule, KeyRule) for name, field in self.fields.items()}

    def rule(self, name: str) -> KeyRule | NumberRule:
        return (self.derived.get(name) or self.fields[name]).rule

    def scale(self, name: str | None) -> int:
        """What a field's numbers have been multiplied by to make them whole."""
        rule = self.rule(name) if name else None
        return rule.scale if isinstance(rule, NumberRule) else 1

    def fields_read(self, *names: str | None) -> set[str]:
        """The stored fields that some fields are, or are derived from."""
        return {
            read for name in names if name for read in (self.derived[name].reads if name in self.derived else [name])
        }

    def values(self, name: str, rows: Rows) -> Values:
        return self.derived[name].values(rows) if name in self.derived else Values.of(rows.columns[name])
