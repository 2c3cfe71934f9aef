"""The user's cache folder, into which each download goes once.

It is `~/.cache/sketchstream`, or on macOS `~/Library/Caches/sketchstream`. An interrupted download is taken up at the
next start, and two starts at once share one download. It holds what the PATH lacks:

- conda-forge's `openjdk` 21: 241 MB to download, and 560 MiB on disk.
- conda-forge's `maven` 3.9: 9 MB and 11 MiB.
- Maven Central's `org.apache.kafka:kafka_2.13`: 62 MB and 43 MiB.
- conda-forge's `redis-server` 8: 25 MB and 78 MiB.

On two AMD EPYC cores the stack is ready after 24 s with an empty cache and a nearby mirror, 5 s in a new folder, and
3.5 s in an existing one.
"""

import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout

from sketchstream.stack.errors import StackError

_COMPLETE = ".complete"


def cache_directory() -> Path:
    chosen = os.environ.get("SKETCHSTREAM_DOWNLOAD_DIR")
    return Path(chosen or platformdirs.user_cache_path("sketchstream")).absolute()


def cached(name: str, fill: Callable[[Path, Path], None]) -> Path:
    """The cache's folder `name`, made by `fill(folder, scratch)` unless an earlier call has completed it.

    One process fills at a time, and always into an empty folder. `scratch` survives an interruption, so that the next
    attempt need not download everything again. A marker shows completion, and not a rename, because conda packages have
    their final path written into them.
    """
    root = cache_directory()
    folder, scratch = root / name, root / f"{name}.partial"
    if (folder / _COMPLETE).exists():
        return folder
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock = FileLock(root / f"{name}.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            print(f"Waiting for another process that is fetching {name}", file=sys.stderr, flush=True)
            lock.acquire()
        try:
            if not (folder / _COMPLETE).exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                scratch.mkdir(exist_ok=True)
                fill(folder, scratch)
                (folder / _COMPLETE).touch()
                shutil.rmtree(scratch, ignore_errors=True)
        finally:
            lock.release()
    except OSError as error:
        raise StackError(
            f"Cannot store a download: {error}. Set SKETCHSTREAM_DOWNLOAD_DIR to a writable folder with 1 GB free."
        ) from error
    return folder
