"""Answers about endless Kafka streams, with error bounds, in fixed memory. This package exports the Python clients."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sketchstream.config.security import KafkaSecurity
from sketchstream.errors import AccessError, AnswerWarning, QueryError, SketchstreamError, UnreachableError

if TYPE_CHECKING:
    from sketchstream.asking import Answer
    from sketchstream.client import Client
    from sketchstream.connection import Connection, connect

__all__ = [
    "AccessError",
    "Answer",
    "AnswerWarning",
    "Client",
    "Connection",
    "KafkaSecurity",
    "QueryError",
    "SketchstreamError",
    "UnreachableError",
    "connect",
]
# Every command imports this package, and most have no use for a client.
_MODULES = {"Answer": "asking", "Client": "client", "Connection": "connection", "connect": "connection"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
