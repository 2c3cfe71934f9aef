"""Recognises meter readings in a sample: for `init`, and for `scan` and `send` where a table has other names."""

import math
import re
from dataclasses import dataclass

import numpy as np

from sketchcore.arrays import Ints
from sketchstream.files.batches import Batch, Contents
from sketchstream.files.meters import EXPORT, IMPORT, METER, ONE_METER, direction_column
from sketchstream.infer.columns import Column, named, sample_of
from sketchstream.infer.draft import Draft
from sketchstream.infer.times import TimeGuess, guess_time, is_time
from sketchstream_topologies.decoding.records import Records
from sketchstream_topologies.decoding.values import as_number, encode
from sketchstream_topologies.definition.fields import names_an_end
from sketchstream_topologies.loading.rollups import MOST_PANES
from sketchstream_topologies.times.columns import UNREADABLE
from sketchstream_topologies.times.lengths import DAY, MINUTE, WEEK, format_length
from sketchstream_topologies.times.steps import usual_steps

# A supply point keeps its number when its meter is replaced, so it comes before a serial number.
_METER: tuple[str, ...] = (
    "(meter|device|equipment|household)_?id",
    "mp[ar]n",
    "nmi",
    "ean(_code)?",
    "lclid",
    "cups",
    "icp",
    "esi_?id",
)
_METER += ("(meter|device|equipment|household)_?(serial|number|no)?", "serial(_number)?", "meter(ing)?_point(_id)?")
_TARIFFS = (r"(electricity|energy)_delivered_(tariff_?)?\d",)
_QUANTITIES = ("consumption", "energy", "usage")
_VALUES = ("value", "reading", "volume", "quantity")
# The field for each unit, and what turns it into that field's.
_UNITS = {"kwh": ("kwh", 1), "wh": ("kwh", 0.001), "mwh": ("kwh", 1000), "kw": ("kw", 1), "watts": ("kw", 0.001)}
_NOT_ENERGY = {"cost", "price", "rate", "co2", "carbon", "capacity", "p", "c", "ct", "eur", "gbp", "usd"}
# A few bad cells, or a unit in each, leave it a column of readings.
_NUMBER = r"(?i)[-+(]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?\)? ?(kwh?)?$|(null|nan|n/?a)$"
_TOTALS = {"register", "total", "cumulative"}


@dataclass
class MeterGuess:
    """Where a sample has its readings. `meter` is None if they are all of one meter, which it does not name."""

    meter: Column | None
    field: str
    source: str
    columns: list[Column]
    steps: list[int]
    has_unit: bool
    # Whether many of a meter's times come again.
    times_repeat: bool
    doubts: list[str]


def meter_fields(contents: Contents, batches: list[Batch]) -> tuple[dict[str, str], list[str]]:
    """The `Guess` of `scan` and `send`, whose user has said that these are readings."""
    sample = sample_of(contents, batches)
    time = guess_time(sample, None)
    columns = [column for column in sample.columns if not (time and column in time.columns)]
    meter = next(iter(named(columns, _METER)), None)
    fields = ({"ts": time.source} if time else {}) | {METER: meter.source if meter else f"'{ONE_METER}'"}
    found = find_readings(columns, time)
    return (fields | {found.field: found.source}, found.doubts) if found else (fields, [])


def find_readings(columns: list[Column], time: TimeGuess | None) -> MeterGuess | None:
    meter = next(iter(named(columns, _METER)), None)
    numbers = [each for each in columns if each.mostly(_NUMBER) and each is not meter and not is_time(each)]
    numbers = [each for each in numbers if _NOT_ENERGY.isdisjoint(each.words)]
    tariffs, doubts = named(numbers, _TARIFFS), []
    # An export may give the unit in a column of its own, such as `Active Import Interval (kW)`.
    labels = [each for each in columns if each.texts and each.distinct <= 6 and not each.is_number]
    label = next((each for each in labels if all(map(_unit_in, set(each.texts)))), None)
    if with_unit := tariffs or [each for each in numbers if _unit_in(each.name)]:
        energies = sorted(with_unit, key=lambda each: (bool(EXPORT.search(each.name)), _unit_in(each.name) == "kw"))
        unit = "kwh" if tariffs else _unit_in(energies[0].name)
    elif label and len(units := set(map(_unit_in, label.texts))) == 1:
        energies, unit = named(numbers, (*_QUANTITIES, *_VALUES)), units.pop()
    else:
        energies, unit = [] if named(labels, ("units?", "uom")) else named(numbers, _QUANTITIES), "kwh"
        doubts += [f"{each.source} has no unit, and was taken for kWh" for each in energies[:1]]
    has_unit = not doubts
    if not energies:
        return None

    energy, (name, factor) = energies[0], _UNITS[unit]
    times = time.instants() if time else np.full(len(energy.values), UNREADABLE)
    direction = direction_column(Records(len(times), {each.name: each.values for each in labels}, {}), [])
    parts = [each.values for each in columns if each is meter or each.name == direction]
    meters = encode(list(map(str, zip(*parts, strict=True))))[0] if parts else np.zeros(len(times), np.int64)
    timed = times > UNREADABLE
    steps = usual_steps(meters[timed], times[timed]) or usual_steps(meters[timed], times[timed], 1)
    words = {*energy.words, *(re.findall("[a-z]+", label.texts[0].lower()) if label else ())}
    rises = _rises(energy, meters, times)
    is_total = bool(_TOTALS & words or len(rises) >= 10) and sum(rises) >= (0.8 if _TOTALS & words else 0.95) * len(
        rises
    )
    name = "register_kwh" if tariffs or (is_total and name == "kwh") else name

    if name == "register_kwh" and not (tariffs or _TOTALS & words):
        doubts.append(f"{energy.source} only rises, and was taken for a running total")
    used = tariffs or [energy]
    source = " + ".join(each.source for each in used)
    exports = [each for each in energies[1:] if EXPORT.search(each.name) and _unit_in(each.name) == unit]
    if exports and IMPORT.search(energy.name) and name != "register_kwh":
        used, export = [energy, exports[0]], f"{exports[0].source} * -1"
        source = f"({source} + {export} | {source} | {export})"
    if others := [each.source for each in energies if each not in used]:
        doubts.append(f"{', '.join(others[:5])} may be energy too, and only {energy.source} was read")
    repeat = len(set(zip(meters[timed].tolist(), times[timed].tolist(), strict=True))) < 0.8 * timed.sum()
    source = source if factor == 1 else f"{source} * {factor}"
    return MeterGuess(meter, name, source, used, steps, has_unit, bool(repeat), doubts)


def _unit_in(text: str) -> str:
    # However a header is respelled, the k stays with its unit.
    words = re.sub(r"\b([km]?) ?w ?(h?)\b", r" \1w\2 ", " ".join(Column(text, text, []).words)).split()
    return next((unit for unit in _UNITS if unit in words), "watts" if words[-1:] == ["w"] and words[1:] else "")


def _rises(energy: Column, meters: Ints, times: Ints) -> list[bool]:
    """Whether each change from a meter's reading to its next is a rise."""
    values = np.array([as_number(each.replace(",", ".") if isinstance(each, str) else each) for each in energy.values])
    known = np.isfinite(values)
    order = np.lexsort((times[known], meters[known]))
    changes = np.diff(values[known][order])[np.diff(meters[known][order]) == 0]
    return [bool(change > 0) for change in changes if change]


def add_meters(columns: list[Column], time: TimeGuess | None, draft: Draft) -> bool:
    """Adds the fields and settings of a meter stream to the draft, if the sample has readings."""
    found = find_readings(columns, time)
    if not found:
        return False
    if found.meter:
        draft.read(METER, [found.meter])
    elif time and found.steps and not found.times_repeat and found.has_unit:
        draft.unsure(f"no column seems to name a meter, so all rows are of one, which is called {ONE_METER}")
        draft.set(f"fields.{METER}", {"from": f"{METER} | '{ONE_METER}'"})
    else:
        draft.unsure(f"{found.columns[0].source} may be meter readings, but no column seems to name the meter")
        return False
    draft.read(found.field, found.columns, found.source)
    for doubt in found.doubts:
        draft.unsure(doubt)
    if found.field != "kwh" and found.columns[0].words == ["kwh"]:
        draft.set("fields.kwh", {"from": "''"}, "That column only rises, so it was taken for a running total.")
    for region in named(columns, ("region", "area", "zone", "district", "feeder", "substation"))[:1]:
        draft.read("region", [region])
    if time and found.field != "register_kwh" and names_an_end(each.name for each in time.columns):
        draft.set("meters.stamp", "end", f"By its name, {time.source} is the end of each interval.")

    # Registers that come more often lose nothing in a longer interval.
    step, least = math.gcd(*found.steps), 5 * MINUTE if found.field == "register_kwh" else MINUTE
    if step >= least and DAY % step == 0:
        draft.set("interval", format_length(step), f"A meter usually reports every {format_length(step)}.")
        if step * MOST_PANES < 8 * WEEK:
            draft.set("meters.keep", format_length(step * MOST_PANES // DAY * DAY), "So many intervals are the most.")
    else:
        draft.unsure(
            f"the sample shows no interval from {format_length(least)} to 1d, so set `interval` if it is not 30m"
        )
    return True
