"""The cookbook's recipes. Each is a block with a request and its answer, or a block of SQL and one with its answer."""

import json
import re
from itertools import groupby
from typing import Any, NamedTuple

from tests.manual.blocks import BLOCKS

COOKBOOK = [
    block for block in BLOCKS if block.page.startswith("docs/cookbook") and block.language in ("json", "sql", "toml")
]


class Recipe(NamedTuple):
    """`shown` is the part of the answer that the page has. `additions` are lines for the topology."""

    title: str
    stream: str
    request: dict[str, Any]
    shown: dict[str, Any]
    additions: str


def _recipe(title, blocks):
    texts = {block.language: block.text for block in blocks}
    assert len(texts) == len(blocks), f"{title} has two blocks of one language"
    if sql := texts.get("sql"):
        stream, request, end = re.search(r"FROM (\w+)", sql)[1].replace("_", "-"), {"sql": sql}, 0
    else:
        request, end = json.JSONDecoder().raw_decode(texts["json"])
        stream = request["stream"]
    return Recipe(title, stream, request, json.loads(texts["json"][end:]), texts.get("toml", ""))


RECIPES = [_recipe(title, list(blocks)) for title, blocks in groupby(COOKBOOK, key=lambda block: block.heading)]
