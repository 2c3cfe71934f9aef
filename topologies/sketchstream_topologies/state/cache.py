"""The cache in which readers keep what they have parsed and merged."""

import gc
import sys
from collections.abc import Hashable
from itertools import islice
from threading import Lock
from typing import Any

import numpy as np
from cachetools import LRUCache

_ENTRY_BYTES = 1000
# A longer collection is judged by its first members.
_MEMBERS_WEIGHED = 16


class Cache:
    """A thread-safe LRU cache that holds at most `size` bytes, for `BlobReader` and the merge step."""

    def __init__(self, size: int) -> None:
        self._entries: LRUCache[Hashable, tuple[Any, int]] = LRUCache(size, getsizeof=lambda entry: entry[1])
        self._lock = Lock()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            entry = self._entries.get(key)
        return entry and entry[0]

    def put(self, key: Hashable, value: Any, size: int | None = None) -> None:
        """Stores a value, unless it is larger than the cache. Without `size`, the value is weighed."""
        if not self._entries.maxsize:
            return
        if (size := (size or footprint(value)) + _ENTRY_BYTES) <= self._entries.maxsize:
            with self._lock:
                self._entries[key] = value, size


def footprint(value: Any) -> int:
    """About the memory that plain data takes: arrays, collections, and objects that hold such things and no cycle."""
    if isinstance(value, np.ndarray):
        return 128 + value.nbytes
    if isinstance(value, type) or callable(value):
        return 0
    members = gc.get_referents(value)
    weighed = sum(map(footprint, islice(members, _MEMBERS_WEIGHED)))
    return sys.getsizeof(value) + weighed * max(len(members), _MEMBERS_WEIGHED) // _MEMBERS_WEIGHED
