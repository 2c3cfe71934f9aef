"""Runs Maven, so that the user's mirror and proxy settings apply to what it fetches."""

from collections.abc import Callable
from pathlib import Path

from sketchstream.stack.child_process import ChildProcess
from sketchstream.stack.errors import StackError
from sketchstream.stack.programs import Java, find_maven
from sketchstream.stack.trust_store import PASSWORD, write_trust_store

DEPENDENCY_PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"
_UNTRUSTED_CERTIFICATE = "PKIX path"


def run_maven(java: Java, scratch: Path, *arguments: str, meanwhile: Callable[[], None] = lambda: None) -> None:
    """Runs Maven in `scratch`, and downloads into its `repository`."""
    flags = [
        "--batch-mode",
        "--quiet",
        "--strict-checksums",
        # Otherwise Maven remembers a failed download for a day.
        "--update-snapshots",
        # A repository of its own is covered by the cache's lock, which the user's is not.
        f"-Dmaven.repo.local={scratch / 'repository'}",
    ]

    def maven(*java_options: str) -> ChildProcess:
        command, env = find_maven(java, ["-XX:TieredStopAtLevel=1", *java_options])
        argv = [*command, *flags, *arguments]
        return ChildProcess(argv, env=env, cwd=scratch, log=scratch / "maven.log", name="Maven")

    first = maven()
    try:
        first.run(meanwhile)
    except StackError:
        if _UNTRUSTED_CERTIFICATE not in first.output():
            raise
        # Java has a list of authorities of its own, which lacks any that a company added to the system's.
        write_trust_store(scratch / "system.jks")
        maven("-Djavax.net.ssl.trustStore=system.jks", f"-Djavax.net.ssl.trustStorePassword={PASSWORD}").run(meanwhile)
