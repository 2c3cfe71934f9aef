"""Works out, for `check`, the most bytes that one partition's state can take in Redis, from the topology alone."""

from sketchcore.distinct.distinct_top import DistinctTop
from sketchcore.distinct.pair_sample import most_pairs
from sketchcore.distinct.sampled_count import sample_size
from sketchcore.samples.event_sample import UNIFORM_SHARE
from sketchstream_topologies.definition.topology import Rollup, SketchConfig, Topology
from sketchstream_topologies.rows import most_row_bytes
from sketchstream_topologies.state.folding import OPEN_PANES
from sketchstream_topologies.state.progress import most_fold_delay
from sketchstream_topologies.stream_types import stream_type_of
from sketchstream_topologies.stream_types.interface import BLOB_OVERHEAD, BudgetLine
from sketchstream_topologies.times.lengths import DAY, HOUR, format_length


def budget_of(topology: Topology, partitions: int) -> list[BudgetLine]:
    """The lines of the memory bound for each partition of a topic that has this many."""
    lines = [
        BudgetLine(_described(rollup), most_panes(rollup), "panes", pane_bytes(rollup)) for rollup in topology.rollups
    ]
    # The tail is less than a block, but for the delay of its fold.
    waiting = (1 if topology.row_rules.can_be_replaced else 2) * topology.block + most_fold_delay(topology, partitions)
    lines.append(BudgetLine("rows not yet in panes", waiting, "rows", most_row_bytes(topology.is_key)))
    return lines + stream_type_of(topology).budget(topology)


def most_panes(rollup: Rollup) -> int:
    """The most panes that a rollup has, with those ahead of stream time, the early ones, and the top tier's three."""
    count, keep, ahead, finer_keep = 3, 0, 0, None
    for tier, parent in zip(rollup.tiers, (*rollup.tiers[1:], rollup.tiers[-1]), strict=True):
        # Both ends move out to the boundaries of the parent tier, whose day may have 25 hours.
        rounding = parent.grid.length + (HOUR if parent.grid.length == DAY else 0)
        keep = max(keep, tier.keep, OPEN_PANES * rollup.grid.length) + rounding
        ahead = max(ahead, tier.ahead) + rounding
        # Only the finest tier has panes ahead. In the others, early panes take their place.
        count += (keep + ahead + (finer_keep or 0)) // tier.grid.length + 1
        finer_keep = keep
    return count


def pane_bytes(rollup: Rollup) -> int:
    """The most bytes that one of a rollup's panes takes.

    To fit its budget a pane gives up groups, down to the last: (other). One with no groups gives up top keys.
    """
    one_group = sum(config.empty.like.max_bytes for config in rollup.sketches.values())
    if rollup.pane_bytes is None:
        most = one_group
    elif rollup.group:
        most = max(one_group, rollup.pane_bytes)
    else:
        most = min(one_group, rollup.pane_bytes)
    return most + BLOB_OVERHEAD * max(len(rollup.blobs), 1)


def _described(rollup: Rollup) -> str:
    tiers = ", ".join(f"{format_length(tier.grid.length)} for {format_length(tier.keep)}" for tier in rollup.tiers)
    return f"{rollup.title}: {tiers}"


def accuracy_notes(topology: Topology, partitions: int) -> list[str]:
    """For `check`: what to expect of the sketches whose `error` is not the error of their answers."""
    notes = []
    for rollup in topology.rollups:
        for config in rollup.sketches.values():
            if isinstance(like := config.empty.like, DistinctTop):
                pairs = most_pairs(sample_size(like.parameters["error"]), like.parameters["byte_limit"])
                notes.append(
                    f"{config.name}{f' by {rollup.group}' if rollup.group else ''} samples up to {pairs:,} pairs, and "
                    f"fewer if keys fill its byte_limit. Beyond that, a {config.subject} with 1% of all pairs has a "
                    f"standard error of {(0.01 * pairs) ** -0.5:.0%} or more."
                )
    return notes + [_precision(rollup, config, partitions) for rollup, config in topology.samples]


def _precision(rollup: Rollup, config: SketchConfig, partitions: int) -> str:
    """The half-width of a count's 95% bounds is about two over the root of the number sampled."""
    sample, pane = config.empty.like, format_length(rollup.tiers[-1].grid.length)
    rows = sample.size * partitions
    kept = f"{config.name} keeps up to {sample.size:,} rows in a pane, and fewer if they fill its byte_limit."
    if config.of:
        return (
            f"{kept} Beyond that, at five events for each {config.subject} in {pane}, a share of 10% of them has 95% "
            f"bounds of ±{2 * (0.1 * rows / 5) ** -0.5:.0%} of itself. One with over {sample.cap:,} events is left out."
        )
    common = rows * (UNIFORM_SHARE if sample.strata else 1)
    return (
        f"{kept} Beyond that, the count of 1% of the events has 95% bounds of ±{2 * (0.01 * common) ** -0.5:.0%} over "
        f"{pane}, and ±{2 * (0.01 * 7 * common) ** -0.5:.0%} over seven times that. Four times the size halves them."
    )
