"""Runs the same work with the compiled kernel and without."""

from sketchcore import kernel


def both_ways(work):
    """The result with the kernel, and that without."""
    compiled = kernel.compiled
    try:
        first, kernel.compiled = work(), None
        return first, work()
    finally:
        kernel.compiled = compiled
