"""Prometheus's own evaluator fires each alert on the trouble that it is for, and none on a healthy deployment."""

import json
import subprocess

import yaml

from tests.deploy.chart import EVERY_OPTION, FOLDER

RULES = FOLDER / "files" / "alerts.yml"
DURATION = "sketchstream_query_duration_seconds_bucket{fresh='false',"

# A sample a minute for half an hour, as START+STEP. The stream has 1,000 records a second.
HEALTHY = {
    "up{": "1+0",
    "sketchstream_ready{": "1+0",
    "sketchstream_stream_partitions{": "4+0",
    "sketchstream_stream_live_partitions{": "4+0",
    "sketchstream_stream_halted_partitions{cause='batch',": "0+0",
    "sketchstream_stream_lag_records{": "30000+0",
    "sketchstream_checkpoint_age_seconds{": "0.5+0",
    "sketchstream_records_total{": "0+60000",
    "sketchstream_rejected_records_total{": "0+2400",
    "sketchstream_queries_total{outcome='ok',": "0+100",
    "sketchstream_queries_total{outcome='bad_request',": "0+100",
    "sketchstream_queries_total{outcome='unavailable',": "0+5",
    DURATION + "le='2.5',": "0+96",
    DURATION + "le='5.0',": "0+100",
    DURATION + "le='+Inf',": "0+100",
    "sketchstream_result_firing{": "0+0",
}
TROUBLES = [
    (None, {}),
    ("NoWorker", {"sketchstream_stream_partitions{": None}),
    ("NotReady", {"sketchstream_ready{": "0+0"}),
    ("NotReady", {"up{": "0+0"}),
    ("PartitionsUnread", {"sketchstream_stream_live_partitions{": "3+0"}),
    ("PartitionsHalted", {"sketchstream_stream_halted_partitions{cause='batch',": "1+0"}),
    ("CheckpointsStale", {"sketchstream_checkpoint_age_seconds{": "0+60"}),
    ("FallingBehind", {"sketchstream_stream_lag_records{": "90000+0"}),
    ("RejectingRecords", {"sketchstream_rejected_records_total{": "0+3600"}),
    ("QueriesFailing", {"sketchstream_queries_total{outcome='unavailable',": "0+20"}),
    ("QueriesSlow", {DURATION + "le='2.5',": "0+90"}),
    ("ThresholdCrossed", {"sketchstream_result_firing{": "1+0"}),
]


def passes(*argv):
    done = subprocess.run(argv, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_alert_fires_alone_on_its_trouble(promtool, tmp_path):
    [group] = yaml.safe_load(RULES.read_text())["groups"]
    assert {rule["alert"] for rule in group["rules"]} == {f"Sketchstream{name}" for name, _ in TROUBLES if name}
    tests = []
    for name, changes in TROUBLES:
        series = [
            {"series": start + "job='sketchstream',stream='s'}", "values": f"{values}x30"}
            for start, values in (HEALTHY | changes).items()
            if values
        ]
        firing = [{"labels": f'{{alertname="Sketchstream{name}"}}', "value": 1}] if name else []
        check = {"expr": "count by (alertname) (ALERTS{alertstate='firing'})", "eval_time": "30m"}
        tests.append({"interval": "1m", "input_series": series, "promql_expr_test": [check | {"exp_samples": firing}]})
    (tmp_path / "tests.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    passes(promtool, "test", "rules", tmp_path / "tests.yml")


def test_the_rules_are_valid_as_the_chart_renders_them(promtool, chart, tmp_path):
    (tmp_path / "rules.yml").write_text(
        json.dumps(chart.render(EVERY_OPTION)["PrometheusRule", "sketchstream"]["spec"])
    )
    passes(promtool, "check", "rules", tmp_path / "rules.yml")
