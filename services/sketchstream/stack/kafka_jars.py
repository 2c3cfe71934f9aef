"""The jars that the broker runs from."""

import hashlib
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from sketchstream.stack.cache import cached
from sketchstream.stack.download_progress import download_progress
from sketchstream.stack.errors import StackError
from sketchstream.stack.maven import DEPENDENCY_PLUGIN, run_maven
from sketchstream.stack.programs import Java


def kafka_jars(java: Java) -> Path:
    """The folder that holds the broker's jars. Fetches them the first time."""
    pom = files("sketchstream.stack").joinpath("kafka-pom.xml").read_bytes()

    def fetch(folder: Path, scratch: Path) -> None:
        (scratch / "pom.xml").write_bytes(pom)
        arguments = f"-DoutputDirectory={folder}", "-DincludeScope=runtime", f"{DEPENDENCY_PLUGIN}:copy-dependencies"
        try:
            with download_progress("Apache Kafka through Maven", megabytes=62) as report:
                run_maven(java, scratch, *arguments, meanwhile=lambda: report(_size(scratch / "repository")))
        except StackError as error:
            raise StackError(
                f"Cannot fetch Kafka's jars. {error}\n"
                "Name a mirror or proxy in ~/.m2/settings.xml, or your certificate authority in SSL_CERT_FILE."
            ) from error

    return cached(f"kafka-{hashlib.sha256(pom).hexdigest()[:12]}", fetch)


def _size(folder: Path) -> int:
    total = 0
    for file in folder.rglob("*.*"):
        # Maven renames files as they complete.
        with suppress(FileNotFoundError):
            total += file.stat().st_size if file.is_file() else 0
    return total
