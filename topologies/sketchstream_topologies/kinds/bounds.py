"""Error bounds that allow for doubtful events and for deletions, shared by the asks in this package.

A doubtful event is one that may or may not belong to a slice.
"""

from collections.abc import Callable
from typing import Any

from sketchcore import Estimate
from sketchstream_topologies.definition.topology import SketchConfig
from sketchstream_topologies.errors import RequestError
from sketchstream_topologies.query.ask import plus_at_most
from sketchstream_topologies.query.slices import Slice
from sketchstream_topologies.times.grid import BEGINNING


def has_deletions(slice_: Slice) -> bool:
    return slice_.topology.model == "turnstile"


def plus_or_minus(estimate: Estimate, amount: float) -> Estimate:
    return Estimate(estimate.value, estimate.lower - amount, estimate.upper + amount) if amount else estimate


def not_negative(estimate: Estimate) -> Estimate:
    return Estimate(max(estimate.value, 0), max(estimate.lower, 0), max(estimate.upper, 0), estimate.exact)


def added_up(slice_: Slice, config: SketchConfig, of: Callable[[Any], Estimate]) -> Estimate:
    """Estimates a quantity to which the doubtful events add no more than they have by themselves."""
    estimate, doubtful = of(slice_.sketch(config)), slice_.doubtful(config)
    if not has_deletions(slice_):
        return not_negative(plus_at_most(estimate, max(of(doubtful).upper, 0) if doubtful else 0))
    # Once for the updates themselves, and once for sure deletions of doubtful additions, which mislead the sketch.
    return plus_or_minus(estimate, 2 * doubtful.volume if doubtful else 0)


def at_most(slice_: Slice, config: SketchConfig) -> Any:
    """The sketch as it would be if every doubtful event belonged."""
    sure, doubtful = slice_.sketch(config), slice_.doubtful(config)
    if not doubtful:
        return sure
    both = sure.copy()
    both.merge(doubtful)
    return both


def up_to(estimate: Estimate, most: Estimate) -> Estimate:
    """Widens an estimate from the sure events alone up to `most`, the estimate from `at_most`.

    This holds for a quantity that only grows with more events.
    """
    if estimate.exact and most.exact and estimate.value == most.value:
        return estimate
    return Estimate(estimate.value, estimate.lower, max(estimate.upper, most.upper))


def require_history(slice_: Slice, config: SketchConfig) -> None:
    """Refuses a range whose deletions may take back what was added before it.

    It is for a sketch whose bounds hold only if nothing is taken back that was not added.
    """
    window = slice_.window
    if (
        has_deletions(slice_)
        and window.start != BEGINNING
        and window.snapshot.has_events(window.rollup, BEGINNING, window.start)
    ):
        raise RequestError(
            "bad_request",
            f"deletions in this range may take back what was added before it, and then the bounds of {config.name} do "
            "not hold. Ask about all time, with `until` for an earlier state. For a key's change, keep a count-sketch.",
        )
