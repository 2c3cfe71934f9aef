"""A stream's fields: those read from each event, and those derived from them."""

import operator
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np

from sketchcore.arrays import Ints, Mask, distinct
from sketchcore.columns import Column, is_present
from sketchcore.hashing import mix
from sketchcore.keys import Keys, hash_keys
from sketchcore.tombstones import is_tombstone
from sketchstream_topologies.decoding.sources import Source
from sketchstream_topologies.decoding.values import KeyRule, NumberRule, as_text, encode, keys_of
from sketchstream_topologies.definition.joining import joined_labels
from sketchstream_topologies.errors import choices, quoted
from sketchstream_topologies.rows import Rows

_CONDITION = re.compile(r"\s*(\w+)\s*(==|!=|<=|>=|<|>|(?:not\s+)?in\b)\s*(.+)", re.DOTALL)
_ENDS = ("end", "ends", "ending", "endtime", "enddate", "intervalend", "to", "until", "ende", "bis", "fin", "tot")
_MOST_ZEROS = 18
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


@dataclass(frozen=True, slots=True)
class TimeField:
    """Where an event's time is in its record, and how it is written."""

    source: Source
    zone: tzinfo
    pattern: str | None
    required: bool


def names_an_end(names: Iterable[str]) -> bool:
    """Whether a time's columns are named like `interval_end`, `Read Date and End Time` or `To`."""
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", " ".join(names)).lower()))
    return not words.isdisjoint(_ENDS) and words.isdisjoint(("start", "begin", "from"))


@dataclass(frozen=True, slots=True)
class Field:
    """A field that is read from each record: where it is, and the rule that makes it a key or a number."""

    source: Source
    rule: KeyRule | NumberRule
    required: bool


@dataclass(frozen=True, slots=True)
class Condition:
    """A test of one field, such as `status >= 400` or `type in ['page', 'screen']`."""

    field: str
    sign: str
    values: tuple[Any, ...]

    @classmethod
    def parse(cls, text: str, fields: Mapping[str, Field]) -> "Condition":
        parts = _CONDITION.fullmatch(text)
        try:
            literal = tomllib.loads(f"value = {parts[3] if parts else ''}")["value"]
        except tomllib.TOMLDecodeError:
            parts = None
        if not parts:
            raise ValueError(f"cannot read {quoted(text)}; write it like status >= 400 or type in ['page', 'screen']")
        name, sign = parts[1], parts[2].split()[0]
        if name not in fields:
            raise ValueError(f"{name!r} is not a field that is read from the events. {choices(name, fields)}")
        rule, literals = fields[name].rule, literal if isinstance(literal, list) else [literal]
        if isinstance(rule, KeyRule):
            values: list[Any] = [rule.label(value) for value in literals]
            usable = None not in values and sign not in _COMPARISONS
            values += [text for value in literals for text in _with_more_zeros(value)]
        else:
            values = rule.read(literals)[0].tolist()
            usable = not np.isnan(values).any() and (sign not in _COMPARISONS or len(values) == 1)
        if not usable:
            raise ValueError(f"{quoted(text)} does not fit the type of {name}; only numbers have an order")
        return cls(name, sign, tuple(values))

    def holds(self, rows: Rows) -> Mask:
        """The rows in which the condition holds. Where the field is absent, only `!=` and `not in` hold."""
        column = rows.columns[self.field]
        if self.sign in _COMPARISONS:
            return np.asarray(_COMPARISONS[self.sign](column, self.values[0]))
        if isinstance(column, Keys):
            equal = np.append(np.isin(column.hashes, hash_keys(self.values)), False)[column.codes]
        else:
            equal = np.isin(column, self.values)
        return equal if self.sign in ("==", "in") else ~equal


def _with_more_zeros(literal: object) -> list[str]:
    """A number's other spellings as a key. JSON's 1.50 is the key 1.5, while a CSV's stays as it is written."""
    text = as_text(literal) or ""
    if not re.fullmatch(r"-?\d+(\.\d+)?", text) or isinstance(literal, str):
        return []
    return [text + "." * ("." not in text) + "0" * count for count in range(1, _MOST_ZEROS + 1)]


@dataclass(frozen=True, slots=True)
class Values:
    """A field's values, each beside the row it belongs to. Rows ascend; a row may have no value, or several."""

    rows: Ints
    data: Column

    @classmethod
    def of(cls, column: Column) -> "Values":
        present = is_present(column)
        return cls(np.arange(len(column)), column) if present.all() else cls(present.nonzero()[0], column[present])

    def column(self, count: int) -> Column:
        """As a column of `count` rows, for a field that has one value at most in each."""
        is_key = isinstance(self.data, Keys)
        spread = np.full(count, -1 if is_key else np.nan)
        spread[self.rows] = self.data.codes if isinstance(self.data, Keys) else self.data
        return Keys(spread, self.data.labels, self.data.hashes) if isinstance(self.data, Keys) else spread

    def __getitem__(self, chosen: Mask | slice) -> "Values":
        return Values(self.rows[chosen], self.data[chosen])


@dataclass(frozen=True, slots=True)
class Derived:
    """A field computed from the stored ones when a sketch needs it, in the rows where all of `when` hold."""

    rule: KeyRule | NumberRule
    compute: Callable[[Rows], Values]
    # The fields that `compute` reads.
    of: tuple[str, ...]
    when: tuple[Condition, ...] = ()
    several: bool = False
    # For one with several values, SQL for a list that has them.
    list_in_sql: str | None = None

    @property
    def reads(self) -> set[str]:
        return {*self.of, *(condition.field for condition in self.when)}

    def values(self, rows: Rows) -> Values:
        values = self.compute(rows)
        for condition in self.when:
            values = values[condition.holds(rows)[values.rows]]
        return values


def copied(name: str, rows: Rows) -> Values:
    return Values.of(rows.columns[name])


def flagged(condition: Condition, rows: Rows) -> Values:
    """1 where the condition holds and 0 where it does not, so that the mean is a rate."""
    return Values.of(np.where(is_present(rows.columns[condition.field]), condition.holds(rows), np.nan))


def joined(names: list[str], separator: str, rows: Rows) -> Values:
    """The keys with the separator between them, where all are present. If one is erased, so is the whole."""
    present = np.logical_and.reduce([rows.keys(name).codes >= 0 for name in names]).nonzero()[0]
    columns = [rows.keys(name)[present] for name in names]
    pairs = np.zeros(len(present), np.uint64)
    for column in columns:
        pairs = mix(pairs, 0) ^ hash_keys(column)
    first, codes = distinct(pairs)
    keys = KeyRule().of_labels(joined_labels([column.labels[column.codes[first]] for column in columns], separator))
    if erased := [column[first].rows_erased() for column in columns if len(column.labels.tombstones())]:
        places = np.unique(keys.codes[np.logical_or.reduce(erased)])
        keys = Keys(keys.codes, keys.labels.erased(places, keys.hashes), keys.hashes)
    return Values(present, keys[codes])


_BETWEEN_WORDS = r""""“”„«»()\[\]{},;!?¿¡"""
_WORD = re.compile(rf"[^\s{_BETWEEN_WORDS}]+")
# A leading + or - is a search operator, while a trailing + belongs to words such as c++.
_BEFORE_A_WORD, _AFTER_A_WORD = "+-'’:", "-'’.:"
_MOST_WORDS = 32


def words(name: str, stop: frozenset[str], rows: Rows) -> Values:
    """Each different word of a key that is not in the stop list."""
    keys = Values.of(rows.keys(name))
    assert isinstance(keys.data, Keys)
    used, codes = np.unique(keys.data.codes, return_inverse=True)
    split = [words_of(text, stop) for text in keys.data.labels[used]]
    word_codes, texts = encode([word for found in split for word in found])
    lengths = np.array(list(map(len, split)), np.int64)
    repeats = lengths[codes]
    places = np.arange(repeats.sum()) + np.repeat(lengths.cumsum()[codes] - repeats.cumsum(), repeats)
    return Values(np.repeat(keys.rows, repeats), keys_of(word_codes[places], texts))


def words_in_sql(name: str) -> str:
    """The list of a key's words, with those of the stop list too."""
    before, after = (each.replace("'", "''") for each in (_BEFORE_A_WORD, _AFTER_A_WORD))
    found = rf"""regexp_extract_all("{name}", '[^\s\pZ{_BETWEEN_WORDS}]+')"""
    return f"list_transform({found}, lambda _word: rtrim(ltrim(_word, '{before}'), '{after}'))"


def words_of(text: str, stop: frozenset[str] = frozenset()) -> list[str]:
    if is_tombstone(text):
        return []
    found = dict.fromkeys(word.lstrip(_BEFORE_A_WORD).rstrip(_AFTER_A_WORD) for word in _WORD.findall(text))
    return [word for word in found if word and word not in stop][:_MOST_WORDS]
