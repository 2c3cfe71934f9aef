"""Every code block of the README and docs/ is run here, is run by another test, or says why it cannot be."""

import json
import re
import shlex
import subprocess

import click
import jsonschema
import pytest
import yaml
from confluent_kafka.admin import AdminClient, NewTopic

from sketchstream.cli import main
from tests.cookbook.recipes import COOKBOOK
from tests.deploy.conftest import chart, promtool  # noqa: F401
from tests.manual import given
from tests.manual.blocks import BLOCKS, CHECKOUT, blocks_of
from tests.manual.reader import Reader
from tests.manual.surface_page import listed
from tests.manual.test_kafka_clients import PAGE as CLIENT_BLOCKS
from tests.services.deployment import Deployment
from tests.services.files.scanning import run
from tests.services.formats.recipes import RECIPES

RUN_ELSEWHERE = {
    *(block.text for block in CLIENT_BLOCKS),
    *(block.text for block in COOKBOOK),
    *(text for recipe in RECIPES.values() for text in recipe),
}


def treatment(block):
    """Which test below takes the block, or why none has to. None for a block that nothing covers."""
    if block.mark:
        return block.mark
    if block.text in RUN_ELSEWHERE:
        return "run elsewhere"
    if block.page in ("docs/architecture.md", "docs/concepts.md") and not block.language:
        return "diagram"
    if block.language == "text" and block.text.startswith("clicks.csv: "):
        return "report"
    known = {
        "sh": "program",
        "python": "program",
        "toml": "topology",
        "json": "messages",
        "promql": "promql",
        "yaml": "values",
    }
    return known.get(block.language)


def each(name):
    blocks = [block for block in BLOCKS if treatment(block) == name]
    return pytest.mark.parametrize("block", blocks, ids=str)


def test_every_block_is_run_or_says_why_not():
    uncovered = [str(block) for block in BLOCKS if treatment(block) is None]
    assert not uncovered, "Give these a language that is run here, or `<!-- not run: REASON -->` on the line above"


def test_no_fence_is_overlooked():
    for file in [CHECKOUT / "README.md", *(CHECKOUT / "docs").rglob("*.md")]:
        found = [block for block in BLOCKS if CHECKOUT / block.page == file]
        assert len(re.findall("```+|~~~+", file.read_text())) == 2 * len(found), file


@pytest.mark.parametrize(
    ("markdown", "expected"),
    [
        ("```ruby\nputs 1\n```\n", None),
        ("```\nsketchstream check\n```\n", None),
        ("- Item\n\n  ```sh\n  sketchstream check\n  ```\n", "program"),
        ("<!-- not run: needs a Docker engine -->\n```sh\ndocker ps\n```\n", "not run"),
    ],
)
def test_a_new_block_is_noticed(markdown, expected):
    assert [treatment(block) for block in blocks_of("docs/new.md", markdown)] == [expected]


@each("run by")
def test_the_test_that_a_block_names_reads_its_page(block):
    assert block.page in (CHECKOUT / block.why).read_text()


@each("not run")
def test_a_block_that_is_not_run_has_a_reason_and_real_flags(block):
    assert len(block.why.split()) >= 3
    for command in re.findall(r"^(?:\./run|sketchstream) (?!test\b)(.*)", block.text.replace("\\\n", ""), re.MULTILINE):
        name, *arguments = shlex.split(command, comments=True)
        context = click.Context(main)
        main.get_command(context, name).make_parser(context).parse_args(arguments)


@each("program")
def test_commands_and_programs(block, service, kafka, redis_url, prefix, tmp_path, request):
    if re.search(r"(run|sketchstream) stack\b", block.text):
        request.getfixturevalue("local_kafka")
    for name, content in given.FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    for name in given.TOPOLOGIES.keys() & re.findall(r"--topology (\S+)", block.text):
        if f"# writes {name}" not in block.text:
            (tmp_path / name).write_text(given.TOPOLOGIES[name])
    with Deployment(kafka, redis_url, prefix, tmp_path) as empty:
        # An example's own agent or worker must not take work from the shared ones.
        deployment = empty if re.search(r"(run|sketchstream) (agent|worker)\b", block.text) else service
        for topic in given.TOPICS.keys() & block.text.split():
            admin = AdminClient({"bootstrap.servers": kafka})
            admin.create_topics([NewTopic(deployment.prefix + topic, 1)])[deployment.prefix + topic].exception(60)
            deployment.produce(topic, given.TOPICS[topic])
        reader = Reader(tmp_path, deployment.env)
        for program in {"curl", "openssl"} & set(re.findall(r"\w+", block.text)):
            reader.install(program)
        if "python docs/" in block.text:
            reader.install_python()
        printed = reader.run(block)
    for text, pattern in given.PRINTS.items():
        assert text not in block.text or re.search(pattern, printed), pattern


def test_every_expected_output_has_its_example():
    programs = "".join(block.text for block in BLOCKS if treatment(block) == "program")
    assert [text for text in given.PRINTS if text not in programs] == []


@each("topology")
def test_topologies(block, tmp_path):
    (tmp_path / "example.toml").write_text(block.text)
    result = run("check", "--topology", tmp_path / "example.toml")
    assert result.exit_code == 0, result.output


@each("messages")
def test_requests_and_answers(block):
    text = block.text.strip()
    while text:
        message, end = json.JSONDecoder().raw_decode(text)
        text = text[end:].strip()
        schema = "answer" if "ok" in message else "request"
        jsonschema.validate(message, json.loads((CHECKOUT / f"schemas/{schema}.schema.json").read_text()))
        if schema == "request":
            stream = message.get("stream", "clickstream")
            events = CHECKOUT / f"docs/cookbook/{stream}.csv"
            result = run("scan", stream, events, "--json", "--request", json.dumps(message))
            assert result.exit_code == 0, result.output


@each("promql")
def test_promql(block, promtool, tmp_path):  # noqa: F811
    rules = [{"record": f"example{number}", "expr": line} for number, line in enumerate(block.text.splitlines())]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "manual", "rules": rules}]}))
    done = subprocess.run([promtool, "check", "rules", tmp_path / "rules.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    named = {name.removesuffix("_bucket") for name in re.findall(r"sketchstream_\w+", block.text)}
    assert named <= {metric for metric, _ in listed("Metrics")}


@each("values")
def test_helm_values(block, chart):  # noqa: F811
    """The chart refuses a value that it does not know."""
    assert ("Deployment", "sketchstream-agent") in chart.render(yaml.safe_load(block.text))


@each("report")
def test_the_report_on_a_file(block, tmp_path, monkeypatch):
    good = "2026-01-01T10:00:00Z,/,512"
    rows = ["ts,url,bytes", *[good] * 7, *["2026-01-01T10:00:00Z,,512"] * 7, "2199-01-01T00:00:00Z,/,512"]
    (tmp_path / "clicks.csv").write_text("\n".join([*rows, good.replace("512", "many")]) + "\n")
    monkeypatch.chdir(tmp_path)
    assert block.text in run("scan", "clickstream", "clicks.csv").stderr
