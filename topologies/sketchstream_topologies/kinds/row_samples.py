"""The two kinds that keep whole rows. They have no asks of their own: `adhoc` answers from them what no sketch can."""

from functools import partial
from typing import get_args

from sketchcore import EntitySample, EventSample
from sketchstream_topologies.definition.sketch_types import Model
from sketchstream_topologies.kinds.kind import Kind

_sample = partial(Kind, takes="key", asks=(), models=get_args(Model), weight="none", groups=False, whole_rows=True)
KINDS = [_sample(EventSample, field_counts=range(1), columns=("ids",)), _sample(EntitySample)]
