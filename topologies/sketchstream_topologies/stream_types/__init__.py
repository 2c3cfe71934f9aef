"""The two types of stream, events and meter readings, behind one interface. No other folder imports `meters`."""

from sketchstream_topologies.definition.grammar import TopologyTable
from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.reading.reader import StreamReader
from sketchstream_topologies.reading.spans import Caches
from sketchstream_topologies.reading.stores import Store
from sketchstream_topologies.stream_types.events import EventStream
from sketchstream_topologies.stream_types.interface import StreamType
from sketchstream_topologies.stream_types.meters import MeterStream

_EVENTS, _METERS = EventStream(), MeterStream()
STREAM_ASKS = (*_EVENTS.asks, *_METERS.asks)


def stream_type_of(topology: Topology | TopologyTable) -> StreamType:
    """The type of a stream, from its topology or from the file that is being built into one."""
    return _EVENTS if topology.meters is None else _METERS


def stream_reader(topology: Topology, store: Store, caches: Caches) -> StreamReader:
    """A reader of a stream's checkpoints, for a worker or for `scan`."""
    return StreamReader(topology, store, caches, stream_type_of(topology).unfolded)
