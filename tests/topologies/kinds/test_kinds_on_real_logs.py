"""The built-in streams' large sketches, on public logs."""

import json

import pytest
from click.testing import CliRunner

from sketchstream.cli import main
from tests import real_logs
from tests.topologies.partitions import holds

NASA = real_logs.NASA, "clickstream --field ts=time --field visitor_id=host --field status=response"
EXCITE = (
    real_logs.EXCITE,
    "search-query --field user_id=1 --field ts=2 --field query=3 --time-format %y%m%d%H%M%S",
)


def scan(log, block, *requests):
    name, flags = log
    asked = [f"--request={json.dumps(request)}" for request in requests]
    result = CliRunner().invoke(
        main, ["scan", *flags.split(), str(real_logs.real_log(name)), f"--set=block={block}", "--json", *asked]
    )
    assert result.exit_code == 0, result.output
    return list(map(json.loads, result.stdout.splitlines()))


@pytest.mark.parametrize("block", [1024, 32768])
def test_nasa(block):
    requests = (
        {"ask": "singletons", "of": "visitor_id"},
        {"ask": "moment", "of": "url"},
        {"ask": "frequency", "of": "url", "key": "/ksc.html", "measure": "distinct:visitor_id"},
    )
    for found, truth in zip(scan(NASA, block, *requests), (241, 23_077_381, 728), strict=True):
        assert holds(found, truth)
        assert 0.75 * max(truth, found["value"]) <= found["lower"]
        assert found["upper"] <= 1.25 * min(truth, found["value"])


@pytest.mark.parametrize("block", [1024, 32768])
def test_one_users_repeats_do_not_lead_excite(block):
    [found] = scan(EXCITE, block, {"ask": "top", "of": "query", "measure": "distinct:user_id", "k": 1})
    assert (found["items"], found["exact"]) == ([{"key": "chat", "value": 6, "lower": 6, "upper": 6}], True)
