"""The rules by which a topology's fields turn raw values into keys and numbers, for topics, files and `init`.

`KeyRule.label` and `as_number` are the rules, as `parse_instant` is for times. All else here is a shortcut to them.
"""

import math
import re
import struct
import unicodedata
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from xxhash import xxh3_64_hexdigest

from sketchcore.arrays import Floats, Ints, Mask, from_list
from sketchcore.columns import absent_keys, joined_column, recoded
from sketchcore.hashing import hash_key
from sketchcore.inputs import MAX_MAGNITUDE
from sketchcore.keys import Keys, hash_keys
from sketchcore.labels import Labels
from sketchstream_topologies.decoding.written_numbers import meanings_of
from sketchstream_topologies.parsed import Form, ParsedColumn
from sketchstream_topologies.rows import MAX_KEY_BYTES, UNUSABLE

_NO_NUMBER = frozenset(("", "-", "null", "none", "nil", "na", "n/a", "#n/a", "nan", "\\n"))
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_PLAIN_NUMBERS = {int, float, bool, type(None)}
_MOST_BITS = 1024
# For so few, one comparison each is much quicker than `isin`, which shows on small batches.
_FEW_MISSING = 8
_TEXT = {str, type(None)}
_SPACES = [chr(code).encode() for code in range(0x3001) if chr(code).isspace()]
_BEGINS_SPACE, _ENDS_SPACE = (np.isin(np.arange(256), [space[end] for space in _SPACES]) for end in (0, -1))


def as_text(value: object) -> str | None:
    """A scalar's text, in which 42, 42.0 and "42" agree. None if it has none."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float) and math.isfinite(value):
        return str(int(value)) if value.is_integer() and abs(value) < 1e21 else repr(value)
    return str(value) if isinstance(value, int) and value.bit_length() <= _MOST_BITS else None


def as_number(value: object, unit: str = "") -> float:
    """A value as a number: NaN if there is none, and infinity if there is something else in its place.

    A text may end in `unit`. One that depends on the decimal mark, as 1,234 does, is no number.
    """
    if isinstance(value, str):
        text = value.strip()
        if _NUMBER.fullmatch(text):
            return float(text)
        if text.lower() in _NO_NUMBER:
            return math.nan
        meanings = set(meanings_of(text, unit).values())
        return float(meanings.pop()) if len(meanings) == 1 else math.inf
    if isinstance(value, int | float):
        return math.inf if abs(value) > MAX_MAGNITUDE else float(value)
    return math.nan if value is None else math.inf


def normalized(text: str) -> str:
    """A search query as it is compared: NFC, lower case, and single spaces between words."""
    return " ".join(unicodedata.normalize("NFC", unicodedata.normalize("NFC", text).lower()).split())


def shortened(text: str) -> str:
    """A key cut to MAX_KEY_BYTES. A long one keeps its start and a hash of the whole, so that keys stay distinct."""
    encoded = text.encode(errors="backslashreplace")
    if len(encoded) <= MAX_KEY_BYTES:
        return encoded.decode()
    return f"{encoded[: MAX_KEY_BYTES - 19].decode(errors='ignore')}…{xxh3_64_hexdigest(encoded)}"


def encode(values: Sequence[Any]) -> tuple[Ints, list[Any]]:
    """Each value's place among the distinct ones, and those in order of appearance."""
    first_rows: dict[Any, int] = {}
    rows = np.fromiter(map(first_rows.setdefault, values, range(len(values))), np.int64, len(values))
    places = np.cumsum(rows == np.arange(len(values))) - 1
    return places[rows], list(first_rows)


def keys_of(codes: Ints, texts: list[Any], clean: Callable[[Any], str | None] = shortened) -> Keys:
    """Keys from codes into texts that still need cleaning. Texts that end up equal merge, and empty ones are absent."""
    keys = _present(Keys.of_labels(Labels.of_texts([clean(text) or "" for text in texts])))
    return Keys(recoded(codes, keys.codes), keys.labels, keys.hashes)


def _present(keys: Keys, missing: Collection[str] = ()) -> Keys:
    """Makes the keys absent that are empty, or among `missing`."""
    present = keys.labels.lengths > 0
    if len(missing) > _FEW_MISSING:
        present &= ~np.isin(keys.hashes, hash_keys(missing))
    for text in missing if len(missing) <= _FEW_MISSING else ():
        present &= keys.hashes != np.uint64(hash_key(text))
    if present.all():
        return keys
    return Keys(
        recoded(keys.codes, np.where(present, present.cumsum() - 1, -1)), keys.labels[present], keys.hashes[present]
    )


def _is_any_padded(texts: Labels) -> bool:
    """Whether a text begins or ends in white space. Only those whose first or last byte could be are decoded."""
    if not texts.data:
        return False
    letters = np.frombuffer(texts.data, np.uint8)
    # Zeros may stand between the texts.
    if texts.data.isascii() and (letters - np.uint8(1)).min() >= ord(" "):
        return False
    first, last = letters.take(texts.starts, mode="clip"), letters.take(texts.starts + texts.lengths - 1, mode="clip")
    suspects = _BEGINS_SPACE[first] | _ENDS_SPACE[last]
    return bool(suspects.any()) and any(text != text.strip() for text in texts[suspects])


@dataclass(frozen=True, slots=True)
class KeyRule:
    """The rule by which a key field reads raw values. `missing` has the texts that stand for no value."""

    normalize: bool = False
    missing: frozenset[str] = frozenset()

    def label(self, value: object) -> str | None:
        """The key that a value stands for, or None. White space around it is no part of it."""
        text = as_text(value)
        if text is None or (text := text.strip()) in self.missing:
            return None
        return shortened(normalized(text) if self.normalize else text) or None

    def read(self, values: Sequence[Any]) -> tuple[Keys, Mask | None]:
        """The keys, and which rows held something that is not one."""
        if isinstance(values, ParsedColumn):
            return self._of_parsed(values)
        with suppress(TypeError):
            return self._of_texts(values), None
        if _is_all_none(values):
            return absent_keys(len(values)), None
        with suppress(TypeError):
            return self._of_texts(["" if value is None else value for value in values]), None
        if set(map(type, values)) == {int} and max(map(abs, values)).bit_length() <= _MOST_BITS:
            return self._of_texts(list(map(str, values))), None
        texts = list(map(as_text, values))
        invalid = np.array([new is None and old is not None for new, old in zip(texts, values, strict=True)])
        return self._of_texts([text or "" for text in texts]), invalid

    def of_labels(self, texts: Labels) -> Keys:
        """Makes keys of texts. The usual case takes no Python loop: short texts that need no cleaning."""
        return self._cleaned(Keys.of_labels(texts))

    def _of_parsed(self, values: ParsedColumn) -> tuple[Keys, Mask | None]:
        if values.form is Form.KEY and not values.others:
            return self._cleaned(values.plain), None
        if values.form not in (Form.KEY, Form.ANY):
            return self.read(list(values))
        keys, invalid = self.read(values.others)
        invalid = None if invalid is None else values.with_others(np.zeros(len(values), bool), invalid)
        if values.form is Form.ANY:
            return keys[values.codes], invalid
        both: Any = joined_column([keys, self._cleaned(values.plain)])
        return replace(both, codes=values.with_others(both.codes[len(keys) :], both.codes)), invalid

    def _cleaned(self, keys: Keys) -> Keys:
        if self.normalize or keys.labels.lengths.max(initial=0) > MAX_KEY_BYTES or _is_any_padded(keys.labels):
            return keys_of(keys.codes, keys.labels.tolist(), self.label)
        return _present(keys, self.missing)

    def _of_texts(self, texts: Sequence[str]) -> Keys:
        try:
            return self.of_labels(Labels.of_texts(texts))
        except UnicodeError:
            return keys_of(*encode(texts), self.label)


@dataclass(frozen=True, slots=True)
class NumberRule:
    """The rule by which a number field reads raw values.

    With `decimals`, a column holds whole multiples of 10**-decimals, so that its sums are exact in decimal too.
    """

    decimals: int | None = None
    missing: frozenset[str] = frozenset()
    unit: str = ""

    @property
    def scale(self) -> int:
        return int(10 ** (self.decimals or 0))

    def read(self, values: Sequence[Any]) -> tuple[Floats, Mask | None]:
        """The numbers, and which rows held something that is not one."""
        numbers = self._floats(values)
        limit = MAX_MAGNITUDE if self.decimals is None else 2**53 / self.scale
        invalid = np.abs(numbers) > limit
        numbers[invalid] = np.nan
        if self.decimals is not None:
            numbers = np.rint(numbers * self.scale)
        # One bit pattern for absence and one for zero, so that equal rows have equal bytes.
        numbers = np.where(np.isnan(numbers), np.nan, numbers + 0.0)
        numbers[invalid] = UNUSABLE
        return numbers, invalid

    def _floats(self, values: Sequence[Any]) -> Floats:
        if isinstance(values, ParsedColumn):
            if values.form is Form.ANY:
                return self._floats(values.others)[values.codes]
            if values.form is Form.NUMBER and not self.missing:
                return values.with_others(values.plain, self._floats(values.others))
            values = list(values)
        if not self.missing:
            with suppress(struct.error, OverflowError):
                return from_list(values, "d").copy()
        if _is_all_none(values):
            return np.full(len(values), np.nan)
        types = set(map(type, values))
        if types <= _PLAIN_NUMBERS and not self.missing:
            try:
                return np.array(values, np.float64)
            except OverflowError:
                pass
        if types <= _TEXT:
            codes, texts = encode(values)
            return np.array(list(map(self._one, texts)), np.float64)[codes]
        return np.array(list(map(self._one, values)), np.float64)

    def _one(self, value: object) -> float:
        if self.missing and (text := as_text(value)) is not None and text.strip() in self.missing:
            return math.nan
        return as_number(value, self.unit)


def _is_all_none(values: Sequence[Any]) -> bool:
    return not values or (values[0] is None and values.count(None) == len(values))
