"""One `scan --serve` of the example log, for all the tests of the blocking client."""

import pytest

from sketchstream.stack import ChildProcess
from tests.manual.blocks import CHECKOUT
from tests.services.deployment import SKETCHSTREAM
from tests.services.http.serving import address_of


@pytest.fixture(scope="session")
def served_log(tmp_path_factory):
    """Its URL and its token."""
    token = "the-token-of-the-served-log"
    argv = [*SKETCHSTREAM, "scan", "clickstream", str(CHECKOUT / "examples/access.log"), "--serve"]
    process = ChildProcess(argv, log=tmp_path_factory.mktemp("served") / "log", env={"SKETCHSTREAM_HTTP_TOKEN": token})
    process.start()
    try:
        yield address_of(process), token
    finally:
        process.kill()
