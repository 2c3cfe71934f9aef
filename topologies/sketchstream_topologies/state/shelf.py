"""Reads one partition's blobs through a cache."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from sketchcore.encoding import UNREADABLE
from sketchstream_topologies.errors import StateMovedError
from sketchstream_topologies.state.blobs import Blobs, expanded
from sketchstream_topologies.state.cache import Cache, footprint

T = TypeVar("T")


class Shelf:
    """`identity` tells this partition's state from every other in the cache.

    `pace` is called between small steps of work. It may wait, or raise to cut a long answer short.
    """

    def __init__(
        self,
        blobs: Blobs,
        cache: Cache | None = None,
        identity: Hashable = None,
        pace: Callable[[], None] = lambda: None,
    ) -> None:
        self._blobs, self._cache, self.identity, self.pace = blobs, cache or Cache(0), identity, pace
        self._fetched: dict[str, Any] = {}

    def of_edition(self, edition: int) -> "Shelf":
        """A change of topology may give an old name to a new sketch's blob."""
        return Shelf(self._blobs, self._cache, (self.identity, edition), self.pace)

    def load(self, name: str, parse: Callable[[bytes], T]) -> T:
        return self.load_all([name], parse)[0]

    def load_all(self, names: Sequence[str], parse: Callable[[bytes], T], *, cached: bool = True) -> list[T]:
        """Unless `cached`, what is read now is not added to the cache."""
        self.pace()
        found = {name: self._fetched.get(name, self._cache.get((self.identity, name))) for name in names}
        for name, value in self._parsed([name for name in found if found[name] is None], parse).items():
            found[name] = value
            if cached and self._cache.has_room:
                self._cache.put((self.identity, name), value, footprint(value))
        return [found[name] for name in names]

    def load_latest(
        self, role: str, names: Sequence[str], parse: Callable[[bytes], T], size: Callable[[T], int] = footprint
    ) -> list[T]:
        """For blobs that checkpoints soon replace. These take the place in the cache of the role's earlier ones."""
        self.pace()
        known: dict[str, T] = self._cache.get((self.identity, role)) or {}
        if missing := [name for name in names if name not in known]:
            known = {name: known[name] for name in names if name in known} | self._parsed(missing, parse)
            if self._cache.has_room:
                self._cache.put((self.identity, role), known, sum(map(size, known.values())))
        return [known[name] for name in names]

    def fetch_ahead(self, names: Sequence[str], parse: Callable[[bytes], Any]) -> None:
        """Loads in one round trip what will be read one by one, and holds it for as long as this shelf lives."""
        self._fetched.update(zip(names, self.load_all(names, parse), strict=True))

    def forget_fetched(self) -> None:
        self._fetched = {}

    def remember(
        self, key: Hashable, compute: Callable[[], T], size: Callable[[T], int] = footprint, version: object = None
    ) -> T:
        """Something that follows from named blobs alone, which `key` and `version` name. One version is kept."""
        self.pace()
        known: tuple[object, T] | None = self._cache.get((self.identity, key))
        if known is None or known[0] != version:
            known = version, compute()
            self._cache.put((self.identity, key), known, size(known[1]))
        return known[1]

    def _parsed(self, names: list[str], parse: Callable[[bytes], T]) -> dict[str, T]:
        parsed = {}
        for name, blob in zip(names, self._blobs.get(names) if names else (), strict=True):
            if blob is None:
                raise StateMovedError(name)
            self.pace()
            try:
                parsed[name] = parse(expanded(blob))
            except UNREADABLE as error:
                raise type(error)(f"{name}: {error}") from error
        return parsed
