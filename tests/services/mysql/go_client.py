"""Go's MySQL driver, connected as Grafana connects it."""

import hashlib
import json
import shutil
import subprocess
from functools import cache
from pathlib import Path
from urllib.parse import quote

from sketchstream.stack.cache import cached
from sketchstream.stack.conda import conda_package

_SOURCE = Path(__file__).with_name("go")


@cache
def _program():
    def build(folder, scratch):
        go = shutil.which("go") or conda_package("Go", "go-nocgo", "1", megabytes=60) / "bin/go"
        subprocess.run([go, "build", "-buildvcs=false", "-o", folder / "client"], cwd=_SOURCE, check=True)

    digest = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(_SOURCE.iterdir()))).hexdigest()
    return cached(f"go-mysql-client-{digest[:12]}", build) / "client"


def through_go(port, queries, user="grafana", token="", zone="+00:00", options=""):
    """Each query's `columns`, `types` and `rows`, or its `error`. One with arguments is a tuple, and is prepared."""
    options = f"collation=utf8mb4_unicode_ci&parseTime=true&loc=UTC&allowNativePasswords=true{options}"
    options += f"&time_zone='{quote(zone, safe='')}'" if zone else ""
    queries = [[each] if isinstance(each, str) else each for each in queries]
    done = subprocess.run(
        [_program(), f"{user}:{token}@tcp(127.0.0.1:{port})/sketchstream?{options}"],
        input=json.dumps([{"sql": sql, "arguments": arguments} for sql, *arguments in queries]),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]
