"""Reads and parses one partition's blobs by name, for the agent's folds and for the worker's index."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from sketchcore.encoding import UNREADABLE
from sketchstream_topologies.errors import StateMovedError
from sketchstream_topologies.state.blobs import Blobs, expanded
from sketchstream_topologies.state.cache import Cache

T = TypeVar("T")


class BlobReader:
    """Loads one partition's blobs, through a cache if it has one. It raises StateMovedError for a blob that is gone.

    `identity` tells this partition's entries in the cache from all others. `pace` is called between small steps of
    work, and may wait, or raise to cut a long answer short.
    """

    def __init__(
        self,
        blobs: Blobs,
        cache: Cache | None = None,
        identity: Hashable = None,
        pace: Callable[[], None] = lambda: None,
    ) -> None:
        self._blobs, self._cache, self._identity, self._pace = blobs, cache or Cache(0), identity, pace

    def load(self, name: str, parse: Callable[[bytes], T]) -> T:
        return self.load_all([name], parse)[0]

    def load_all(self, names: Sequence[str], parse: Callable[[bytes], T]) -> list[T]:
        """The parsed blobs, in the order of `names`. Those that are not cached are fetched in one round trip."""
        self._pace()
        found: dict[str, Any] = {name: self._cache.get((self._identity, name)) for name in names}
        wanted = [name for name in found if found[name] is None]
        for name, blob in zip(wanted, self._blobs.get(wanted) if wanted else (), strict=True):
            if blob is None:
                raise StateMovedError(name)
            self._pace()
            found[name] = parsed(name, blob, parse)
            self._cache.put((self._identity, name), found[name])
        return [found[name] for name in names]


def parsed(name: str, blob: bytes, parse: Callable[[bytes], T]) -> T:
    """A stored blob, decompressed and parsed. If it is unreadable, the error names it."""
    try:
        return parse(expanded(blob))
    except UNREADABLE as error:
        raise type(error)(f"{name}: {error}") from error
