"""The members of answers. The published schemas come from here, and a test holds every ask to them."""

from typing import Annotated, Any, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType, field

Time: TypeAlias = Annotated[str, Meta(extra_json_schema={"format": "date-time"})]
Count: TypeAlias = Annotated[int, Meta(ge=0)]
Number: TypeAlias = float | UnsetType | None
Bound: TypeAlias = (
    Annotated[
        float | list[list[Any]] | None,
        Meta(
            description="Null where there is no bound. For SQL it has the shape of `rows`, with null for a plain value."
        ),
    ]
    | UnsetType
)
Edge: TypeAlias = float | list[float | None] | UnsetType | None


class Caution(Struct):
    """A warning. `code` is for programs."""

    code: str
    message: str


class Partition(Struct):
    """How far an agent has got with one partition."""

    partition: Count
    offset: Count | None
    lag: Count | None
    live: bool
    caught_up_at: Time | None


class Coefficient(Struct):
    """A term of a Haar wavelet."""

    start: Time = field(name="from")
    middle: Time
    until: Time
    amount: float


class Result(Struct, kw_only=True):
    """What an ask gives: for the whole answer, for an item or a group, or for a point of a series."""

    value: (
        Annotated[float | None, Meta(description="Null where there is none, such as a mean of nothing.")] | UnsetType
    ) = UNSET
    lower: Bound = UNSET
    upper: Bound = UNSET
    exact: Annotated[bool, Meta(description="Promises that the values are the true ones.")] | UnsetType = UNSET
    start: Annotated[Time, Meta(description="The start of the range really covered.")] | UnsetType = field(
        default=UNSET, name="from"
    )
    until: Time | UnsetType = UNSET
    events: Count | UnsetType = UNSET
    left_out: Annotated[float, Meta(description="Values that the sketch could not take.")] | UnsetType = UNSET
    key: Annotated[str | float | list[str | float], Meta(description="An item's key, or a group's.")] | UnsetType = (
        UNSET
    )
    items: list["Result"] | UnsetType = UNSET
    series: list["Result"] | UnsetType = UNSET
    unit: str | UnsetType = UNSET
    firing: Annotated[bool, Meta(description="Whether an alert's threshold is crossed.")] | UnsetType = UNSET

    # compare, and trending
    before: Number = UNSET
    before_lower: Number = UNSET
    before_upper: Number = UNSET
    before_from: Time | UnsetType = UNSET
    before_until: Time | UnsetType = UNSET
    score: float | UnsetType = UNSET

    # top, heavy, histogram and range
    total: Number = UNSET
    total_lower: Number = UNSET
    total_upper: Number = UNSET
    low: Edge = UNSET
    high: Edge = UNSET
    selectivity: Number = UNSET
    selectivity_lower: Number = UNSET
    selectivity_upper: Number = UNSET

    # examples
    event: dict[str, str | float] | UnsetType = UNSET

    # sessions, with `seconds` for their mean length
    bounce_rate: Number = UNSET
    bounce_rate_lower: Number = UNSET
    bounce_rate_upper: Number = UNSET
    events_per_session: Number = UNSET
    events_per_session_lower: Number = UNSET
    events_per_session_upper: Number = UNSET
    seconds_lower: Number = UNSET
    seconds_upper: Number = UNSET

    # SQL
    columns: list[str] | UnsetType = UNSET
    types: list[str] | UnsetType = UNSET
    rows: list[list[Any]] | UnsetType = UNSET

    # overlap, join, funnel and retention
    share: Number = UNSET
    share_lower: Number = UNSET
    share_upper: Number = UNSET
    with_distinct: Number = UNSET
    with_distinct_lower: Number = UNSET
    with_distinct_upper: Number = UNSET
    with_from: Time | UnsetType = UNSET
    with_until: Time | UnsetType = UNSET
    with_left_out: float | UnsetType = UNSET

    # sample, and the windows of the last w values
    weight: float | UnsetType = UNSET
    values: Count | UnsetType = UNSET
    w: Count | UnsetType = UNSET

    # wavelet
    coefficients: list[Coefficient] | UnsetType = UNSET
    step: str | UnsetType = UNSET
    optimal: bool | UnsetType = UNSET

    # missing
    numbers: list[Count] | UnsetType | None = UNSET
    repeated: list[Count] | UnsetType | None = UNSET
    more_than_k: bool | UnsetType = UNSET
    first: Count | UnsetType | None = UNSET
    last: Count | UnsetType | None = UNSET

    # load
    seconds: (
        Annotated[
            float | None, Meta(description="The time that a rate is over, if less than the range; or a session's mean.")
        ]
        | UnsetType
    ) = UNSET

    # load of meters
    kwh: float | UnsetType = UNSET
    import_kwh: float | UnsetType = UNSET
    export_kwh: float | UnsetType = UNSET
    peak_kw: Number = UNSET
    peak_at: Time | UnsetType | None = UNSET
    meters: Number = UNSET
    meters_lower: float | UnsetType = UNSET
    meters_upper: float | UnsetType = UNSET
    missing_readings: Number = UNSET

    # anomalies
    episodes: Count | UnsetType = UNSET
    kind: Annotated[str, Meta(examples=["surge", "drop", "silent", "stuck"])] | UnsetType = UNSET
    at: Time | UnsetType = UNSET
    expected: Number = UNSET
    severity: float | UnsetType = UNSET

    # status
    accepted: Count | UnsetType = UNSET
    duplicates: Count | UnsetType = UNSET
    corrections: Count | UnsetType = UNSET
    rejected: Count | UnsetType = UNSET
    reasons: dict[str, Count] | UnsetType = UNSET
    lost: Count | UnsetType = UNSET
    filtered: Count | UnsetType = UNSET
    invalid_values: dict[str, Count] | UnsetType = UNSET
    unchecked: Count | UnsetType = UNSET
    newest: Time | UnsetType | None = UNSET
    lag: Count | UnsetType = UNSET
    partitions: list[Partition] | UnsetType = UNSET


class Answered(Struct):
    """What every answer has beside its result."""

    ok: Annotated[bool, Meta(extra_json_schema={"const": True})]
    exact: bool
    confidence: Annotated[float, Meta(description="How often the true value lies between `lower` and `upper`.")]
    complete: Annotated[bool, Meta(description="False if events of the range may not be counted yet.")]
    sources: Annotated[list[str], Meta(description="The names of the sketches and samples that it read.")]
    warnings: list[Caution]
    id: Annotated[str | int | None, Meta(description="The request's.")] | UnsetType = UNSET


class Problem(Struct):
    """`code` is for programs, and `message` says what can be asked instead."""

    code: str
    message: str


class Failure(Struct):
    """Why there is no answer."""

    ok: Annotated[bool, Meta(extra_json_schema={"const": False})]
    error: Problem
    id: str | int | UnsetType | None = UNSET


class Publication(Struct):
    """What a standing query's result has beside its answer or failure."""

    name: str
    start: Time = field(name="from")
    until: Time
    final: Annotated[bool, Meta(description="False while the window is still open.")]
    revision: Annotated[int, Meta(description="Among the results with one key, the highest wins.")]
