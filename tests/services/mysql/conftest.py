"""`scan --mysql` on the shop, with tokens."""

import os
import shutil
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pymysql
import pytest

from sketchstream.stack import ChildProcess
from tests.services.deployment import SKETCHSTREAM
from tests.services.mysql import shop


def needs(program):
    if not shutil.which(program):
        assert not os.environ.get("CI"), f"This test needs {program} on the PATH, and with CI set it may not skip."
        pytest.skip(f"needs {program} on the PATH")
    return program


@contextmanager
def scanning(folder, *options):
    shop.write(folder)
    command = [*SKETCHSTREAM, "scan", "shop", "shop.jsonl", "--topology", "shop.toml", "--access", "access.toml"]
    env = {"SKETCHSTREAM_HTTP_TOKEN": shop.TOKEN}
    with ChildProcess([*command, "--mysql", "0", *options], log=folder / "log", env=env, cwd=folder) as process:
        yield SimpleNamespace(port=shop.mysql_port(process), process=process, folder=folder)
        assert "Traceback" not in process.output(), process.output()


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with scanning(tmp_path_factory.mktemp("mysql")) as found:
        yield found


@pytest.fixture
def connect(server):
    with ExitStack() as connections:

        def connect(user="anyone", password=shop.TOKEN, port=server.port, **options):
            connection = pymysql.connect(
                host="127.0.0.1", port=port, user=user, password=password, read_timeout=60, **options
            )
            connections.callback(lambda: connection.open and connection.close())
            return connection

        yield connect


def rows_of(connection, sql, *arguments):
    with connection.cursor() as cursor:
        cursor.execute(sql, arguments or None)
        return list(cursor.fetchall())


def refusal_of(connection, sql):
    with pytest.raises(pymysql.MySQLError) as refused:
        rows_of(connection, sql)
    return refused.value.args
