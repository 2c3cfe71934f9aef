"""Reads docs/public-surface.md."""

import re

from tests.manual.blocks import CHECKOUT

_TEXT = (CHECKOUT / "docs/public-surface.md").read_text()
SECTIONS = dict(section.split("\n", 1) for section in _TEXT.split("\n## ")[1:])


def listed(section):
    """Of each row of its tables: the first cell with None, and with each name in the second cell."""
    pairs = set()
    for first, second in re.findall(r"^\|(?!.*\n\|-) (.+?) \|(.*)\|$", SECTIONS[section], re.MULTILINE):
        owner = re.sub(r"^\[(.*)\]\(.*\)$", r"\1", first).replace("`", "")
        pairs |= {(owner, name) for name in [None, *re.findall(r"`(.+?)`", second)]}
    return pairs
