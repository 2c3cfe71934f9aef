"""The kinds that keep their largest keys by name, and so answer `top`, `heavy`, `frequency` and `trending`."""

from sketchcore import CountMinHeap, DistinctTop, MisraGries
from sketchstream_topologies.kinds.frequency import FREQUENCY
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.kinds.top import HEAVY, TOP
from sketchstream_topologies.kinds.trending import TRENDING

_ASKS = (TOP, HEAVY, FREQUENCY, TRENDING)

KINDS = [
    Kind(MisraGries, takes="key", asks=_ASKS),
    Kind(CountMinHeap, takes="key", asks=_ASKS),
    Kind(DistinctTop, takes="key", asks=_ASKS, columns=("distinct",), weight="none"),
]
