"""Decoded events, as columns: the form in which they go from the decoder to the tail and into sketches."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sketchcore.arrays import Array, Floats, Ints, Mask
from sketchcore.columns import Column, absent_keys, is_present, joined_column
from sketchcore.encoding import pack, unpack
from sketchcore.keys import Keys
from sketchcore.labels import Labels

# The NaN with its sign bit set stands where an event had something that is not a usable number.
UNUSABLE = math.copysign(math.nan, -1)
NO_STAMP = -1
MAX_KEY_BYTES = 256
LABEL_BYTES = MAX_KEY_BYTES + 3
_BEFORE = "_before_"


@dataclass(frozen=True, slots=True)
class Rows:
    """A batch of events, with a column for each field. `Decoder` makes it, and a partition's tail stores it.

    `positions` number a partition's accepted events from 0, in the order of its log. `stamps` are the records' own
    timestamps, or NO_STAMP. Rows have them until they leave the tail.
    """

    times: Ints
    positions: Ints
    columns: Mapping[str, Column]
    stamps: Ints | None = None

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Array | slice) -> "Rows":
        columns = {name: data[rows] for name, data in self.columns.items()}
        return Rows(self.times[rows], self.positions[rows], columns, None if self.stamps is None else self.stamps[rows])

    @property
    def all_stamps(self) -> Ints:
        return np.full(len(self), NO_STAMP) if self.stamps is None else self.stamps

    def keys(self, name: str) -> Keys:
        column = self.columns[name]
        assert isinstance(column, Keys)
        return column

    def numbers(self, name: str) -> Floats:
        column = self.columns[name]
        assert not isinstance(column, Keys)
        return column

    def by_time(self) -> "Rows":
        return self if (self.times[1:] >= self.times[:-1]).all() else self[np.argsort(self.times, kind="stable")]

    def by_time_on_demand(self, rows: Ints) -> "Rows":
        """Like `self[rows].by_time()`, for a reader that may need few of the columns."""
        rows = rows[np.argsort(self.times[rows], kind="stable")]
        columns = _OnDemand(list(self.columns), lambda name: self.columns[name][rows])
        return Rows(self.times[rows], self.positions[rows], columns)

    def with_all(self, is_key: dict[str, bool]) -> "Rows":
        """The rows with a blank column for each field that they lack, as do those stored before the field was added."""
        if is_key.keys() <= self.columns.keys():
            return self
        no_keys, no_numbers = absent_keys(len(self)), np.full(len(self), np.nan)
        names = list({**is_key, **dict.fromkeys(self.columns)})

        def column(name: str) -> Column:
            return self.columns[name] if name in self.columns else no_keys if is_key[name] else no_numbers

        return replace(self, columns=_OnDemand(names, column))

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """The parts end to end, in a form that does not depend on how they were split."""
        columns = {name: column for part in parts for name, column in part.columns.items()}
        parts = [part.with_all({name: isinstance(column, Keys) for name, column in columns.items()}) for part in parts]
        columns = {name: joined_column([part.columns[name] for part in parts]) for name in columns}
        times, positions = np.concatenate([p.times for p in parts]), np.concatenate([p.positions for p in parts])
        stamped = any(part.stamps is not None for part in parts)
        return cls(times, positions, columns, np.concatenate([part.all_stamps for part in parts]) if stamped else None)

    @classmethod
    def joined_on_demand(cls, parts: Sequence["Rows"]) -> "Rows":
        """Like `joined(parts).by_time()`, for a reader that may need few of the columns. All parts have the same."""
        times = np.concatenate([part.times for part in parts])
        order = np.argsort(times, kind="stable")

        def column(name: str) -> Column:
            return joined_column([part.columns[name] for part in parts])[order]

        positions = np.concatenate([part.positions for part in parts])
        return cls(times[order], positions[order], _OnDemand(list(parts[0].columns), column))

    @classmethod
    def gathered(cls, parts: Sequence[tuple["Rows", Ints]], is_key: Mapping[str, bool]) -> "Rows":
        """A few rows from each of many parts, in order of time. Only the keys of those rows are hashed, on demand."""
        times = np.concatenate([part.times[rows] for part, rows in parts])
        order = np.argsort(times, kind="stable")

        def column(name: str) -> Column:
            if not is_key[name]:
                found = [
                    p.numbers(name)[rows] if name in p.columns else np.full(len(rows), np.nan) for p, rows in parts
                ]
                return np.concatenate(found)[order]
            coded = [(*part._coded(name), rows) for part, rows in parts]
            sizes = np.array([len(labels) for _, labels, _ in coded])
            codes = np.concatenate([codes[rows] for codes, _, rows in coded])
            places = (codes + np.repeat(sizes.cumsum() - sizes, [len(rows) for _, rows in parts]))[codes >= 0]
            keys = Keys.of_labels(Labels.joined([labels for _, labels, _ in coded])[places].compacted())
            codes[codes >= 0] = keys.codes
            return replace(keys, codes=codes[order])

        return cls(times[order], np.zeros(len(times), np.int64), _OnDemand(list(is_key), column))

    def _coded(self, name: str) -> tuple[Ints, Labels]:
        """A key column's codes and labels, without the work of hashing them."""
        if isinstance(self.columns, _Stored) and name in self.columns:
            return self.columns.coded(name)
        keys = self.keys(name) if name in self.columns else absent_keys(len(self))
        return keys.codes, keys.labels

    def to_bytes(self) -> bytes:
        rows = Rows.joined([self])
        columns = {
            name: [column.codes, column.labels.state()] if isinstance(column, Keys) else column
            for name, column in rows.columns.items()
            if not name.startswith(_BEFORE) or is_present(column).any()
        }
        stamps = [] if rows.stamps is None else [_steps(rows.stamps)]
        return pack("rows", [_steps(rows.times), _steps(rows.positions), columns, *stamps])

    @classmethod
    def from_bytes(cls, data: bytes) -> "Rows":
        times, positions, stored, *stamps = unpack(data, "rows")[1]
        columns = _Stored(stored)
        return cls(_from_steps(times), _from_steps(positions), columns, _from_steps(stamps[0]) if stamps else None)


class _OnDemand(Mapping[str, Column]):
    """Columns by name, of which each is made when first read."""

    def __init__(self, names: list[str], make: Callable[[str], Column]) -> None:
        self._names, self._make = names, make
        self._made: dict[str, Column] = {}

    def __getitem__(self, name: str) -> Column:
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class _Stored(Mapping[str, Column]):
    """The columns of a blob of rows. Each is parsed when it is first wanted."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self._stored = stored
        self._labels: dict[str, Labels] = {}
        self._keys: dict[str, Keys] = {}

    def coded(self, name: str) -> tuple[Ints, Labels]:
        codes, state = self._stored[name]
        if name not in self._labels:
            self._labels[name] = Labels.restored(state)
        return codes, self._labels[name]

    def __getitem__(self, name: str) -> Column:
        if not isinstance(self._stored[name], list):
            numbers: Floats = self._stored[name]
            return numbers
        if name not in self._keys:
            codes, labels = self.coded(name)
            self._keys[name] = Keys(codes, labels, labels.hashes())
        return self._keys[name]

    def __contains__(self, name: object) -> bool:
        return name in self._stored

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)


def before_name(group: str) -> str:
    """The name of a column that has 1 in the rows that were read before the topology had a grouping's field."""
    return _BEFORE + group


def most_row_bytes(is_key: Mapping[str, bool]) -> int:
    """The most that a stored row with these columns takes."""
    return 16 + sum(LABEL_BYTES + 4 if key else 8 for key in is_key.values())


def is_unusable(numbers: Floats) -> Mask:
    return np.isnan(numbers) & np.signbit(numbers)


def _steps(values: Ints) -> list[Any]:
    """Differences are small, so they are stored narrow."""
    return [values[:1], np.diff(values)]


def _from_steps(steps: list[Ints]) -> Ints:
    return np.concatenate(steps).cumsum()
