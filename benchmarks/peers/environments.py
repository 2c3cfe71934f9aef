"""The commands that run the peers. Each has an environment of its own, made in the user's cache on first use."""

import hashlib
import shutil
import sys
from pathlib import Path

from sketchstream.stack import ChildProcess
from sketchstream.stack.cache import cached
from sketchstream.stack.maven import run_maven
from sketchstream.stack.programs import find_java

_HERE = Path(__file__).parent
_JAVA_OPTIONS = [
    # The serial collector costs the least CPU for a heap this small.
    "-XX:+UseSerialGC",
    "-Xmx512m",
    # A compiler thread that ended would take the record of its CPU time with it.
    "-XX:-UseDynamicNumberOfCompilerThreads",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
]


def python_peer(name: str) -> list[str]:
    """Runs `programs/NAME_job.py` with the packages of `requirements/NAME.txt`."""
    requirements = _HERE / "requirements" / f"{name}.txt"

    def install(folder: Path, scratch: Path) -> None:
        print(f"Installing {name} in {folder}", file=sys.stderr, flush=True)
        pip = [folder / "bin" / "python", "-E", "-m", "pip", "install", "--requirement", requirements]
        for command in ([sys.executable, "-m", "venv", folder], pip):
            ChildProcess(command, log=scratch / "install.log", name=f"The installation of {name}").run()

    folder = cached(f"peer-{name}-{sys.implementation.cache_tag}-{_digest([requirements])}", install)
    return [str(folder / "bin" / "python"), "-E", str(_HERE / "programs" / f"{name}_job.py")]


def kafka_streams() -> list[str]:
    java, project = find_java(), _HERE / "kafka_streams"

    def build(folder: Path, scratch: Path) -> None:
        print(f"Building the Kafka Streams job in {folder}", file=sys.stderr, flush=True)
        shutil.copy(project / "pom.xml", folder)
        shutil.copytree(project / "src", folder / "src")
        run_maven(java, scratch, f"--file={folder / 'pom.xml'}", "compiler:compile", "dependency:copy-dependencies")

    sources = [project / "pom.xml", *sorted((project / "src").rglob("*.java"))]
    target = cached(f"peer-kafka-streams-{_digest(sources)}", build) / "target"
    return [str(java.program), *_JAVA_OPTIONS, "-cp", f"{target / 'classes'}:{target / 'dependency'}/*", "race.Race"]


def _digest(files: list[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]
