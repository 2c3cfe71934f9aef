"""Spells several keys as one, for `join`, so that different lists of keys never have the same spelling.

The keys stand with the separator between them. If that text could be split in another way, each key is put in quotes.
So is each key of a list whose plain text is the quoted spelling of another list.
"""

import re
from collections.abc import Sequence

import numpy as np

from sketchcore.arrays import Mask
from sketchcore.labels import Labels

_QUOTED = r'"((?:[^"\\]|\\["\\])+)"'


def joined_labels(parts: Sequence[Labels], separator: str) -> Labels:
    """The spelling of the keys at each place."""
    between = Labels.of([separator])[np.zeros(len(parts[0]), np.int64)]
    plain = Labels.spliced([piece for part in parts for piece in (between, part)][1:])
    suspect = _may_need_quotes(plain, separator.encode(), len(parts))
    if not suspect.any():
        return plain
    spelled = [_spelled(keys, separator) for keys in zip(*(part[suspect] for part in parts), strict=True)]
    places = np.where(suspect, len(plain) + suspect.cumsum() - 1, np.arange(len(plain)))
    return Labels.joined([plain, Labels.of_texts(spelled)])[places]


def keys_in(text: str, separator: str, count: int) -> list[str]:
    """The `count` keys that a text is the spelling of."""
    if text[0] == '"' and (keys := _unquoted(text, separator, count)) and _needs_quotes(keys, separator):
        return keys
    keys = []
    for _ in range(count - 1):
        if (place := text.find(separator, 1)) < 0:
            break
        keys.append(text[:place])
        text = text[place + len(separator) :]
    return [*keys, text]


def _may_need_quotes(texts: Labels, separator: bytes, count: int) -> Mask:
    """Rules out the usual texts with no Python loop over them. They lie end to end in their buffer."""
    if not separator or not len(texts):
        return np.ones(len(texts), bool)
    data = np.frombuffer(texts.data, np.uint8)
    found = (data[: len(data) - len(separator) + 1] == separator[0]).nonzero()[0]
    for step, byte in enumerate(separator[1:], 1):
        found = found[data[found + step] == byte]
    inside = found.searchsorted(texts.starts + texts.lengths - len(separator)) - found.searchsorted(texts.starts + 1)
    suspect: Mask = (inside >= count) | (data[texts.starts] == ord('"'))
    return suspect


def _spelled(keys: Sequence[str], separator: str) -> str:
    if _needs_quotes(keys, separator):
        keys = ['"' + key.replace("\\", "\\\\").replace('"', '\\"') + '"' for key in keys]
    return separator.join(keys)


def _needs_quotes(keys: Sequence[str], separator: str) -> bool:
    text = separator.join(keys)
    # No key is empty, so a separator at either end of the text is no place to split it.
    place = 0
    for _ in keys:
        if (place := text.find(separator, place + 1, len(text) - 1)) < 0:
            break
    else:
        return True
    unquoted = _unquoted(text, separator, len(keys)) if text[0] == '"' else None
    return unquoted is not None and _needs_quotes(unquoted, separator)


def _unquoted(text: str, separator: str, count: int) -> list[str] | None:
    quoted = re.fullmatch(re.escape(separator).join([_QUOTED] * count), text)
    return [re.sub(r"\\(.)", r"\1", key) for key in quoted.groups()] if quoted else None
