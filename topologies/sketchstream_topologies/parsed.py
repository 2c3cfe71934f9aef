"""What the compiled kernel takes and gives: records' values in one buffer, and a member's column of values.

Both are sequences, so any code can read them as it reads lists. The rules have a shortcut for a `ParsedColumn`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, overload

import numpy as np

from sketchcore.arrays import Array, Ints, distinct, objects
from sketchcore.spans import sliced


class Form(IntEnum):
    """What a member is read as. With ANY, Python gets every different value."""

    ANY = 0
    KEY = 1
    NUMBER = 2
    TIME = 3


@dataclass(frozen=True, eq=False)
class PackedValues(Sequence[Any]):
    """Records' values, as stretches of one buffer. The length -1 stands for a value that is None."""

    data: bytes
    starts: Ints
    lengths: Ints

    @classmethod
    def of(cls, values: Sequence[bytes | None]) -> "PackedValues":
        if isinstance(values, PackedValues):
            return values
        present = [value or b"" for value in values]
        lengths = np.fromiter(map(len, present), np.int64, len(present))
        return cls(b"".join(present), lengths.cumsum() - lengths, lengths)

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, rows: int) -> Any: ...
    @overload
    def __getitem__(self, rows: slice) -> "PackedValues": ...
    def __getitem__(self, rows: int | slice) -> Any:
        starts, lengths = self.starts[rows], self.lengths[rows]
        if isinstance(rows, slice):
            return PackedValues(self.data, starts, lengths)
        return None if lengths < 0 else self.data[starts : starts + lengths]

    def __iter__(self) -> Iterator[Any]:
        values: list[Any] = sliced(self.data, self.starts, np.maximum(self.lengths, 0))
        for row in (self.lengths < 0).nonzero()[0].tolist():
            values[row] = None
        return iter(values)


@dataclass(frozen=True, eq=False)
class ParsedColumn(Sequence[Any]):
    """One member's values. `plain` has those that the kernel has read in the column's form, and is absent elsewhere.

    The row `rows[i]` has the value `others[codes[i]]`, and a row in neither has None. `as_written` gives the values of
    some rows, or with None of all, as Python's parser reads them.
    """

    size: int
    form: Form
    plain: Any
    rows: Ints
    codes: Ints
    others: list[Any]
    as_written: Callable[[list[int] | None], Sequence[Any]]

    @classmethod
    def of_any(cls, codes: Ints, values: list[Any]) -> "ParsedColumn":
        """The column whose row i has `values[codes[i]]`."""

        def as_written(rows: list[int] | None) -> Sequence[Any]:
            return objects(values)[codes].tolist() if rows is None else [values[codes[row]] for row in rows]

        return cls(len(codes), Form.ANY, None, np.arange(len(codes)), codes, values, as_written)

    def with_others(self, plain: Array, read: Array) -> Array:
        """A copy of an array with a place for each row, which has what was `read` from the others at theirs."""
        whole = plain.copy()
        whole[self.rows] = read[self.codes]
        return whole

    @cached_property
    def _all(self) -> Sequence[Any]:
        return self.as_written(None)

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, rows: Any) -> Any:
        return self._all[rows] if isinstance(rows, slice) or "_all" in vars(self) else self.as_written([rows])[0]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._all)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled as the list that it stands for, when a file's batch has to wait on disk."""
        return list, (list(self),)


def applied(function: Callable[..., Any], columns: list[Sequence[Any]]) -> Sequence[Any]:
    """A function of each row's values. Where the kernel has found the different ones, it is called once for each."""
    coded = [each for each in columns if isinstance(each, ParsedColumn) and each.form is Form.ANY]
    if len(coded) < len(columns) or not len(coded[0]):
        return list(map(function, *columns))
    if len(coded) == 1:
        return ParsedColumn.of_any(coded[0].codes, list(map(function, coded[0].others)))
    codes = coded[0].codes
    for each in coded[1:]:
        first, codes = distinct(codes * len(each.others) + each.codes)
    arguments = (objects(each.others)[each.codes[first]].tolist() for each in coded)
    return ParsedColumn.of_any(codes, list(map(function, *arguments)))
