"""The command in a locale that lacks some of the letters that it prints."""

import subprocess

from tests.services.deployment import SKETCHSTREAM


def test_they_are_printed_as_escapes():
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([*SKETCHSTREAM, "check", "clickstream"], env=ascii_only, capture_output=True, check=True)
    assert b"bounds of \\xb1" in done.stdout
