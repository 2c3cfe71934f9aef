"""One line of the table that `python -m benchmarks` prints."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    """`met` is None for a figure that is reported and has no target."""

    measure: str
    measured: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "met", False: "**missed**", None: ""}[self.met]
        return f"| {self.measure} | {self.measured} | {self.target} | {verdict} |"
