"""Keeps the memory of a process flat, and its allocator quick, while it works through batches."""

import ctypes
import gc
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_TURN_SECONDS = 1
# glibc's `mallopt` parameters, with the variable by which an operator can set each instead.
_MALLOC = [
    # A batch's arrays would otherwise go back to the kernel, and be faulted in again for the next.
    (-1, "MALLOC_TRIM_THRESHOLD_", 32 << 20),
    (-3, "MALLOC_MMAP_THRESHOLD_", 8 << 20),
    # Threads take turns at the interpreter, so an arena for each would only multiply the free memory.
    (-8, "MALLOC_ARENA_MAX", 1),
]

_turn = threading.Lock()


def tune_allocator() -> None:
    """Sets glibc's malloc parameters for work in batches. Call it before any thread starts."""
    for parameter, variable, value in _MALLOC if platform.libc_ver()[0] == "glibc" else ():
        if variable not in os.environ:
            ctypes.CDLL(None).mallopt(parameter, value)


def tune_start() -> None:
    """Saves a third of the time that imports take. Call it before numpy is imported.

    OpenBLAS would start a thread for each of the machine's cores, though no matrix here would gain by them.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def tune_collector() -> None:
    """Makes the garbage collector run less often, and skip the objects that exist. Call it after start-up.

    A batch is thousands of short-lived objects, which would have it go over all the others.
    """
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


@contextmanager
def heavy_work() -> Iterator[None]:
    """Has threads take turns at work that needs much memory.

    Threads that did it at once would be no faster, and their peaks of memory would add up.
    None waits long for its turn, so a stream that is slow or stuck cannot stop the others.
    """
    has_turn = _turn.acquire(timeout=_TURN_SECONDS)
    try:
        yield
    finally:
        if has_turn:
            _turn.release()
