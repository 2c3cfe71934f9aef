"""The manual's examples of MySQL and of teams, as they are written but for the port."""

import shlex
import subprocess
from collections import Counter

from sketchstream.config.access import Access, Grant
from sketchstream.stack import ChildProcess
from tests.manual.blocks import BLOCKS, CHECKOUT
from tests.services.deployment import SKETCHSTREAM
from tests.services.mysql.conftest import needs
from tests.services.mysql.shop import mysql_port


def test_a_shell_gets_the_counts_of_a_log(tmp_path):
    [block] = (block for block in BLOCKS if block.page == "docs/mysql.md")
    serve, ask = block.text.splitlines()
    command = [*SKETCHSTREAM, *shlex.split(serve.replace("3306", "0"), comments=True)[1:]]
    with ChildProcess(command, log=tmp_path / "log", cwd=CHECKOUT) as server:
        program, *arguments = shlex.split(ask.replace("3306", str(mysql_port(server))))
        printed = subprocess.run([needs(program), *arguments], capture_output=True, text=True, check=True).stdout
    pages = Counter(line.split()[6] for line in (CHECKOUT / "examples/access.log").read_text().splitlines())
    assert sorted(printed.splitlines()[1:]) == sorted(f"{url}\t{n}\t{n}" for url, n in pages.items())


def test_the_file_of_teams(tmp_path):
    [block] = (block for block in BLOCKS if block.page == "docs/security.md" and "[growth]" in block.text)
    (tmp_path / "access.toml").write_text(block.text)
    assert list(Access(None, tmp_path / "access.toml").grants().values()) == [
        Grant("growth", frozenset(["clickstream", "search-query"]), rows=False),
        Grant("support", frozenset(["clickstream"]), rows=True),
    ]
