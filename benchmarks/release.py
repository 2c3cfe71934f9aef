"""The first release, out of git history: a peer for the benchmarks, and what the test of the upgrade starts from."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

RELEASE = "b6a7bee"


def release_command(folder: Path) -> list[str]:
    """The command that runs the release's source on this environment's libraries."""
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=Path(__file__).parents[1], capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(source := folder / "release", filter="data")
    paths = ":".join(str(source / each) for each in ("", "topologies", "services"))
    return ["env", f"PYTHONPATH={paths}", sys.executable, "-P", "-m", "sketchstream"]
