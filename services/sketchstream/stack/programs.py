"""Finds Java, Maven and Redis: on the PATH if a usable one is there, else in the cache."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sketchstream.stack.conda import conda_package


@dataclass(frozen=True)
class Java:
    """A Java runtime that `find_java` has found, for running Kafka and Maven."""

    program: Path
    env: dict[str, str]
    """What makes a script such as `mvn` use this Java."""


def find_java() -> Java:
    if program := _on_path("java", "-version", r'version "(\d+)', at_least=17):
        return Java(program, {})
    home = conda_package("Java 21", "openjdk", "21", megabytes=240) / "lib" / "jvm"
    return Java(home / "bin" / "java", {"JAVA_HOME": str(home)})


def find_redis() -> Path:
    if program := _on_path("redis-server", "--version", r" v=(\d+)", at_least=7):
        return program
    return conda_package("Redis 8", "redis-server", "8", megabytes=25) / "bin" / "redis-server"


def find_maven(java: Java, java_options: Sequence[str] = ()) -> tuple[list[str], dict[str, str]]:
    """The command that runs Maven, and the variables that it needs. The user's MAVEN_OPTS have the last word."""
    user_options = os.environ.get("MAVEN_OPTS", "")
    if program := shutil.which("mvn"):
        return [str(Path(program).absolute())], java.env | {"MAVEN_OPTS": " ".join([*java_options, user_options])}
    home = conda_package("Maven 3.9", "maven", "3.9", megabytes=9, alone=True) / "opt" / "maven"
    # What the `mvn` script would run. The script itself needs uname, dirname, ls and more on the PATH.
    return [
        str(java.program),
        *java_options,
        *shlex.split(user_options),
        f"--class-path={next((home / 'boot').glob('plexus-classworlds-*.jar'))}",
        f"-Dclassworlds.conf={home / 'bin' / 'm2.conf'}",
        f"-Dmaven.home={home}",
        "-Dmaven.multiModuleProjectDirectory=.",
        "org.codehaus.plexus.classworlds.launcher.Launcher",
    ], {}


def _on_path(name: str, version_flag: str, major_pattern: str, *, at_least: int) -> Path | None:
    if (program := shutil.which(name)) is None:
        return None
    try:
        answer = subprocess.run(
            [program, version_flag], stdin=subprocess.DEVNULL, capture_output=True, errors="replace", timeout=30
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    major = re.search(major_pattern, answer.stdout + answer.stderr)
    return Path(program).absolute() if major and int(major[1]) >= at_least else None
