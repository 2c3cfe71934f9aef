"""Reads JSON records through the compiled kernel. It takes the plainly good ones, and `JsonFormat` reads the rest."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import msgspec
import numpy as np

from sketchcore import kernel
from sketchcore.keys import Keys
from sketchcore.labels import Labels
from sketchstream_topologies.decoding.json_records import JsonFormat
from sketchstream_topologies.decoding.records import Records
from sketchstream_topologies.parsed import Form, PackedValues, ParsedColumn

_decode_list = msgspec.json.Decoder(list[Any]).decode


class KernelJsonFormat:
    """The reader of JSON records for a caller that knows what each member is read as. It needs no kernel."""

    def __init__(self, forms: Mapping[str, Form]) -> None:
        self._forms, self._python, self._compiled = forms, JsonFormat(forms), None
        with suppress(ValueError):
            self._compiled = kernel.compiled and kernel.compiled.JsonReader(list(forms.items()))

    def read(self, values: Sequence[bytes | None]) -> Records:
        if not self._compiled:
            return self._python.read(list(values) if isinstance(values, PackedValues) else values)
        packed = PackedValues.of(values)
        handed_back, found = self._compiled.read(packed.data, packed.starts, packed.lengths)
        rest, in_python = self._of_rows(values, handed_back), cache(lambda: self._python.read(list(values)))

        def as_written(member: str, rows: list[int] | None) -> Sequence[Any]:
            return (in_python() if rows is None else self._of_rows(values, rows)).column(member)

        columns: dict[str, Sequence[Any]] = {}
        for (member, form), (plain, rows, codes, listed) in zip(self._forms.items(), found, strict=True):
            others = _decode_list(listed)
            if handed_back:
                rows, codes = np.append(rows, handed_back), np.append(codes, len(others) + np.arange(len(handed_back)))
                others += rest.column(member)
            if form is Form.ANY:
                every = np.full(len(values), len(others))
                every[rows] = codes
                columns[member] = ParsedColumn.of_any(every, [*others, None] if len(rows) < len(values) else others)
            else:
                plain = Keys(plain[0], Labels.of_spans(*plain[1]), plain[2]) if form is Form.KEY else plain
                columns[member] = ParsedColumn(
                    len(values), form, plain, rows, codes, others, partial(as_written, member)
                )
        undecodable = {handed_back[row]: rejection for row, rejection in rest.undecodable.items()}
        return Records(len(values), columns, undecodable, compiled=len(values) - len(handed_back))

    def _of_rows(self, values: Sequence[bytes | None], rows: list[int]) -> Records:
        return self._python.read([values[row] for row in rows]) if rows else Records(0, {}, {})
