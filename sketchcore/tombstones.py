"""Tombstones, which stand in for the labels of erased keys.

A tombstone is a text that holds its key's hash and hashes to it. So a sketch counts and merges as it did with the key,
and only leaves it out of its lists. It begins with a Unicode noncharacter, which is reserved for a program's own use.
"""

import re

MARK = "\ufdd0"
TOMBSTONE_BYTES = len(MARK.encode()) + 16
_TOMBSTONE = re.compile(MARK + "[0-9a-f]{16}")


def tombstone(key_hash: int) -> str:
    return f"{MARK}{key_hash:016x}"


def is_tombstone(key: object) -> bool:
    return isinstance(key, str) and key[:1] == MARK and _TOMBSTONE.fullmatch(key) is not None


def hash_in(text: str) -> int:
    """The hash that a tombstone holds."""
    return int(text[1:], 16)
