"""The Dockerfile's build stage, run outside Docker with this machine's Python. It needs a package index."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.deploy.chart import CHECKOUT
from tests.deploy.containers import ENTRYPOINT

PACKAGES = ("sketchcore", "topologies/sketchstream_topologies", "services/sketchstream")


def test_the_install_steps_give_a_whole_program(tmp_path):
    source, prefix = tmp_path / "src", tmp_path / "opt"
    source.mkdir()
    text = (CHECKOUT / "Dockerfile").read_text().replace("\\\n", "").replace("/opt/sketchstream", str(prefix))
    steps = re.findall(r"^(COPY|RUN) (?:--mount=\S+)?(.*)", text.split("\nFROM ")[1], re.MULTILINE)
    admitted = re.findall(r"^!(.*)", (CHECKOUT / ".dockerignore").read_text(), re.MULTILINE)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for verb, rest in steps:
        if verb == "RUN":
            done = subprocess.run(rest, shell=True, cwd=source, env=env, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            continue
        *names, target = rest.split()
        for name in names:
            assert name in admitted
            copy = shutil.copytree if (CHECKOUT / name).is_dir() else shutil.copy
            copy(CHECKOUT / name, source / target)

    [installed] = prefix.glob("lib/*/site-packages")
    for package in (source / each for each in PACKAGES):
        files = [file for file in package.rglob("*") if file.is_file() and "__pycache__" not in file.parts]
        assert [file for file in files if not (installed / file.relative_to(package.parent)).exists()] == []
    shutil.rmtree(source)
    imports = "import sketchstream.agent.app, sketchstream.worker.app, sketchstream.demo.app, aws_msk_iam_sasl_signer"
    for argv in ([*ENTRYPOINT, "check"], ["python", "-c", imports]):
        done = subprocess.run(argv, cwd=tmp_path, env={"PATH": str(prefix / "bin")}, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
