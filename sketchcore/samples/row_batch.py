"""A batch of whole rows, as the event sample and the entity sample take them, keep them and store them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sketchcore.arrays import Array, Hashes, Mask, objects
from sketchcore.columns import Column, absent_keys, is_present, joined_column, restored_keys
from sketchcore.errors import MismatchError, SketchError
from sketchcore.hashing import hash_key, mix
from sketchcore.inputs import MAX_MAGNITUDE
from sketchcore.keys import Keys
from sketchcore.labels import Erase

Row: TypeAlias = Mapping[str, str | float | None]
# The column that has 1 in each row that was erased. Such a row is blank, and keeps its place so that weights stay true.
ERASED = "_erased"
# Numbers with so few decimals are stored as whole ones, which takes a fraction of the room.
_SCALES = (1, 10, 100, 1000)


@dataclass(frozen=True, slots=True)
class RowBatch:
    """`count` rows as named columns. A name that it lacks is absent in every row."""

    count: int
    columns: Mapping[str, Column]

    @classmethod
    def of(cls, rows: "Row | Iterable[Row] | RowBatch") -> "RowBatch":
        """From one row or a list of them, each a dictionary of text, numbers and None."""
        if isinstance(rows, RowBatch):
            return rows
        listed: list[Any] = list(rows) if isinstance(rows, Iterable) and not isinstance(rows, Mapping) else [rows]
        if not all(isinstance(row, Mapping) and all(isinstance(name, str) for name in row) for row in listed):
            raise SketchError("a row is a dictionary whose keys are text; give one of those, or a list of them")
        names = dict.fromkeys(name for row in listed for name, value in row.items() if value is not None)
        return cls(len(listed), {name: _column(name, [row.get(name) for row in listed]) for name in names})

    @classmethod
    def joined(cls, parts: Sequence["RowBatch"]) -> "RowBatch":
        """The parts end to end. Columns are in order of name, and one with no value is left out."""
        columns = {}
        for name in sorted({name for part in parts for name in part.columns}):
            are_keys = {isinstance(part.columns[name], Keys) for part in parts if name in part.columns}
            if len(are_keys) > 1:
                raise MismatchError(f"{name} is text in some rows and a number in others; give it one type")
            column = joined_column([part.column(name, is_key=True in are_keys) for part in parts])
            if is_present(column).any():
                columns[name] = column
        return cls(sum(map(len, parts)), columns)

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, rows: Array | slice) -> "RowBatch":
        places = rows if isinstance(rows, slice) else np.arange(self.count)[rows]
        count = len(range(self.count)[places] if isinstance(places, slice) else places)
        return RowBatch(count, {name: column[places] for name, column in self.columns.items()})

    def column(self, name: str, *, is_key: bool) -> Column:
        if name in self.columns:
            return self.columns[name]
        return absent_keys(self.count) if is_key else np.full(self.count, np.nan)

    def without(self, names: Collection[str]) -> "RowBatch":
        return RowBatch(self.count, {name: column for name, column in self.columns.items() if name not in names})

    @property
    def erased_rows(self) -> Mask:
        return is_present(self.column(ERASED, is_key=False))

    def erased(self, erase: Erase) -> "RowBatch":
        """With tombstones in place of some keys, and the rows that have those `marked`."""
        keys = {name: column.erased(erase, name) for name, column in self.columns.items() if isinstance(column, Keys)}
        return RowBatch(self.count, {**self.columns, **keys}).marked()

    def marked(self) -> "RowBatch":
        """With ERASED set in the rows that have a tombstone."""
        keys = [column for column in self.columns.values() if isinstance(column, Keys)]
        if not (found := [column.rows_erased() for column in keys if len(column.labels.tombstones())]):
            return self
        marks = np.where(np.logical_or.reduce([self.erased_rows, *found]), 1.0, np.nan)
        return RowBatch(self.count, {**self.columns, ERASED: marks})

    def blanked(self, keep: str) -> "RowBatch":
        """With no value in the rows that are `marked`, but for one column."""
        if ERASED not in self.columns:
            return self
        erased, columns = self.erased_rows, dict(self.columns)
        for name in columns.keys() - {ERASED, keep}:
            if isinstance(column := columns[name], Keys):
                columns[name] = joined_column([Keys(np.where(erased, -1, column.codes), column.labels, column.hashes)])
            else:
                columns[name] = np.where(erased, np.nan, column)
        return RowBatch(self.count, {name: column for name, column in columns.items() if is_present(column).any()})

    def hashes(self, names: Iterable[str]) -> Hashes:
        """A hash of each row's values in some columns."""
        hashes = np.zeros(self.count, np.uint64)
        for name in names:
            column = self.column(name, is_key=True)
            if isinstance(column, Keys):
                bits = np.append(column.hashes, np.uint64(0))[column.codes]
            else:
                bits = np.where(np.isnan(column), np.uint64(0), ~(column + 0.0).view(np.uint64))
            hashes = mix(hashes ^ bits, hash_key(name))
        return hashes

    def extents(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each column of numbers."""
        numbers = {name: column for name, column in self.columns.items() if not isinstance(column, Keys)}
        numbers.pop(ERASED, None)
        found = {
            name: (float(np.fmin.reduce(column, initial=math.inf)), float(np.fmax.reduce(column, initial=-math.inf)))
            for name, column in numbers.items()
        }
        return {name: (low, high) for name, (low, high) in found.items() if low <= high}

    def tolist(self) -> list[dict[str, str | float]]:
        lists = {
            name: objects([*column.labels, None])[column.codes].tolist()
            if isinstance(column, Keys)
            else np.where(np.isnan(column), np.array(None), column).tolist()
            for name, column in self.columns.items()
        }
        return [
            {name: values[row] for name, values in lists.items() if values[row] is not None}
            for row in range(self.count)
        ]

    def state(self) -> Any:
        """For a batch that came from `joined`, so that it has no label that is not in use."""
        return [self.count, {name: _column_state(column) for name, column in self.columns.items()}]

    @classmethod
    def restored(cls, state: Any) -> "RowBatch":
        count, stored = state
        batch = cls(count, {name: _restored_column(*column) for name, column in stored.items()})
        if any(len(column) != count for column in batch.columns.values()):
            raise ValueError("the columns differ in length")
        return batch


def _column(name: str, values: list[Any]) -> Column:
    present = [value for value in values if value is not None]
    if all(isinstance(value, str) for value in present):
        keys, codes = Keys.of(present), np.full(len(values), -1)
        codes[[value is not None for value in values]] = keys.codes
        return Keys(codes, keys.labels, keys.hashes)
    if not all(
        isinstance(value, int | float | np.number) and -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE for value in present
    ):
        raise SketchError(f"the values of {name} must be all text or all finite numbers; use None for a missing one")
    return np.array(values, np.float64)


def _column_state(column: Column) -> list[Any]:
    """Codes and labels; or numbers as they are; or whole steps above the least, with -1 for an absent one."""
    if isinstance(column, Keys):
        return [column.codes, column.labels.state()]
    absent = np.isnan(column)
    filled = np.where(absent, np.fmin.reduce(column), column)
    for scale in _SCALES if np.abs(filled).max() < 2**53 / _SCALES[-1] else ():
        whole = np.rint(filled * scale)
        if (whole / scale == filled).all():
            return [np.where(absent, -1, whole - whole.min()).astype(np.int64), int(whole.min()), scale]
    return [np.where(absent, np.nan, column)]


def _restored_column(data: Array, *rest: Any) -> Column:
    if len(rest) == 1:
        return restored_keys(data, rest[0])
    return np.where(data < 0, np.nan, (data + rest[0]) / rest[1]) if rest else data
