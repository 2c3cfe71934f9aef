"""The definition of a meter reading, for storage and asks: its fields, its unit, and when two are the same one."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from sketchcore.arrays import Array, Ints, Mask
from sketchstream_topologies.decoding.sources import Member
from sketchstream_topologies.decoding.values import NumberRule
from sketchstream_topologies.decoding.written_numbers import unit_of
from sketchstream_topologies.definition.fields import Derived, Field, Values
from sketchstream_topologies.definition.topology import MeterRules
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.times.instants import EARLIEST
from sketchstream_topologies.times.lengths import DAY, HOUR, SECOND
from sketchstream_topologies.validation import ValidationError

KWH, KW, REGISTER = FIELDS = ("kwh", "kw", "register_kwh")
# What a register must have shown at the interval's start, in the rows where that was worked out and not read.
LEVEL = "_level"
# In the tail, for a local time that comes twice because the clocks go back: the first of its two instants.
FIRST_PASS = "_first_pass"
# How many whole seconds a reading of energy or power was stamped off the edge of its interval, if any.
SECOND_IN = "_second_in"

# Energy is counted in whole milliwatt-hours.
DECIMALS = 6
PER_KWH: int = 10**DECIMALS
_TIME_BITS = 34


def _flow(sign: int, rows: Rows) -> Values:
    return Values.of(np.maximum(sign * rows.numbers(KWH), 0.0) + 0.0)


DERIVED = {
    "import_kwh": Derived(NumberRule(DECIMALS), partial(_flow, 1), (KWH,)),
    "export_kwh": Derived(NumberRule(DECIMALS), partial(_flow, -1), (KWH,)),
}
# As weights these are all usable: a negative one is export, and `max_kw` has limited their size.
ENERGY = (KWH, *DERIVED)


def with_meter_fields(fields: Mapping[str, Field]) -> dict[str, Field]:
    complete = dict(fields)
    for name in FIELDS:
        field = fields.get(name, Field(Member(name), NumberRule(unit=unit_of(name)), required=False))
        if not isinstance(field.rule, NumberRule) or field.rule.decimals not in (None, DECIMALS):
            raise ValidationError(f"fields.{name}", 'this is a meter reading; give it type = "number" and no decimals')
        complete[name] = replace(field, rule=replace(field.rule, decimals=DECIMALS))
    return complete


def as_readings(rows: Rows, rules: MeterRules) -> Rows:
    """Moves each time to its interval's start, and leaves each row with either energy or a register."""
    grid = rules.tier.grid
    kwh, kw = rows.numbers(KWH), rows.numbers(KW)
    has_energy = ~(np.isnan(kwh) & np.isnan(kw))
    # A register is a total at its time, whichever end the others are stamped at.
    inside = rows.times - has_energy if rules.at_end else rows.times
    times = grid.floors(inside)
    seconds = (times + grid.length - rows.times if rules.at_end else rows.times - times) // SECOND
    if (powered := np.isnan(kwh) & ~np.isnan(kw)).any():
        starts, places = np.unique(times[powered], return_inverse=True)
        hours = np.array([(grid.end(start) - start) / HOUR for start in starts.tolist()])
        kwh = kwh.copy()
        kwh[powered] = np.rint(kw[powered] * hours[places]) + 0.0
    register = np.where(np.isnan(kwh), rows.numbers(REGISTER), np.nan)
    second_in = np.where(has_energy & (seconds > 0), seconds, np.nan)
    return replace(rows, times=times, columns={**rows.columns, KWH: kwh, REGISTER: register, SECOND_IN: second_in})


def most_energy(rules: MeterRules) -> float:
    """What one meter can plausibly pass in one interval."""
    return rules.max_kw * PER_KWH * rules.tier.grid.length / HOUR


def implausible(rows: Rows, rules: MeterRules) -> Mask:
    return np.abs(rows.numbers(KWH)) > most_energy(rules)


def were_sent(rows: Rows) -> Mask:
    """Which rows a meter sent. The others are intervals in a register's gap, which hold their share of its energy."""
    return np.isnan(rows.numbers(LEVEL)) | ~np.isnan(rows.numbers(REGISTER))


def cells(meters: Ints, times: Ints) -> Ints:
    """One number for a meter's code and an interval, which sorts by meter and then by time."""
    return meters << _TIME_BITS | (times - EARLIEST + 2 * DAY) // SECOND


def first_cells(meters: Ints) -> Ints:
    return meters << _TIME_BITS


def places_of(wanted: Array, ordered: Array) -> Ints:
    """The index of each wanted value among some sorted values, or -1."""
    if not len(ordered):
        return np.full(len(wanted), -1)
    places = np.minimum(ordered.searchsorted(wanted), len(ordered) - 1)
    return np.where(ordered[places] == wanted, places, -1)


def latest_of_each(parts: list[Rows], meter: str) -> tuple[Rows, Counter[str]]:
    """The last reading of each meter and interval, sorted by both, and how many were duplicates and corrections.

    Those of them that had another time within the interval are also `crowded`.
    """
    rows = Rows.joined([_with_level(part) for part in parts])
    keys = cells(rows.keys(meter).codes, rows.times)
    order = np.argsort(keys, kind="stable")
    rows, keys = rows[order], keys[order]
    replaced = keys[1:] == keys[:-1]
    if not replaced.any():
        return rows, Counter()
    register, is_energy = rows.numbers(REGISTER), np.isnan(rows.numbers(REGISTER))
    values = np.where(is_energy, rows.numbers(KWH), register)
    repeated = replaced & were_sent(rows)[:-1]
    same = (values[1:] == values[:-1]) & (is_energy[1:] == is_energy[:-1])
    counts = Counter(duplicates=int((repeated & same).sum()), corrections=int((repeated & ~same).sum()))
    if SECOND_IN in rows.columns:
        apart = np.diff(np.nan_to_num(rows.numbers(SECOND_IN))) != 0
        counts["crowded"] = int((repeated & apart & is_energy[1:] & is_energy[:-1]).sum())
    return rows[np.append(~replaced, True)], counts


def _with_level(rows: Rows) -> Rows:
    if LEVEL in rows.columns:
        return rows
    return Rows(rows.times, np.zeros(len(rows), np.int64), {**rows.columns, LEVEL: np.full(len(rows), np.nan)})
