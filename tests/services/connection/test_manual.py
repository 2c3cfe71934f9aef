"""The example notebook and the program in docs/python.md run, inside a running event loop as in Jupyter."""

import json
from collections import Counter
from functools import partial

import pytest

import sketchstream
from tests.manual.blocks import BLOCKS, CHECKOUT

LINES = [line.split() for line in (CHECKOUT / "examples/access.log").read_text().splitlines()]


@pytest.fixture
def run(served_log, monkeypatch):
    url, token = served_log
    monkeypatch.setattr(sketchstream, "connect", partial(sketchstream.connect, token=token), raising=False)

    def run(programs):
        names = {}
        for text in programs:
            exec(text.replace("http://127.0.0.1:8080", url), names)
        return names

    return run


async def test_the_notebook(run):
    cells = json.loads((CHECKOUT / "examples/notebook.ipynb").read_text())["cells"]
    names = run("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert names["visitors"]["value"] == len({line[0] for line in LINES})
    assert dict(names["statuses"][["status", "n"]].values) == Counter(int(line[8]) for line in LINES)
    assert names["funnel"]["value"][0] == len({line[0] for line in LINES if line[6] == "/"})


async def test_the_manual(run):
    pages = run(block.text for block in BLOCKS if block.page == "docs/python.md")["pages"]
    first = Counter(line[6] for line in LINES if line[3] < "[05/Jan/2026:09:15")
    assert list(pages[pages["from"] == "2026-01-05T09:00Z"]["value"]) == sorted(first.values(), reverse=True)[:3]
