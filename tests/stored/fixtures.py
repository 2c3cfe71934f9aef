"""Finds each format version's fixtures, and compares answers with what they record."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from operator import ge, le
from pathlib import Path

import msgpack
import msgspec
import pytest
from xxhash import xxh3_64_intdigest

from sketchcore.encoding import FORMAT_VERSION

# The format that each release writes.
RELEASES = {"0.1.0": 1, "0.2.0": 2}
FORMATS = sorted(Path(__file__).parent.glob("format-*"))


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def write_lines(path, lines):
    path.write_text("".join(json.dumps(line, ensure_ascii=False) + "\n" for line in lines))


def recorded_line(deployment, request, truth):
    """A line of `state.jsonl`. A truth that is a function gives that of each item."""
    answer = deployment.request(request | {"fresh": True, "timeout": "60s"})
    assert answer["ok"] and answer["complete"], answer
    truth = {item["key"]: truth(item) for item in answer["items"]} if callable(truth) else truth
    kept = {name: value for name, value in answer.items() if name not in ("id", "complete", "warnings")}
    return {"request": request, "truth": truth, "answer": kept}


def assert_as_recorded(found, recorded, where):
    """A later release may add members. Floats may differ in their last digits from one platform to another."""
    if isinstance(recorded, dict):
        for name, value in recorded.items():
            assert_as_recorded(found[name], value, (where, name))
    elif isinstance(recorded, list):
        for each, value in zip(found, recorded, strict=True):
            assert_as_recorded(each, value, where)
    else:
        assert found == (pytest.approx(recorded, rel=1e-9) if isinstance(recorded, float) else recorded), where


def as_corrected(folder, recorded):
    """A recorded list of `distinct-top`, with what may differ left open.

    Format 1's release gave bounds that held for each key alone, and too seldom for those that it picked. They now hold
    for all the items together, so each may be wider. None may be narrower, and keys and values are as they were.
    """
    if folder.name != "format-1":
        return recorded
    return [item | {"lower": _Beyond(le, item["lower"]), "upper": _Beyond(ge, item["upper"])} for item in recorded]


@dataclass(eq=False)
class _Beyond:
    comparison: Callable
    bound: float

    def __eq__(self, found):
        return self.comparison(found, self.bound)


def answer_of(sketch, member, arguments):
    """As plain JSON values. With no list of arguments, the member is a property."""
    found = getattr(sketch, member)
    return json.loads(msgspec.json.encode(found if arguments is None else found(*arguments)))


def from_the_future(blob):
    _, kind, body, _ = msgpack.unpackb(blob)
    version = FORMAT_VERSION + 1
    return msgpack.packb([version, kind, body, xxh3_64_intdigest(kind.encode() + body, version)])
