"""The asks that every stream answers, whatever sketches it keeps."""

from sketchstream_topologies.definition.topology import Topology
from sketchstream_topologies.kinds.rates import RATE
from sketchstream_topologies.kinds.status import STATUS
from sketchstream_topologies.meters.asks.forecast import FORECAST
from sketchstream_topologies.meters.asks.load import METER_LOAD
from sketchstream_topologies.patterns.anomalies import METER_ANOMALIES, RATE_ANOMALIES
from sketchstream_topologies.query.ask import Ask, Result, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice


def _count(question: Question, slice_: Slice) -> Result:
    return result_of(slice_.events)


_COUNT = Ask("count", _count)
_OF_EVENTS = (_COUNT, RATE, RATE_ANOMALIES, STATUS)
_OF_METERS = (_COUNT, METER_LOAD, METER_ANOMALIES, FORECAST, STATUS)
STREAM_ASKS = (*_OF_EVENTS, *_OF_METERS)


def asks_of_stream(topology: Topology) -> tuple[Ask, ...]:
    return _OF_METERS if topology.meters else _OF_EVENTS
