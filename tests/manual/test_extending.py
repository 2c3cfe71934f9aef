"""Follows the recipes in docs/contributing.md, on a copy of the source."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.manual.blocks import BLOCKS, CHECKOUT


def recipe(heading):
    return {block.language: block.text for block in BLOCKS if block.heading == heading}


KIND, AGGREGATE, FORMAT = (recipe(f"Adding a {what}") for what in ("kind of sketch", "SQL aggregate", "file format"))
_KINDS = "topologies/sketchstream_topologies/kinds"


def checkout_with(folder, files, diff):
    """Returns a function that runs a script in the changed copy."""
    for name in ("topologies", "services"):
        shutil.copytree(CHECKOUT / name, folder / name)
    for name, text in files.items():
        (folder / name).write_text(text)
    for name, lines in re.findall(r"(?m)^--- (.*)\n((?:(?!--- ).*\n)+)", diff):
        old, new = ("\n".join(line[1:] for line in lines.splitlines() if line[0] != other) for other in "+-")
        text = (folder / name).read_text()
        assert text.count(old) == 1, old
        (folder / name).write_text(text.replace(old, new))
    (folder / "run").write_text(f'#!/bin/sh\nexec "{Path(sys.executable).with_name("sketchstream")}" "$@"\n')
    (folder / "run").chmod(0o755)
    env = os.environ | {"PYTHONPATH": f"{folder / 'topologies'}{os.pathsep}{folder / 'services'}"}
    return lambda script: subprocess.run(["sh", "-ec", script], cwd=folder, env=env, capture_output=True, text=True)


def checkout_with_kind(module, folder):
    diff = f'--- {_KINDS}/__init__.py\n     "missing",\n+    "bloom",\n'
    return checkout_with(folder, {f"{_KINDS}/bloom.py": module}, diff)


@pytest.fixture
def shell(tmp_path):
    return checkout_with_kind(KIND["python"], tmp_path)


def test_the_commands_of_the_recipe_work(shell):
    done = shell(KIND["sh"].rstrip() + " --json")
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
    done = checkout_with_kind(KIND["python"].replace('kind = "bloom"', 'kind = "summary"'), tmp_path)("./run check")
    assert done.returncode != 0
    assert "the kind summary exists already" in done.stderr


def test_the_new_aggregate_has_bounds_that_hold_the_truth(tmp_path):
    done = checkout_with(tmp_path, {}, AGGREGATE["diff"])(AGGREGATE["sh"])
    assert done.returncode == 0, done.stdout + done.stderr
    truth = np.cov([(n % 900, n % 300) for n in range(1, 200_001) if n % 900 < 400], rowvar=False, bias=True)[0, 1]
    answer = json.loads(done.stdout)
    assert answer["lower"][0][0] < truth < answer["upper"][0][0] < 1.5 * truth and not answer["exact"]


def test_the_new_format_is_recognised_and_its_bad_line_reported(tmp_path):
    shell = checkout_with(tmp_path, {"services/sketchstream/files/ltsv.py": FORMAT["python"]}, FORMAT["diff"])
    for flag in ("", " --format ltsv"):
        done = shell(FORMAT["sh"].rstrip() + flag)
        assert json.loads(done.stdout)["value"] == 2, done.stderr
        assert "1 invalid_log_line (line 3)" in done.stderr
