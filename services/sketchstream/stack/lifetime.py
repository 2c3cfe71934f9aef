"""The base class that lets the stack's servers and processes be used in a `with` block."""

from abc import ABC, abstractmethod
from typing import Self


class Runnable(ABC):
    """Something that is started and stopped, and so can run for the length of a `with` block."""

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.stop()
