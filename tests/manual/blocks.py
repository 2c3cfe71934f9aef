"""The code blocks of the README and of docs/, and the comments that excuse one from being run here.

The line above a block may be `<!-- not run: REASON -->`, or `<!-- run by: FILE -->` where another test runs it.
"""

import re
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple

CHECKOUT = Path(__file__).parents[2]

_PART = re.compile(
    r"^#+ (?P<heading>[^\n]*)$"
    r"|^(?: *<!-- (?P<mark>not run|run by): (?P<why>[^\n]*) -->\n)?"
    r" *(?P<fence>```+|~~~+) *(?P<language>[^\n]*)\n(?P<text>.*?)^ *(?P=fence)$",
    re.DOTALL | re.MULTILINE,
)


class Block(NamedTuple):
    page: str
    heading: str
    line: int
    language: str
    text: str
    mark: str | None
    why: str | None

    def __str__(self):
        return f"{self.page}:{self.line}"


def blocks_of(page, markdown):
    heading = ""
    for part in _PART.finditer(markdown):
        if part["heading"] is not None:
            heading = part["heading"]
        else:
            line = markdown.count("\n", 0, part.start("fence")) + 1
            yield Block(page, heading, line, part["language"], dedent(part["text"]), part["mark"], part["why"])


BLOCKS = [
    block
    for file in [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]
    for block in blocks_of(file.relative_to(CHECKOUT).as_posix(), file.read_text())
]
