"""The Dockerfile's build stages, run outside Docker with this machine's Python and Rust. It needs a package index."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from scripts.launch import with_rust
from tests.deploy.chart import CHECKOUT
from tests.deploy.containers import ENTRYPOINT

PACKAGES = ("sketchcore", "topologies/sketchstream_topologies", "services/sketchstream")


@pytest.mark.long
def test_the_install_steps_give_a_whole_program(tmp_path):
    if not (env := with_rust()):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Rust; run `./run kernel`")
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    # The checkout's build has compiled the same dependencies.
    env["CARGO_TARGET_DIR"] = str(CHECKOUT / "kernel" / "target")
    source, prefix = tmp_path / "src", tmp_path / "opt"
    (source / "kernel").mkdir(parents=True)
    text = (CHECKOUT / "Dockerfile").read_text().replace("\\\n", "").rpartition("\nFROM ")[0]
    text = re.sub(r"(?<=[ =])/(src|wheels)", rf"{tmp_path}/\1", text).replace("/opt/sketchstream", str(prefix))
    admitted = re.findall(r"^!(.*)", (CHECKOUT / ".dockerignore").read_text(), re.MULTILINE)
    for verb, rest in re.findall(r"^(COPY|RUN) (?!--from|apt-get)(?:--mount=\S+)?(.*)", text, re.MULTILINE):
        if verb == "RUN":
            done = subprocess.run(rest, shell=True, cwd=source, env=env, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            continue
        *names, target = rest.split()
        for name in names:
            assert name in admitted
            if (CHECKOUT / name).is_dir():
                ignore = shutil.ignore_patterns("target")
                shutil.copytree(CHECKOUT / name, source / target, ignore=ignore, dirs_exist_ok=True)
            else:
                shutil.copy(CHECKOUT / name, source / target)

    [installed] = prefix.glob("lib/*/site-packages")
    for package in (source / each for each in PACKAGES):
        files = [file for file in package.rglob("*") if file.is_file() and "__pycache__" not in file.parts]
        assert [file for file in files if not (installed / file.relative_to(package.parent)).exists()] == []
    shutil.rmtree(source)
    imports = "import sketchstream.agent.app, sketchstream.worker.app, sketchstream.demo.app, aws_msk_iam_sasl_signer"
    for argv in ([*ENTRYPOINT, "check"], ["python", "-c", imports]):
        env = {"PATH": str(prefix / "bin"), "SKETCHSTREAM_KERNEL": "on"}
        done = subprocess.run(argv, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
