"""Follows the recipe for a new kind of sketch in docs/contributing.md, on a copy of the package."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sketchstream_topologies
from tests.manual.blocks import BLOCKS

RECIPE = {block.language: block.text for block in BLOCKS if block.why == "tests/topologies/kinds/test_new_kind.py"}


def checkout_with(module, folder):
    """Does the first two steps, and returns a function that runs a script there."""
    package = Path(sketchstream_topologies.__file__).parent
    kinds = shutil.copytree(package, folder / package.name) / "kinds"
    (kinds / "bloom.py").write_text(module)
    registry = kinds / "__init__.py"
    registry.write_text(registry.read_text().replace('    "missing",\n', '    "missing",\n    "bloom",\n'))
    (folder / "run").write_text(f'#!/bin/sh\nexec "{Path(sys.executable).with_name("sketchstream")}" "$@"\n')
    (folder / "run").chmod(0o755)
    env = os.environ | {"PYTHONPATH": str(folder)}
    return lambda script: subprocess.run(["sh", "-ec", script], cwd=folder, env=env, capture_output=True, text=True)


@pytest.fixture
def shell(tmp_path):
    return checkout_with(RECIPE["python"], tmp_path)


def test_the_commands_of_the_recipe_work(shell):
    done = shell(RECIPE["sh"].rstrip() + " --json")
    assert done.returncode == 0, done.stderr
    *report, answer = done.stdout.splitlines()
    assert "seen of user" in " ".join(report)
    assert json.loads(answer).items() >= {"value": 1, "lower": 0, "upper": 1, "exact": False}.items()


def test_the_new_kind_answers_from_panes_by_group_and_in_series(shell, tmp_path):
    (tmp_path / "s.toml").write_text(
        'stream = "s"\nblock = 16\nfields = { user = "key", site = "key" }\ngroups.by = "site"\n'
        'sketches.users = { kind = "bloom", of = "user", grouped = true }\n'
    )
    events = [(minute, f"u{minute % 7}", f"s{minute // 4}") for minute in range(40)]
    (tmp_path / "s.csv").write_text(
        "ts,user,site\n" + "".join(f"2026-01-01T10:{m:02}:00Z,{u},{s}\n" for m, u, s in events)
    )
    requests = (json.dumps({"ask": "seen", "key": "u3"} | more) for more in ({"by": "site"}, {"every": "1m"}))
    done = shell("./run scan s s.csv --topology s.toml --json" + "".join(f" --request '{each}'" for each in requests))
    assert done.returncode == 0, done.stderr
    by_site, by_minute = map(json.loads, done.stdout.splitlines())
    visited = {site for _, user, site in events if user == "u3"}
    assert {item["key"]: item["value"] for item in by_site["items"]} == {site: site in visited for *_, site in events}
    assert [point["value"] for point in by_minute["series"]] == [user == "u3" for _, user, _ in events]


def test_a_kind_cannot_take_the_name_of_another(tmp_path):
    done = checkout_with(RECIPE["python"].replace('kind = "bloom"', 'kind = "summary"'), tmp_path)("./run check")
    assert done.returncode != 0
    assert "the kind summary exists already" in done.stderr
