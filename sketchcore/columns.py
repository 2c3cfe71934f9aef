"""Columns of keys or numbers in which a row may have no value. The samples of whole rows are made of them."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from sketchcore import kernel
from sketchcore.arrays import Floats, Hashes, Ints, Mask
from sketchcore.keys import NO_KEYS, Keys
from sketchcore.labels import Labels

# An absent key has the code -1, and an absent number is NaN.
Column: TypeAlias = Keys | Floats


def absent_keys(count: int) -> Keys:
    return replace(NO_KEYS, codes=np.full(count, -1))


def restored_keys(codes: Ints, stored: Any) -> Keys:
    labels = Labels.restored(stored)
    return Keys(codes, labels, labels.hashes())


def keys_at(codes: Ints, labels: Labels, hashes: Hashes | None = None) -> Keys:
    """Keys from codes into labels, of which some may be equal."""
    keys = Keys.of_labels(labels, hashes)
    return Keys(recoded(codes, keys.codes), keys.labels, keys.hashes)


def is_present(column: Column) -> Mask:
    return column.codes >= 0 if isinstance(column, Keys) else ~np.isnan(column)


def recoded(codes: Ints, new_codes: Ints) -> Ints:
    """`new_codes[codes]`, where an absent key stays absent."""
    return np.append(new_codes, -1)[codes]


def joined_column(parts: list[Any]) -> Column:
    """Columns of one type end to end, in a form that does not depend on how they were split."""
    return _joined_keys(parts) if isinstance(parts[0], Keys) else np.concatenate(parts)


def _joined_keys(parts: list[Keys]) -> Keys:
    """Keeps only the labels in use, in the order of their hashes."""
    # That copies every label, which is slower where few are in use.
    if kernel.compiled and sum(len(part.labels) - 4 * len(part) for part in parts) <= 0:
        codes, first = kernel.compiled.joined_codes([(part.codes, part.hashes) for part in parts])
        labels, hashes = Labels.joined([part.labels for part in parts]), np.concatenate([p.hashes for p in parts])
        return Keys(codes, labels[first].trimmed(), hashes[first])
    chosen = []
    for part in parts:
        used = np.zeros(len(part.labels) + 1, bool)
        used[part.codes] = True
        chosen.append(used[:-1].nonzero()[0])
    labels = Labels.joined([part.labels[places] for part, places in zip(parts, chosen, strict=True)])
    hashes = np.concatenate([part.hashes[places] for part, places in zip(parts, chosen, strict=True)])
    keys = keys_at(np.arange(len(hashes)), labels, hashes)

    codes, row, label = np.empty(sum(len(part.codes) for part in parts), np.int64), 0, 0
    for part, places in zip(parts, chosen, strict=True):
        new_codes = np.full(len(part.labels) + 1, -1)
        new_codes[places] = keys.codes[label : (label := label + len(places))]
        new_codes.take(part.codes, out=codes[row : (row := row + len(part.codes))], mode="wrap")
    return replace(keys, codes=codes, labels=keys.labels.trimmed())
