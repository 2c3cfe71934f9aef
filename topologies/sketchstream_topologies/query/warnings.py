"""The warnings that one answer gathers as it is planned and rendered."""

from collections.abc import Iterable


class Warnings:
    """Keeps the first message for each code."""

    def __init__(self) -> None:
        self.by_code: dict[str, str] = {}

    def warn(self, code: str, message: str) -> None:
        self.by_code.setdefault(code, message)

    def warn_all(self, warnings: Iterable[tuple[str, str]]) -> None:
        for warning in warnings:
            self.warn(*warning)
