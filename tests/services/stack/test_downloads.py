"""The cache under interrupted and concurrent downloads, and what a user sees when a download is impossible."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from sketchstream.stack import ChildProcess, KafkaUnavailableError, Stack, StackError
from sketchstream.stack.cache import cached
from sketchstream.stack.programs import find_java
from sketchstream.stack.trust_store import PASSWORD, write_trust_store

SLOW_DOWNLOAD = """
import pathlib, time
from sketchstream.stack.cache import cached

def fill(folder, scratch):
    (scratch / "resumable").touch()
    (folder / "first half").touch()
    print("filling", flush=True)
    while not pathlib.Path("finish").exists():
        time.sleep(0.01)
    (folder / "second half").touch()

assert (cached("thing", fill) / "second half").exists()
"""


@pytest.fixture
def cache(tmp_path, monkeypatch) -> Path:
    monkeypatch.setenv("SKETCHSTREAM_DOWNLOAD_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def nothing_to_be_had(cache, tmp_path, monkeypatch) -> Path:
    """An empty cache, an empty channel, and an empty folder as the PATH, which is returned."""
    (path := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(path))
    monkeypatch.setenv("SKETCHSTREAM_CONDA_CHANNEL", (tmp_path / "channel").as_uri())
    return path


def slow_download(tmp_path: Path, name: str) -> ChildProcess:
    return ChildProcess([sys.executable, "-c", SLOW_DOWNLOAD], log=tmp_path / f"{name}.log", cwd=tmp_path)


def test_a_second_process_waits_for_the_first_and_downloads_nothing(cache, tmp_path):
    with slow_download(tmp_path, "first") as first:
        first.wait_until(lambda: "filling" in first.output())
        with slow_download(tmp_path, "second") as second:
            second.wait_until(lambda: "Waiting for another process" in second.output())
            (tmp_path / "finish").touch()
            assert (first.wait(30), second.wait(30)) == (0, 0)
    assert "filling" not in second.output()


def test_a_killed_download_is_taken_up_again(cache, tmp_path):
    with slow_download(tmp_path, "killed") as killed:
        killed.wait_until(lambda: "filling" in killed.output())
        killed.kill()
    found = []
    for _ in range(2):
        cached(
            "thing", lambda folder, scratch: found.append([[f.name for f in d.iterdir()] for d in (folder, scratch)])
        )
    assert found == [[[], ["resumable"]]]
    assert not list(cache.rglob("resumable"))


def test_an_unwritable_cache_names_the_setting(cache):
    cache.write_text("a file in the way")
    with pytest.raises(StackError, match="Set SKETCHSTREAM_DOWNLOAD_DIR"):
        cached("thing", lambda folder, scratch: None)


def test_without_java_kafka_is_unavailable_and_the_folder_stays_free(nothing_to_be_had, tmp_path, capsys):
    for _ in range(2):
        with pytest.raises(KafkaUnavailableError, match=r"(?s)Cannot fetch Java 21.*Put Java 21 on the PATH"):
            Stack(tmp_path / "stack").start()
    assert "about 240 MB" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("version", "usable"), [("1.8.0_402", False), ("11.0.22", False), ("17.0.1", True), ("25", True)]
)
def test_an_old_java_on_the_path_is_passed_over(nothing_to_be_had, version, usable):
    java = nothing_to_be_had / "java"
    java.write_text(f"#!/bin/sh\necho 'openjdk version \"{version}\" 2024-01-16' >&2\n")
    java.chmod(0o755)
    if usable:
        assert find_java().program == java
    else:
        with pytest.raises(StackError, match="Cannot fetch Java 21"):
            find_java()


@pytest.mark.usefixtures("local_kafka")
def test_java_reads_the_systems_certificates(tmp_path, monkeypatch):
    keytool = find_java().program.resolve().with_name("keytool")
    if not keytool.exists():
        pytest.skip("the java on the PATH has no keytool beside it")

    def run(arguments: str) -> str:
        command = [keytool, "-storepass", PASSWORD, *arguments.split()]
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout

    run("-genkeypair -keystore own.p12 -keyalg EC -dname CN=Company -ext bc:c")
    run("-exportcert -keystore own.p12 -rfc -file company.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "company.pem"))
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
    write_trust_store(tmp_path / "system.jks")
    listing = run("-list -rfc -keystore system.jks")
    assert listing.count("BEGIN CERTIFICATE") == 1
    assert "".join((tmp_path / "company.pem").read_text().split()) in "".join(listing.split())


@pytest.mark.parametrize(("ci", "status", "says"), [("", 0, "::test_the_shared_fixtures"), ("1", 1, "with CI set")])
def test_without_kafka_tests_skip_aloud_or_fail_in_ci(nothing_to_be_had, tmp_path, ci, status, says):
    target = f"{Path(__file__).with_name('test_servers.py')}::test_the_shared_fixtures_are_usable"
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'inner'}", target],
        env=os.environ | {"CI": ci, "SKETCHSTREAM_KAFKA": ""},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert run.returncode == status
    assert says in run.stdout
    assert "Cannot fetch Java 21" in run.stdout
