"""SKETCHSTREAM_KERNEL, and what `--version` says of it."""

import os
import subprocess
import sys

import pytest

# Modules of that name, which stand before the installed one.
STAND_INS = {
    "missing": "raise ModuleNotFoundError",
    "broken": "raise ImportError('wrong ELF class')",
    "old": "INTERFACE = 0",
}


@pytest.mark.parametrize(
    ("choice", "installed", "said", "error"),
    [
        ("", None, "kernel: on", ""),
        ("ON", None, "kernel: on", ""),
        ("off", None, "kernel: off (SKETCHSTREAM_KERNEL is off)", ""),
        ("auto", "missing", "kernel: off (sketchstream-kernel is not installed)", ""),
        ("auto", "old", "kernel: off (sketchstream-kernel was built for another version)", ""),
        ("on", "broken", "kernel: off", "is on, but it fails: wrong ELF class. Build it with `./run kernel`"),
        ("yes", None, "kernel: off", "Set it to auto, on or off"),
    ],
)
def test_the_version_says_whether_it_is_used(tmp_path, choice, installed, said, error):
    if installed:
        (tmp_path / "sketchstream_kernel.py").write_text(STAND_INS[installed])
    env = os.environ | {"SKETCHSTREAM_KERNEL": choice, "PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-m", "sketchstream", "--version"], env=env, capture_output=True, text=True)
    assert done.stdout.splitlines()[1].startswith(said)
    assert error in done.stderr and done.returncode == bool(error)
