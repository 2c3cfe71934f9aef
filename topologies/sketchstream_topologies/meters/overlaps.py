"""Finds the readings that a backfill has in common with the topic or another backfill, so that each counts once."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from sketchcore.arrays import NO_HASHES, Hashes
from sketchcore.hashing import mix
from sketchcore.keys import hash_keys
from sketchstream_topologies.meters.readings import places_of
from sketchstream_topologies.meters.storage.pages import page_to_bytes
from sketchstream_topologies.meters.storage.reading_store import entry_of
from sketchstream_topologies.rows import Rows
from sketchstream_topologies.state.blobs import compressed
from sketchstream_topologies.state.cache import Cache
from sketchstream_topologies.state.manifest import PaneMeta


class _Page(Protocol):
    @property
    def entry(self) -> PaneMeta: ...

    @property
    def key(self) -> Hashable: ...


P = TypeVar("P", bound=_Page)
# What is left of a page, or None if nothing is.
Remainder = tuple[PaneMeta, bytes] | None


def remainders(
    pages: Sequence[P], rivals: Sequence[P], rows_of: Callable[[P], Rows], meter: str, cache: Cache
) -> Iterator[tuple[P, Remainder]]:
    """Yields each page that has a reading of some rival's meter and interval, and what is left of it without those.

    Only pages whose times overlap are read, and only once for as long as neither changes.
    """
    first, last = min((page.entry.first for page in pages), default=0), max((p.entry.last for p in pages), default=0)
    rivals = [rival for rival in rivals if rival.entry.first <= last and first <= rival.entry.last]
    firsts, lasts = np.array([(rival.entry.first, rival.entry.last) for rival in rivals], np.int64).reshape(-1, 2).T
    alike: dict[tuple[int, ...], list[P]] = defaultdict(list)
    for page in pages if rivals else ():
        alike[tuple(((firsts <= page.entry.last) & (page.entry.first <= lasts)).nonzero()[0].tolist())].append(page)
    alike.pop((), None)
    for places, some in alike.items():
        taken, revision = None, abs(hash(tuple(rivals[place].key for place in places)))
        for page in some:
            if (found := cache.get((page.key, "beside", revision))) is None:
                if taken is None:
                    taken = np.sort(np.concatenate([NO_HASHES, *(_cells(rows_of(rivals[p]), meter) for p in places)]))
                found = _without(rows_of(page), taken, meter, revision)
                cache.put((page.key, "beside", revision), found)
            yield from ((page, remainder) for remainder in found)


def _without(rows: Rows, taken: Hashes, meter: str, revision: int) -> list[Remainder]:
    """The page's remainder, or nothing if it stays whole."""
    left = rows[places_of(_cells(rows, meter), taken) < 0]
    if len(left) == len(rows):
        return []
    return [(entry_of(left, revision), compressed(page_to_bytes(left))) if len(left) else None]


def _cells(rows: Rows, meter: str) -> Hashes:
    return mix(hash_keys(rows.keys(meter)), 0) + rows.times.view(np.uint64)
