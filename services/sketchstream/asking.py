"""What the two Python clients share: how a request is written, and the answer that they return."""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from sketchstream.errors import AnswerWarning, QueryError, SketchstreamError
from sketchstream_topologies.times.lengths import parse_length

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_FRESH_SECONDS = 10
_LONGEST_FRESH_SECONDS = 300


class Answer(dict[str, Any]):
    """The answer to a request, as `connect` and `Client` return it: a dict of its members, with `to_pandas`."""

    def __init__(self, members: Mapping[str, Any], request: Mapping[str, Any]) -> None:
        super().__init__(members)
        self._request = dict(request)

    def to_pandas(self) -> "pd.DataFrame":
        """One table, with a row for each innermost item or point, or for each row of SQL. Instants are in UTC.

        Each of the answer's warnings is issued as an AnswerWarning, and the frame's `attrs` keep them with `complete`.
        Raises QueryError if this is a failure.
        """
        accepted(self)
        try:
            from sketchstream.tables.frames import as_frame
        except ModuleNotFoundError as error:
            if error.name != "pandas":
                raise
            raise SketchstreamError("to_pandas needs pandas. Install it with `pip install pandas`.") from None
        lead = "" if self["complete"] else "The answer is incomplete. "
        for warning in self["warnings"]:
            warnings.warn(f"{lead}{warning['code']}: {warning['message']}", AnswerWarning, stacklevel=2)
        return as_frame(self._request, self)


def accepted(answer: Answer) -> Answer:
    """The same answer. Raises QueryError if it is a failure."""
    if not answer["ok"]:
        raise QueryError(answer["error"]["code"], answer["error"]["message"])
    return answer


def ask_request(stream: str, ask: str, members: Mapping[str, Any]) -> dict[str, Any]:
    """`members` are keyword arguments, in which `from_` and `with_` stand for `from` and `with`."""
    return {"stream": stream, "ask": ask} | {name.removesuffix("_"): value for name, value in members.items()}


def encoded(request: Mapping[str, Any]) -> bytes:
    return json.dumps(dict(request), default=_as_json).encode()


def _as_json(value: object) -> object:
    if isinstance(value, date):
        return value.isoformat()
    # What a DataFrame's cells hold.
    if isinstance(value, np.integer | np.floating | np.bool_):
        return value.item()
    raise TypeError(f"a request holds JSON values, dates and datetimes, not {type(value).__name__}")


def fresh_seconds(request: Mapping[str, Any]) -> float:
    """How long a `fresh` request lets the worker wait for the agents.

    A timeout that cannot be read is the worker's to refuse.
    """
    if not request.get("fresh"):
        return 0
    timeout = request.get("timeout")
    with suppress(ValueError, TypeError):
        seconds = parse_length(timeout) / 1000 if isinstance(timeout, str) else float(timeout)  # type: ignore[arg-type]
        if seconds >= 0:
            return min(seconds, _LONGEST_FRESH_SECONDS)
    return _DEFAULT_FRESH_SECONDS
