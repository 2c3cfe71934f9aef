"""A stream's stored state, as `backfill` has to know it before it adds to it."""

from collections.abc import Callable
from typing import TypeVar

from sketchcore.encoding import UNREADABLE
from sketchstream.errors import SketchstreamError, without_advice
from sketchstream.files.events import now
from sketchstream.store.backfills import Backfills
from sketchstream.store.checkpoints import Checkpoints
from sketchstream.store.erasures import Erasures
from sketchstream.store.streams import StreamStore, read_beside_agents
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.errors import StateMismatchError
from sketchstream_topologies.ingest.backfill import MOST_BACKFILLS, Backfill
from sketchstream_topologies.reading.reader import ReadSession
from sketchstream_topologies.reading.spans import Caches
from sketchstream_topologies.state.progress import Progress, backfill_number, layout_of
from sketchstream_topologies.stream_types import stream_reader

T = TypeVar("T")
_CACHE_BYTES = 32 << 20


class Target:
    """The place of one named backfill in a stream."""

    def __init__(self, checkpoints: Checkpoints, topology: Topology, name: str) -> None:
        self.checkpoints, self.topology, self.name = checkpoints, topology, name
        self._backfills, self._erasures = (
            Backfills(checkpoints, topology.stream),
            Erasures(checkpoints, topology.stream),
        )
        self._store = StreamStore(checkpoints, topology.stream)
        self._reader = stream_reader(topology, self._store, Caches.within(_CACHE_BYTES))
        reading(self._require_room)
        self.stream_time, self._erased = reading(self._backfills.live_stream_time), reading(self._erasures.current)
        self.backfill = Backfill(topology, name, self.stream_time, now(), self._erased)

    def with_others(self, work: Callable[[ReadSession], T]) -> T:
        """Runs work on the latest state of the topic and the other backfills."""
        return reading(lambda: work(self._store.session(self._reader, without=backfill_number(self.name))))

    def store(self) -> bool:
        """Puts the backfill in place. Returns whether it has replaced one."""
        blobs = self.backfill.blobs()
        # A long file leaves time for a roll-out, and for an erasure.
        replaces = reading(self._require_room)
        with self._erasures.covering(self._erased):
            self._backfills.put(self.name, blobs)
        return replaces

    def _require_room(self) -> bool:
        """Refuses a backfill too many, or one with other sketches than the agents keep."""
        stream, layout = self.topology.stream, layout_of(self.topology)
        numbers = {each.status.partition for each in self._backfills.stored()}
        if len(numbers | {backfill_number(self.name)}) > MOST_BACKFILLS:
            raise SketchstreamError(
                f"{stream} has {MOST_BACKFILLS} backfills, which is the most. Remove one, or give a name many files."
            )
        for each in self.checkpoints.counted(stream)[1]:
            if (kept := Progress.load(self.topology, each.progress).layout) != layout:
                theirs, ours = ({(rollup, blob) for rollup in one for blob in one[rollup]} for one in (kept, layout))
                different = ", ".join(sorted({blob if blob[0] != "_" else rollup for rollup, blob in theirs ^ ours}))
                raise SketchstreamError(
                    f"The agents of {stream} keep other sketches than this topology does ({different}). Give the "
                    "--topology and --set that they have. To fill a new sketch, roll the agents out with it first."
                )
        return backfill_number(self.name) in numbers


def reading(work: Callable[[], T]) -> T:
    """Runs work that reads checkpoints, and words its failure."""
    try:
        return read_beside_agents(work)
    except StateMismatchError as error:
        raise SketchstreamError(f"Give the --topology that the agents have. {error}") from None
    except UNREADABLE as error:
        problem = f"A checkpoint cannot be read: {without_advice(error)}. Nothing was stored."
        raise SketchstreamError(f"{problem} `sketchstream state` says which.") from None
