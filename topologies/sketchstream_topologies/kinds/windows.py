"""The count-based window kinds, which keep each partition's last w values or latest block of w events.

They answer the number asks, `count` and `frequency`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sketchcore import Estimate, LastWindow, TumblingWindow
from sketchstream_topologies.kinds.bounds import at_most
from sketchstream_topologies.kinds.frequency import FrequencyMembers
from sketchstream_topologies.kinds.kind import Kind
from sketchstream_topologies.kinds.numbers import STATISTICS, QuantileMembers
from sketchstream_topologies.kinds.units import number_key
from sketchstream_topologies.query.ask import Ask, Members, Result, result_of
from sketchstream_topologies.query.question import Question
from sketchstream_topologies.query.slices import Slice


class _BlockMembers(Members, kw_only=True):
    completed: bool = False


class _BlockQuantileMembers(QuantileMembers, kw_only=True):
    completed: bool = False


class _BlockFrequencyMembers(FrequencyMembers, kw_only=True):
    completed: bool = False


def _statistic(name: str, question: Question, pool: LastWindow) -> Result:
    value, power = getattr(pool.summary(), name), {"count": 0, "variance": 2}.get(name, 1)
    scale = question.value_scale**power
    return result_of(None if value is None else Estimate.exactly(value), scale)


def _quantile(question: Question, pool: LastWindow) -> Result:
    return result_of(pool.quantile(question.members.q), question.value_scale)


def _frequency(question: Question, pool: LastWindow) -> Result:
    return result_of(pool.frequency(number_key(question)))


def _answer(of_pool: Callable[[Question, LastWindow], Result], question: Question, slice_: Slice) -> Result:
    def asked(window: Any) -> Any:
        return window.completed() if getattr(question.members, "completed", False) else window

    config, windows, known = question.config, [], True
    for part in slice_.by_partition():
        windows.append(asked(part.sketch(config)))
        # Doubtful values matter only if they are recent enough to enter the window. Nothing bounds the answer then.
        known &= part.is_certain or np.array_equal(windows[-1].positions, asked(at_most(part, config)).positions)
    pool = LastWindow.pooled(windows)
    result = of_pool(question, pool) if known else result_of(None, exact_if_none=False)
    return result | {"w": config.empty.like.parameters["w"], "values": pool.count}


def _kind(sketch: type[LastWindow | TumblingWindow], *members: type[Members]) -> Kind:
    for_statistics, for_quantile, for_frequency = members
    names = [*(ask.name for ask in STATISTICS), "count"]
    asks = (
        *(Ask(name, partial(_answer, partial(_statistic, name)), for_statistics) for name in names),
        Ask("quantile", partial(_answer, _quantile), for_quantile),
        Ask("frequency", partial(_answer, _frequency), for_frequency),
    )
    return Kind(sketch, takes="number", asks=asks, columns=("positions",), weight="none")


KINDS = [
    _kind(LastWindow, Members, QuantileMembers, FrequencyMembers),
    _kind(TumblingWindow, _BlockMembers, _BlockQuantileMembers, _BlockFrequencyMembers),
]
