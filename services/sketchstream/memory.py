"""Sets up the allocator and the garbage collector for work that comes in batches."""

import ctypes
import gc
import os
import platform

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
# glibc's `mallopt` parameters, with the variable by which an operator can set each instead.
_MALLOC = [
    # A batch's arrays would otherwise go back to the kernel, and be faulted in again for the next.
    (-1, "MALLOC_TRIM_THRESHOLD_", 32 << 20),
    (-3, "MALLOC_MMAP_THRESHOLD_", 8 << 20),
    # Threads take turns at the interpreter, so an arena for each would only multiply the free memory.
    (-8, "MALLOC_ARENA_MAX", 1),
]


def tune_allocator() -> None:
    """Before any thread starts."""
    if platform.libc_ver()[0] == "glibc":
        for parameter, variable, value in _MALLOC:
            if variable not in os.environ:
                ctypes.CDLL(None).mallopt(parameter, value)


def tune_collector() -> None:
    """After start-up. A batch is thousands of short-lived objects, which would have it go over all the others."""
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
