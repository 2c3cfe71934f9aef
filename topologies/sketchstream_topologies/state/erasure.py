"""Erasure: the list of values that a stream has forgotten, and what takes them out of its rows and blobs.

An erased value's label becomes a tombstone, which keeps only its hash, so every count stays as it was. `Eraser` goes by
a state's schema and needs no topology. The agent, the worker and `state forget` all use it.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sketchcore.arrays import NO_HASHES, Hashes, Mask
from sketchcore.encoding import pack, unpack
from sketchcore.grouped import Grouped
from sketchcore.hashing import TEXT
from sketchcore.keys import Keys
from sketchcore.labels import Erase, Labels
from sketchcore.sketch import reading
from sketchstream_topologies.definition.fields import words_of
from sketchstream_topologies.definition.grammar import DerivedTable
from sketchstream_topologies.definition.joining import keys_in
from sketchstream_topologies.definition.topology import GROUPS
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blob_reader import parsed
from sketchstream_topologies.state.blobs import Blobs, compressed
from sketchstream_topologies.state.parts import NOTHING, OTHER, OVERFLOWED, Groups
from sketchstream_topologies.state.sketch_inputs import ERASED_GROUP, unspelled

# Of one stream. Every agent and worker holds their hashes.
MOST_ERASED = 1_000_000
_WORDS = "words of "


@dataclass(frozen=True, eq=False)
class ErasedList:
    """The sorted hashes of a stream's erased values, by field. `words of FIELD` has those of their words that went too.

    `version` is new whenever the stored blobs have to be swept, and `is_pending` until that has been done.
    """

    hashes: Mapping[str, Hashes] = field(default_factory=dict)
    version: bytes = b""
    is_pending: bool = False

    def __bool__(self) -> bool:
        return bool(self.hashes)

    @classmethod
    def of(cls, name: str, labels: Iterable[str], words: Iterable[str] = ()) -> "ErasedList":
        texts = {name: list(labels), _WORDS + name: list(words)}
        return cls({name: np.unique(Labels.of_texts(each).hashes()) for name, each in texts.items() if each})

    @property
    def counts(self) -> dict[str, int]:
        """How many values of each field it has."""
        return {name: len(hashes) for name, hashes in self.hashes.items() if not name.startswith(_WORDS)}

    def joined(self, other: "ErasedList") -> "ErasedList":
        names = sorted({*self.hashes, *other.hashes})
        return ErasedList({n: np.union1d(self.hashes.get(n, NO_HASHES), other.hashes.get(n, NO_HASHES)) for n in names})

    def among(self, name: str, hashes: Hashes) -> Mask:
        """Which of some hashes are those of a field's erased values."""
        if (listed := self.hashes.get(name)) is None:
            return np.zeros(len(hashes), bool)
        found: Mask = listed[np.minimum(listed.searchsorted(hashes), len(listed) - 1)] == hashes
        return found

    def to_bytes(self) -> bytes:
        return pack("erased", dict(self.hashes))

    @classmethod
    def from_bytes(cls, data: bytes) -> "ErasedList":
        with reading("erased"):
            return cls(dict(unpack(data, "erased")[1]))


NOTHING_ERASED = ErasedList()


class Eraser:
    """Takes the values on a list out of the rows and blobs of a state. Doing so twice changes nothing."""

    def __init__(self, erased: ErasedList, schema: Mapping[str, str]) -> None:
        self._erased = erased
        described = {tuple(name.split()): json.loads(text) for name, text in schema.items()} if erased else {}
        self._meter: str | None = described.get(("meters",))
        self._groups = {name[2]: table for name, table in described.items() if name[0] == "groups"}
        sketches = {name[1]: each for name, each in described.items() if name[0] == "sketch"}
        self._derived: dict[str, dict[str, Any]] = {name: table for name, table in self._groups.items() if table}
        for each in sketches.values():
            self._derived |= {key.split()[1]: table for key, table in each.items() if key.startswith("derived ")}
        self._subjects: dict[str, str] = {name: each["of"] for name, each in sketches.items()}
        self._row_samples = {name[1] for name in described if name[0] == "column"}

    def has(self, name: str, label: str) -> bool:
        """Whether a key of a field, which may be derived, is one that has been erased."""
        labels = Labels.of([label])
        return bool(label) and self.touches(name) and bool(self._found(name, labels, labels.hashes())[0])

    def touches(self, name: str) -> bool:
        """Whether a field has erased values, or is derived from one that has."""
        table = self._derived.get(name, {})
        read = table.get("join") or [table.get("copy") or table.get("words") or name]
        return not self._erased.hashes.keys().isdisjoint(read)

    def rows(self, rows: Rows) -> Rows:
        """The same rows, unless they have an erased value."""
        keys = {name: rows.keys(name) for name in self._erased.counts if isinstance(rows.columns.get(name), Keys)}
        erased = {name: column.erased(self._erase, name) for name, column in keys.items()}
        changed = {name: column for name, column in erased.items() if column.labels is not keys[name].labels}
        return replace(rows, columns={**rows.columns, **changed}) if changed else rows

    def concerns(self, name: str) -> bool:
        """Whether the blob with this name can have an erased value."""
        return self._subject(name) is not None

    def blob(self, name: str, blob: bytes, erase: Erase | None = None) -> bytes:
        """The same blob, unless it has an erased value. `erase` stands in for the list, and gets the fields' names."""
        if (subject := self._subject(name)) is None or blob in (NOTHING, OVERFLOWED):
            return blob
        changed = False

        def noting(labels: Labels, hashes: Hashes, column: str) -> Labels:
            nonlocal changed
            after = (erase or self._erase)(labels, hashes, column or subject)
            changed |= after is not labels
            return after

        written = parsed(name, blob, lambda data: _erased_from(name, data, noting))
        return compressed(written()) if changed else blob

    def words_in(self, name: str, blob: bytes, of: str) -> set[str]:
        """The words of those values of a field that a blob has, but for the erased ones."""
        found: set[str] = set()

        def note(labels: Labels, hashes: Hashes, column: str) -> Labels:
            if column == of:
                found.update(*map(words_of, labels[~self._among(of, labels, hashes)]))
            return labels

        self.blob(name, blob, note)
        return found

    def has_words_of(self, name: str) -> bool:
        return any(table.get("words") == name for table in self._derived.values())

    def _subject(self, name: str) -> str | None:
        """The field whose keys a blob has. It is empty for whole rows, and None if no erased value can be there."""
        kind, *parts = name.split("/")
        if kind in ("tail", "held", "readings") or (kind in ("pane", "early") and parts[-1] in self._row_samples):
            return "" if self._erased else None
        if kind in ("pane", "early") and parts[-1] == GROUPS:
            subject = next((group for group in self._groups if parts[0].startswith(f"by-{group}-")), None)
        else:
            subject = self._subjects.get(parts[-1]) if kind in ("pane", "early") else None
        subject = self._meter if kind == "meters" else subject
        return subject if subject and self.touches(subject) else None

    def _erase(self, labels: Labels, hashes: Hashes, name: str) -> Labels:
        if not self.touches(name) or not (found := self._found(name, labels, hashes)).any():
            return labels
        return labels.erased((found & labels.listed()).nonzero()[0], hashes)

    def _found(self, name: str, labels: Labels, hashes: Hashes) -> Mask:
        table = self._derived.get(name, {})
        if "join" not in table:
            return self._among(_WORDS + table["words"] if "words" in table else table.get("copy", name), labels, hashes)
        names, separator = table["join"], table.get("separator", DerivedTable().separator)
        split, found = [keys_in(label, separator, len(names)) for label in labels], np.zeros(len(labels), bool)
        for place, part in enumerate(names):
            if self.touches(part):
                # A long key has been cut short, and may lack its last parts.
                keys = Labels.of_texts([each[place] if place < len(each) else "" for each in split])
                found |= self._among(part, keys, keys.hashes())
        return found

    def _among(self, name: str, labels: Labels, hashes: Hashes) -> Mask:
        """Which labels are on the list, also with the white space around them that release 0.1.0 stored."""
        found = self._erased.among(name, hashes)
        if labels.data:
            letters = np.frombuffer(labels.data, np.uint8)
            ends = letters.take([labels.starts, labels.starts + labels.lengths - 1], mode="clip")
            places = (((ends <= ord(" ")) | (ends > ord("~"))).any(0) & (labels.types == TEXT)).nonzero()[0]
            if len(places):
                trimmed = Labels.of_texts([text.strip() for text in labels[places]])
                found[places] |= self._erased.among(name, trimmed.hashes())
        return found


def _erased_from(name: str, data: bytes, erase: Erase) -> Callable[[], bytes]:
    """Applies `erase` to a blob, and returns what makes its new bytes."""
    if name.startswith(("pane/", "early/")) and not name.endswith(GROUPS):
        return Grouped.from_bytes(data).erased(erase).to_bytes
    kind, content = unpack(data)

    def of_texts(texts: list[str]) -> list[str]:
        labels = Labels.of(texts)
        return erase(labels, labels.hashes(), "").tolist()

    def of_column(column: str, state: Any) -> Any:
        labels = Labels.restored(state)
        return state if (after := erase(labels, labels.hashes(), column)) is labels else after.state()

    if kind == "groups":
        groups = Groups.from_bytes(data)
        values = {label: value for label in groups.labels if label != OTHER and (value := unspelled(label))}
        after = dict(zip(values, of_texts(list(values.values())), strict=True))
        gone = {label for label, value in values.items() if after[label] != value}
        labels = [ERASED_GROUP if label in gone else label for label in groups.labels]
        return replace(groups, labels=labels, partial=groups.partial - gone).to_bytes
    if kind == "meters":
        content = sorted(of_texts(content))
    # Rows and pages of readings: a column of keys has its codes and its labels.
    for column, stored in (content[2] if kind == "rows" else content[1] if kind == "readings" else {}).items():
        if isinstance(stored, list if kind == "rows" else dict):
            place: Any = 1 if kind == "rows" else "labels"
            stored[place] = of_column(column, stored[place])
    return lambda: pack(kind, content)


class ErasedBlobs:
    """A partition's blobs as they will be once they have been swept. While `is_pending`, it erases as it reads."""

    def __init__(self, stored: Blobs, eraser: Eraser, is_pending: Callable[[], bool]) -> None:
        self._stored, self._eraser, self._is_pending = stored, eraser, is_pending

    def get(self, names: Sequence[str]) -> list[bytes | None]:
        is_pending, blobs = self._is_pending(), self._stored.get(names)
        if not is_pending:
            return blobs
        return [blob and self._eraser.blob(name, blob) for name, blob in zip(names, blobs, strict=True)]
