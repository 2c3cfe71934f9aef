"""`Kind`, in which each module of this package declares its sketches for `answers` to match requests with."""

from dataclasses import dataclass

from sketchstream_topologies.definition.sketch_types import SketchType
from sketchstream_topologies.definition.topology import SketchConfig
from sketchstream_topologies.query.ask import Ask


@dataclass(frozen=True, kw_only=True)
class Kind(SketchType):
    """A type of sketch that a topology file can name, with the asks that it answers."""

    asks: tuple[Ask, ...]


def asks_of(config: SketchConfig) -> tuple[Ask, ...]:
    """The asks that a sketch answers. There are none for those that a topology keeps for its own purposes."""
    return config.kind.asks if isinstance(config.kind, Kind) else ()
