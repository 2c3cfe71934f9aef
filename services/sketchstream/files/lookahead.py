"""Holds batches back for `events`, until a later one has settled how they are to be read."""

import pickle
from collections.abc import Callable, Iterator
from tempfile import SpooledTemporaryFile
from typing import TypeVar

T = TypeVar("T")

_IN_MEMORY_BYTES = 4 << 20


def held_until(batches: Iterator[T], settled: Callable[[T], bool], give_up: Callable[[], None]) -> Iterator[T]:
    """The same batches. One that is not `settled` waits on disk for one that is, or for `give_up` to raise."""
    for batch in batches:
        if settled(batch):
            yield batch
            continue
        with SpooledTemporaryFile(_IN_MEMORY_BYTES) as spool:
            pickle.dump(batch, spool)
            count = 1
            for later in batches:
                pickle.dump(later, spool)
                count += 1
                if settled(later):
                    break
            else:
                give_up()
            spool.seek(0)
            for _ in range(count):
                yield pickle.load(spool)
