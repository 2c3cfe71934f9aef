"""How often an agent polls and checkpoints a stream, and what it keeps in memory, by the partitions that it holds.

With many partitions it does both less often, down to every 1.5 s, and leaves each tail in Redis until its fold. On more
than four partitions each waits for up to an eighth of a block more, so that they do not all fold at once.
"""

from dataclasses import dataclass

CHECKPOINT_SECONDS = 0.5
# With a poll and a fold or two on top, a partition is still confirmed as caught up well within 5 s.
_LONGEST_CHECKPOINT_SECONDS = 1.5
_CHECKPOINTS_A_SECOND = 64
_FEW = 16
_POLL_SECONDS_A_PARTITION, _LONGEST_POLL_SECONDS = 0.002, 0.25


@dataclass(frozen=True, slots=True)
class Pace:
    """The intervals between polls and between checkpoints, for a number of partitions.

    `PartitionConsumer` makes one for each assignment, and its leases share it.
    A fetch and a checkpoint each have a cost for every partition, however few records there are.
    """

    partitions: int

    @property
    def checkpoint_seconds(self) -> float:
        """The time between two checkpoints of one partition."""
        return min(max(CHECKPOINT_SECONDS, self.partitions / _CHECKPOINTS_A_SECOND), _LONGEST_CHECKPOINT_SECONDS)

    @property
    def poll_seconds(self) -> float:
        """The time from a poll that brought only a little to the next."""
        return min(max(0, self.partitions - _FEW) * _POLL_SECONDS_A_PARTITION, _LONGEST_POLL_SECONDS)

    @property
    def unloads(self) -> bool:
        """Whether what only a fold needs is left in Redis until then. Keeping it takes up to 6 MB a partition."""
        return self.partitions > _FEW
