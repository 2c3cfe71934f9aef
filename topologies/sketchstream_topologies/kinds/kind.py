"""A kind is a type of sketch that a topology file can name, with the asks that it answers."""

from dataclasses import dataclass

from sketchstream_topologies.definition.sketch_types import SketchType
from sketchstream_topologies.definition.topology import SketchConfig
from sketchstream_topologies.query.ask import Ask


@dataclass(frozen=True, kw_only=True)
class Kind(SketchType):
    asks: tuple[Ask, ...]


def asks_of(config: SketchConfig) -> tuple[Ask, ...]:
    """None for the sketches that a topology keeps for its own purposes."""
    return config.kind.asks if isinstance(config.kind, Kind) else ()
