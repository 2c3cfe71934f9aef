"""Moves a partition's stream time, by which its panes close and expire, so that no sender's bad clock decides it.

A block proposes its median time. Three rules stand between that and stream time:

1. No row counts as later than its record's timestamp, which a collector or the broker has often set.
2. Stream time does not leap while other rows carry on from where the stream had got to.
3. A whole block from a sender whose records have its bad time too cannot be told from the stream after a pause. So
   stream time leaps, and goes back if the stream turns up again in the time that was leapt over.

A stream whose events have all been ahead of their records from the start keeps that lead. Rule 2 takes 1% of each
block, and a bad sender that fills most of the very first block leaps too. A leap is undone by the first block that is
back by its events and its records, unless a tenth of it is still ahead or the stream has run on for a day. Kafka 4
refuses timestamps over an hour ahead by default, through `message.timestamp.after.max.ms`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sketchcore.arrays import Ints, Mask
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.rows import NO_STAMP, Rows
from sketchstream_topologies.times.grid import BEGINNING
from sketchstream_topologies.times.lengths import DAY, HOUR

# The shares of a block that, by carrying on, keep stream time from leaping and from going back.
_HOLDS_BACK, _HOLDS_UP = 0.01, 0.1
_MOST_LEAPS = 8

# The time that some rows propose.
Proposal = Callable[[Rows], int]


class Leap(NamedTuple):
    """A jump of stream time from `start` to `end`. It can be undone until the stream has `run` on from it for a day."""

    start: int
    end: int
    run: int = 0


@dataclass
class Clock:
    """What the rules of stream time remember between blocks. The manifest stores it, and `Partition` advances it."""

    # The end of the unbroken run of times that holds stream time.
    front: int = BEGINNING
    # How far all events have been ahead of their records since the first block, as local times read as UTC are.
    lead: int | None = None
    leaps: list[Leap] = field(default_factory=list)

    @classmethod
    def of_unknown_past(cls, stream_time: int) -> "Clock":
        """The clock for a state of format 1, whose stream time a bad clock may have moved by up to a day."""
        return cls(stream_time, None, [Leap(stream_time - DAY, stream_time)])

    def advance(self, topology: Topology, stream_time: int, block: Rows, propose: Proposal) -> tuple[int, int | None]:
        """Returns the stream time after a block and, if that is earlier, the time from which the stream is back."""
        pause = _longest_pause(topology)
        stamps = self._stamps(block, pause)
        times = np.minimum(block.times, stamps)
        block, ordered = Rows(times, block.positions, block.columns), np.sort(times)
        proposed = propose(block)
        reached = _run_around(ordered, self.front, pause)[1]
        carrying_on = (times >= self.front - pause) & (times <= reached)

        if proposed < stream_time - pause:
            leapt = any(leap.start - pause <= proposed < leap.end for leap in self.leaps)
            if leapt and median(stamps) < stream_time - pause and carrying_on.mean() < _HOLDS_UP:
                self.leaps = [leap for leap in self.leaps if leap.end <= proposed]
                since, self.front = _run_around(ordered, proposed, pause)
                return proposed, since
        elif proposed > reached and _is_contradicted(proposed, times, stamps, carrying_on, pause):
            proposed = propose(block[carrying_on])

        if proposed > reached:
            # The times that lead up to the proposed one in this block were not leapt over.
            landed, ran_until = _run_around(ordered, proposed, pause)
            self.leaps, reached = [*self.leaps, Leap(reached, landed)][-_MOST_LEAPS:], ran_until
        elif proposed > stream_time:
            leaps = (leap._replace(run=leap.run + proposed - stream_time) for leap in self.leaps)
            self.leaps = [leap for leap in leaps if leap.run <= DAY]
        self.front = reached
        return max(stream_time, proposed), None

    def _stamps(self, block: Rows, pause: int) -> Ints:
        """The latest time that each row's record vouches for."""
        stamps = block.all_stamps
        stamped = stamps != NO_STAMP
        if len(ahead := (block.times - stamps)[stamped]):
            if self.lead is None:
                self.lead = max(0, int(np.quantile(ahead, _HOLDS_BACK)))
            elif self.lead and (usual := median(ahead)) > -pause:
                self.lead = min(self.lead, max(0, usual))
        return np.where(stamped, stamps + (self.lead or 0), block.times)


def median(times: Ints) -> int:
    return int(np.partition(times, len(times) // 2)[len(times) // 2])


def _longest_pause(topology: Topology) -> int:
    """Times that lie further apart than this are not one run. A clock that is off by less expires little."""
    keep = min(rollup.tiers[0].keep for rollup in topology.rollups if not rollup.is_sample)
    return max(2 * topology.totals.grid.length, min(HOUR, keep // 3) or HOUR)


def _run_around(ordered: Ints, time: int, pause: int) -> tuple[int, int]:
    """The first and last of the times that `time` reaches with no longer pause between them."""
    place = int(ordered.searchsorted(time))
    times = np.insert(ordered, place, time)
    starts = np.concatenate([[0], (np.diff(times) > pause).nonzero()[0] + 1, [len(times)]])
    run = int(starts.searchsorted(place, "right"))
    return int(times[starts[run - 1]]), int(times[starts[run] - 1])


def _is_contradicted(proposed: int, times: Ints, stamps: Ints, carrying_on: Mask, pause: int) -> bool:
    """Whether the rows that carry on speak against a leap to `proposed`."""
    enough = len(times) * _HOLDS_BACK
    # Rows that were themselves written at the proposed time are only late.
    if carrying_on.sum() < enough or abs(median(stamps[carrying_on]) - proposed) <= pause:
        return False
    beyond = times > times[carrying_on].max()
    # A burst at the block's end may be a bad clock's or follow a pause. The next block will tell.
    return bool(carrying_on[beyond.argmax() :].sum() >= enough or proposed - times[beyond].min() <= pause)
