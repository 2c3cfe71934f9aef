"""The keys of a topology file, their types and their defaults. docs/topologies.md explains each."""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct, field

from sketchstream_topologies.decoding.formats import FormatName
from sketchstream_topologies.definition.sketch_types import Model

Conditions: TypeAlias = str | list[str]
Size: TypeAlias = Annotated[int, Meta(ge=1)]


class _Table(Struct, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """The base of the tables that refuse unknown keys.

    Checkpoints hold some tables as JSON. Without the defaults, a key that a later release adds changes none.
    """


class FormatTable(_Table, kw_only=True):
    """The `format` table: how records are encoded."""

    type: FormatName
    separator: str | None = None
    quoted: bool | None = None
    columns: list[str] | None = None
    inside: str | None = None


class FieldTable(_Table, kw_only=True):
    """One entry of [fields]: a value that is read from each record."""

    type: Literal["key", "number", "time"] | None = None
    source: str | None = field(default=None, name="from")
    required: bool = False
    missing: list[str] = []
    normalize: bool = False
    decimals: Annotated[int, Meta(ge=0, le=12)] | None = None
    format: str | None = None
    timezone: str | None = None


class DerivedTable(_Table, kw_only=True):
    """One entry of [derived]: a field that is computed from others."""

    copy: str | None = None
    join: Annotated[list[str], Meta(min_length=2)] | None = None
    separator: str = " -> "
    words: str | None = None
    stop: list[str] = []
    flag: str | None = None
    when: Conditions = []


PaneBytes = Annotated[int, Meta(ge=1024)]


class TierTable(_Table, kw_only=True):
    """One of the [[tiers]]: a length of pane, and how long such panes are kept."""

    pane: str
    keep: str
    keep_groups: str | None = None
    ahead: str | None = None


class GroupsTable(_Table, kw_only=True):
    """The [groups] table: the fields to group by, and the caps on a grouped pane."""

    by: str | list[str]
    max_groups: Annotated[int, Meta(ge=1, le=10_000)] = 256
    pane_bytes: PaneBytes = 262_144
    coarse_pane_bytes: PaneBytes | None = None


class MetersTable(_Table, kw_only=True):
    """The [meters] table, which makes a stream one of meter readings."""

    keep: str = "8w"
    max_meters: Size = 100_000
    max_kw: Annotated[float, Meta(gt=0, le=1e8)] = 10_000
    stamp: Literal["start", "end"] | None = None


class SketchTable(Struct, kw_only=True):
    """One entry of [sketches]. Any further key is a parameter of the sketch."""

    kind: str
    of: str | list[str] = []
    weight: str | None = None
    distinct: str | None = None
    tier: str | None = None
    grouped: bool | dict[str, Any] = False


class QueryTable(Struct, kw_only=True):
    """One entry of [queries]: a standing query. Any further key is a member of the request."""

    every: str | None = None
    span: str | None = None
    grace: str = "30s"
    updates: str | bool = "10s"
    alert_above: float | None = None
    alert_below: float | None = None
    remember_groups: str | None = None


class TopologyTable(_Table, kw_only=True):
    """A whole topology file, from which `build_topology` makes a `Topology`."""

    stream: str
    extends: str | None = None
    topic: str | None = None
    format: str | dict[str, Any] = "json"
    description: str = ""
    key: str | None = None
    timezone: str = "UTC"
    model: Model = "cash-register"
    interval: str | None = None
    block: Annotated[int, Meta(ge=16, le=1 << 20)] = 32_768
    pane_bytes: PaneBytes | None = None
    filter: Conditions = []
    dropped: list[str] = []
    # By field. They are not in the fields' own tables, which stored state is compared with.
    descriptions: dict[str, str] = {}
    # The tables inside these are checked one by one, so that a message can name the one that is wrong.
    fields: dict[str, Any] = {}
    derived: dict[str, Any] = {}
    sketches: dict[str, Any] = {}
    queries: dict[str, Any] = {}
    tiers: list[Any] | None = None
    groups: dict[str, Any] | None = None
    meters: dict[str, Any] | None = None


DAY_TIER = TierTable(pane="1d", keep="400d")
DEFAULT_TIERS = [TierTable(pane="1m", keep="25h", keep_groups="3h"), TierTable(pane="1h", keep="14d"), DAY_TIER]
