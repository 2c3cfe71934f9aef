"""What every sketch can do: update with a batch, merge, copy, and go to and from bytes."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, ClassVar, Self

from sketchcore.encoding import pack, unpack
from sketchcore.errors import DamagedError, MismatchError
from sketchcore.inputs import WeightBatch
from sketchcore.labels import Erase

# Room in `max_bytes` for a blob's version, kind, parameters, checksum and array headers.
ENVELOPE_BYTES = 320

_KINDS: dict[str, type["Sketch"]] = {}


class Sketch(ABC):
    """The base of all sketches. A subclass names its `kind`, which its bytes carry for good."""

    kind: ClassVar[str]
    # Whether a merge has the very bytes of one sketch that saw everything.
    _merges_exactly: ClassVar[bool] = False
    # The parameters that may differ between a stored state and the sketch that reads it.
    _free_parameters: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "kind" in vars(cls):
            _KINDS.setdefault(cls.kind, cls)

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The arguments that make an empty sketch like this one. Two sketches merge only if theirs are equal."""

    @property
    @abstractmethod
    def max_bytes(self) -> int:
        """The most that `to_bytes` can ever return."""

    @abstractmethod
    def update(self, items: Any, /, weights: WeightBatch = None) -> None:
        """Adds one item, or a list or numpy array of them. A batch is taken whole or refused whole."""

    @property
    def _fixed_parameters(self) -> dict[str, Any]:
        """The parameters that decide what its stored state means."""
        return {name: value for name, value in self.parameters.items() if name not in self._free_parameters}

    def merge(self, *others: Self) -> None:
        """Adds everything that the other sketches have seen. They stay as they are."""
        for other in others:
            self._require_match(other)
        self._merge(others)

    def copy(self) -> Self:
        return self.from_bytes(self.to_bytes())

    def empty(self) -> Self:
        """A sketch with the same parameters that has seen nothing."""
        return type(self)(**self.parameters)

    def to_bytes(self) -> bytes:
        return pack(self.kind, [self.parameters, self._state()])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Reads what `to_bytes` wrote. `Sketch.from_bytes` reads a sketch of any kind."""
        kind, content = unpack(data, getattr(cls, "kind", None))
        found = cls if hasattr(cls, "kind") else cls._class_of(kind)
        with reading(kind):
            parameters, state = content
            sketch = found(**parameters)
            sketch._restore(state)
        return sketch

    @classmethod
    def _class_of(cls, kind: str) -> type[Self]:
        found = _KINDS.get(kind)
        if found is None or not issubclass(found, cls):
            raise DamagedError(f"the bytes hold a {kind}, which is not a sketch that this release knows")
        return found

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.parameters.items())})"

    @property
    def _awaits_merge(self) -> bool:
        """Whether it came from `_of_runs` beyond its limits, which only a merge applies."""
        return False

    def _of_runs(self, edges: list[int], items: Any, **columns: Any) -> Iterator[Self]:
        """A sketch like this one for each run of a batch between two edges. `columns` are arguments of `update`."""
        for low, high in pairwise(edges):
            sketch = self.empty()
            sketch.update(items[low:high], **{name: column[low:high] for name, column in columns.items()})
            yield sketch

    def _erase(self, erase: Erase) -> None:  # noqa: B027
        """Puts tombstones in place of some keys. Only a sketch that stores keys as they are has anything to do."""

    def _require_match(self, other: object) -> None:
        if not isinstance(other, Sketch) or other.kind != self.kind:
            raise MismatchError(f"a {type(self).__name__} cannot be combined with a {type(other).__name__}")
        for name, mine in self.parameters.items():
            if (theirs := other.parameters[name]) != mine:
                raise MismatchError(
                    f"the sketches differ in {name} ({mine!r} and {theirs!r}); make both with the same parameters"
                )

    @abstractmethod
    def _merge(self, others: Sequence[Self]) -> None:
        """`merge`, once the others are known to match."""

    @abstractmethod
    def _state(self) -> Any:
        """Everything seen, as lists, plain values and numpy arrays."""

    @abstractmethod
    def _restore(self, state: Any) -> None:
        """Puts `_state()` into a new sketch."""


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Reports content of the wrong shape, behind a good checksum, as damage."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, zlib.error) as error:
        raise DamagedError(f"the bytes of a {kind} are malformed ({error}); restore them from a good copy") from error
