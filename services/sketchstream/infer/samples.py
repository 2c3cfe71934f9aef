"""Chooses the event sample and the entity sample of the topology that `init` writes: strata, entity and sizes.

- `strata`: The kind of event (`event`, `action`, `type`) and its outcome (`status`, `level`). With neither, the key
  with the fewest values that has a rare one.
- The entity, `of`: The first key named like a user, visitor, customer, account, session, tenant, client or IP address.
  One that 90% of the events have comes first. With none, there is no `journeys`, and so no funnels, retention or
  sessions once rows are sampled.
- `size`: 16,000 rows a pane: a whole minute at 250 events a second on one partition.
- `byte_limit`: Room for that many rows like the first ones, up to 2 MB.
- `keep`: For `rows`, minutes for an hour, hours for 2 days and days for 35. For `journeys`, hours for 2 days and days
  for 90.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping

from sketchstream.infer.columns import Column
from sketchstream.infer.draft import Draft
from sketchstream_topologies.rows import MAX_KEY_BYTES

# A minute at 250 events a second fits, also on one partition.
SIZE = 16_000
# The two samples have about 600 panes on a partition, so this holds them to 5 GB on four.
_MOST_BYTES = 2_000_000
# A row's time, draw and stratum; a key's code; the length of its text; a number.
_ROW_BYTES, _CODE_BYTES, _LENGTH_BYTES, _NUMBER_BYTES = 9, 2, 1, 8
# These are stored as whole numbers, in half the room.
_SHORT_NUMBER = re.compile(r"-?\d{1,6}(\.\d{1,3})?")
# A key with no more values than this in the sample is taken to gain few.
_FEW = 100
_MOST_STRATA = 64
# A value is rare below this part of an even share.
_RARE = 0.2

# Each is matched with the end of a field's name. The best comes first.
KINDS_OF_EVENT = ("^event(_type|_name)?", "^action", "^type", "^kind")
_OUTCOMES = ("status(_code)?", "response_code", "level", "severity", "outcome", "error(_code|_type)?")
ENTITIES = (
    *(f"{name}(_?id|_name)?" for name in ("user", "visitor", "customer", "member", "player", "account")),
    *("(anonymous|distinct|pseudo)_id", "session(_?id)?", "tenant(_?id)?", "client(_?id)?", "device_id"),
    *("remote_addr", "ip(_?address)?"),
)


def add_samples(draft: Draft, entity: str | None, *, has_base: bool) -> None:
    """Adds both samples, or with no entity only the first. `has_base` says that a built-in stream's are inherited."""
    row = _ROW_BYTES + sum(_bytes_in_a_row(column, name in draft.numbers) for name, column in draft.fields.items())
    sizes = {"size": SIZE, "byte_limit": min(math.ceil(row * SIZE / 10_000) * 10_000, _MOST_BYTES)}
    strata = _strata(draft.fields, draft.numbers)
    rare = f" Rare values of {' and '.join(strata)} keep a larger share." if strata else ""
    wide = f" Only about {_MOST_BYTES / row:,.0f} rows this wide fit in byte_limit." if row * SIZE > _MOST_BYTES else ""
    draft.set(
        "sketches.rows",
        {"kind": "event-sample", **sizes, "strata": strata, "keep": {"1m": "1h", "1h": "2d", "1d": "35d"}},
        f"Whole events are stored, for SQL and for any filter or grouping.{rare}{wide}",
        note='To keep a field from being stored, add without = ["FIELD"] to each sample. See docs/samples.md.',
    )
    if entity:
        draft.set(
            "sketches.journeys",
            {"kind": "entity-sample", "of": entity, **sizes, "tier": "1h", "keep": {"1h": "2d", "1d": "90d"}},
            f"All events of some values of {entity} are stored, for funnels, retention and sessions.",
        )
        return
    draft.guesses.append("No field seems to name a user, so there is no entity-sample for funnels and retention.")
    if has_base:
        draft.set("sketches.journeys", False)


def entity_of(draft: Draft) -> str | None:
    """The key that says whose event it is. One that nearly every event has beats one with a better name."""

    def has_many(column: Column) -> bool:
        """A `client` may as well be one of a few apps."""
        return column.words[-1:] == ["id"] or column.distinct > min(10, len(column.texts) / 4)

    keys = {name: column for name, column in draft.fields.items() if name not in draft.numbers and has_many(column)}
    return min(_named(keys, ENTITIES), key=lambda name: keys[name].presence < 0.9, default=None)


def _named(fields: Mapping[str, Column], names: tuple[str, ...]) -> list[str]:
    return [field for name in names for field in fields if Column(field, field, []).is_named(name)]


def _strata(fields: Mapping[str, Column], numbers: frozenset[str]) -> list[str]:
    """The kind of event and its outcome, or else the key with the fewest values that has a rare one.

    A name counts even with one value in the sample, since the first error may be yet to come.
    """
    few = {name: column for name, column in fields.items() if column.repeats and column.distinct <= _MOST_STRATA}
    named = [name for names in (KINDS_OF_EVENT, _OUTCOMES) for name in _named(few, names)[:1]]
    if named:
        return named if math.prod(few[name].distinct for name in named) <= 2 * _MOST_STRATA else named[:1]
    skewed = [
        name
        for name, column in few.items()
        if name not in numbers and min(Counter(column.texts).values()) < _RARE * len(column.texts) / column.distinct
    ]
    return sorted(skewed, key=lambda name: few[name].distinct)[:1]


def _bytes_in_a_row(column: Column, is_number: bool) -> float:
    """What a field takes in a stored row, on the high side.

    A pane stores each text once. But rows drawn from a whole day share far fewer than the first events of a file do.
    """
    if is_number or not column.texts:
        return _NUMBER_BYTES / 2 if all(map(_SHORT_NUMBER.fullmatch, set(column.texts))) else _NUMBER_BYTES
    lengths = [min(len(text.encode(errors="replace")), MAX_KEY_BYTES) + _LENGTH_BYTES for text in set(column.texts)]
    if column.repeats and column.distinct <= _FEW:
        return _CODE_BYTES / 2 + sum(lengths) / SIZE
    # Strata may give the rare events that have it two fifths of the rows.
    return _CODE_BYTES + min(column.presence + 0.4, 1) * sum(lengths) / len(lengths)
