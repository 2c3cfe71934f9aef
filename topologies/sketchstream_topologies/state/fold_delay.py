"""How many rows a partition takes beyond a block before it folds that block. The panes come out the same.

Under even traffic all partitions fill a block at about the same time, and an agent that had to fold hundreds of them at
once would fall minutes behind. The delay follows from the partition's number, so the state still follows from the log.
"""

from sketchstream_topologies.definition.topology import Topology

_FOLD_TOGETHER = 4
# Multiples of the golden ratio, 40,503 / 65,536, spread any run of numbers evenly.
_STEP, _STEPS = 40_503, 65_536


def most_fold_delay(topology: Topology, partitions: int) -> int:
    """Streams of meters have none, since their book of readings folds the whole tail."""
    return 0 if partitions <= _FOLD_TOGETHER or topology.meters else topology.block // 8


def fold_delay(topology: Topology, number: int) -> int:
    return most_fold_delay(topology, number + 1) * (number * _STEP % _STEPS) // _STEPS
