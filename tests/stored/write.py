"""python -m tests.stored.write [FOLDER]: makes the fixtures of a new format version."""

import sys
from pathlib import Path

from sketchcore.encoding import FORMAT_VERSION
from tests.stored.write_repaired import write_repaired
from tests.stored.write_sketches import write_sketches
from tests.stored.write_state import write_state

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name(f"format-{FORMAT_VERSION}")
    if folder.exists():
        raise SystemExit(f"{folder} exists, and stands for what users have stored. Raise FORMAT_VERSION first.")
    folder.mkdir()
    write_sketches(folder)
    write_state(folder)
    write_repaired(folder / "repaired")
