"""Run as a program: installs one conda package, and keeps the number of bytes downloaded in a file.

It has a process of its own so that an interrupted install has really stopped by the time the cache's lock is released.
"""

import argparse
import asyncio
import itertools
import os
import sys
import threading
from pathlib import Path

import rattler
from rattler.install import InstallerReporter


class _ByteCounter(InstallerReporter):
    """A progress reporter that writes the bytes downloaded to a file, which `conda_package` reads."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._tokens = itertools.count()
        self._bytes: dict[int, int] = {}
        self._lock = threading.Lock()

    def on_download_start(self, cache_entry: int) -> int:
        return next(self._tokens)

    def on_download_progress(self, download_idx: int, progress: int, total: int | None) -> None:
        with self._lock:
            self._bytes[download_idx] = progress
            with self._file.open("r+") as file:
                file.write(f"{sum(self._bytes.values()):015}")


async def _install(channel: str, spec: str, folder: Path, scratch: Path, counter: Path, alone: bool) -> None:
    records = await rattler.solve(
        [channel],
        [spec],
        gateway=rattler.Gateway(cache_dir=scratch / "index"),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    if alone:
        records = [record for record in records if record.name.normalized == spec.split()[0]]
    # The protocol's empty methods are its defaults, which mypy takes for abstract ones.
    reporter = _ByteCounter(counter)  # type: ignore[abstract]
    await rattler.install(records, folder, cache_dir=scratch / "packages", reporter=reporter)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("channel")
    parser.add_argument("spec")
    for path in ("folder", "scratch", "counter"):
        parser.add_argument(path, type=Path)
    parser.add_argument("--alone", action="store_true", help="leave out the package's dependencies")
    status = 0
    try:
        asyncio.run(_install(**vars(parser.parse_args())))
    except Exception as error:
        print(error, file=sys.stderr, flush=True)
        status = 1
    # Rattler's native threads may still call into Python, which would crash an interpreter that is shutting down.
    os._exit(status)


if __name__ == "__main__":
    main()
