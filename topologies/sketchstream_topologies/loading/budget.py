"""The most bytes that one partition's state can take in Redis, from the topology alone."""

from dataclasses import dataclass

from sketchcore.distinct.distinct_top import DistinctTop
from sketchcore.distinct.pair_sample import most_pairs
from sketchcore.distinct.sampled_count import sample_size
from sketchstream_topologies.decoding.values import MAX_KEY_BYTES, KeyRule
from sketchstream_topologies.definition.topology import Rollup, Topology
from sketchstream_topologies.meters.storage.pages import SPARE_PAGES
from sketchstream_topologies.meters.storage.shards import SHARD_METERS
from sketchstream_topologies.state.fold_delay import most_fold_delay
from sketchstream_topologies.state.folding import OPEN_PANES
from sketchstream_topologies.times.lengths import DAY, HOUR, format_length

# Redis's own entry, the field's name, and the pane's line in the head.
_BLOB_OVERHEAD = 200
_LABEL_BYTES = MAX_KEY_BYTES + 3
# A time, then at most three of the energy, power, register and level, each as a difference from the row before.
_READING_BYTES = 4 + 3 * 7


@dataclass(frozen=True, slots=True)
class Line:
    name: str
    count: int
    unit: str
    each: int

    @property
    def bytes(self) -> int:
        return self.count * self.each


def budget_of(topology: Topology, partitions: int) -> list[Line]:
    """For each partition of a topic that has this many."""
    lines = [Line(_described(rollup), most_panes(rollup), "panes", pane_bytes(rollup)) for rollup in topology.rollups]
    keys = sum(isinstance(field.rule, KeyRule) for field in topology.fields.values())
    row = 16 + keys * (_LABEL_BYTES + 4) + 8 * (len(topology.fields) - keys)
    # The held rows are fewer than a block, and so is the tail but for the delay of its fold.
    waiting = (1 if topology.meters else 2) * topology.block + most_fold_delay(topology, partitions)
    lines.append(Line("rows not yet in panes", waiting, "rows", row))
    if topology.meters:
        lines.append(
            Line("readings that can still change", topology.meters.max_meters, "meters", meter_bytes(topology))
        )
        page = min(topology.meters.max_meters, SHARD_METERS) * _day_bytes(topology) + _BLOB_OVERHEAD
        lines.append(Line("registers that are further ahead", SPARE_PAGES, "pages", page))
    return lines


def most_panes(rollup: Rollup) -> int:
    """Counts the panes ahead of the stream's present, the early ones, and the three of the top tier."""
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
    """To fit its budget a pane gives up groups, down to the last: (other). One with no groups gives up top keys."""
    one_group = sum(config.empty.like.max_bytes for config in rollup.sketches.values())
    if rollup.pane_bytes is None:
        most = one_group
    elif rollup.group:
        most = max(one_group, rollup.pane_bytes)
    else:
        most = min(one_group, rollup.pane_bytes)
    return most + _BLOB_OVERHEAD * max(len(rollup.blobs), 1)


def meter_bytes(topology: Topology) -> int:
    """For a meter whose other keys, such as its region, stay the same through a day."""
    assert topology.meters
    tier = topology.meters.tier
    return ((tier.keep + tier.ahead) // DAY + 2) * _day_bytes(topology) + _LABEL_BYTES


def _day_bytes(topology: Topology) -> int:
    """One meter's part of a page."""
    assert topology.meters
    keys = sum(isinstance(field.rule, KeyRule) for field in topology.fields.values())
    reading = _READING_BYTES + 2 * keys + 8 * (len(topology.fields) - keys - 3)
    return DAY // topology.meters.tier.grid.length * reading + keys * _LABEL_BYTES


def _described(rollup: Rollup) -> str:
    tiers = ", ".join(f"{format_length(tier.grid.length)} for {format_length(tier.keep)}" for tier in rollup.tiers)
    return f"{f'by {rollup.group}' if rollup.group else 'totals'}: {tiers}"


def accuracy_notes(topology: Topology) -> list[str]:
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
    return notes
