"""The first word of a command that is printed for the user to run."""

import shlex
import shutil
import sys
from pathlib import Path


def program() -> str:
    """How the user can start this same installation."""
    if Path("run").is_file() and Path(".venv").resolve() == Path(sys.prefix).resolve():
        return "./run"
    return "sketchstream" if shutil.which("sketchstream") else f"{shlex.quote(sys.executable)} -m sketchstream"
