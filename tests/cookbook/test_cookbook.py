"""The cookbook's answers were worked out from its data, without Sketchstream. Those from rows are worked out again."""

import json
import subprocess
import sys
from functools import cache

import pytest

from tests.cookbook import exact
from tests.cookbook.recipes import RECIPES
from tests.manual.blocks import CHECKOUT
from tests.services.files.scanning import run

DATA = CHECKOUT / "docs" / "cookbook"
# The streams that a script makes up, with sizes at which their samples lack most rows.
SAMPLED = {
    "shop": ["block=8000", "sketches.rows.size=300", "sketches.journeys.size=1000"],
    "gateway": ["block=1000", "sketches.rows.size=250"],
}


def each(recipes):
    return pytest.mark.parametrize("recipe", recipes, ids=[recipe.title for recipe in recipes])


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """A stream's file, and the flags for its topology. That of a made-up stream is the one that `init` writes."""

    @cache
    def of(stream):
        if stream not in SAMPLED:
            return DATA / f"{stream}.csv", []
        file = tmp_path_factory.mktemp("cookbook") / f"{stream}.jsonl"
        file.write_bytes(subprocess.check_output([sys.executable, DATA / f"{stream}.py"]))
        result = run("init", file, "--output", "-")
        assert result.exit_code == 0, result.output
        additions = [recipe.additions for recipe in RECIPES if recipe.stream == stream]
        file.with_suffix(".toml").write_text("\n".join([result.stdout, *additions]))
        return file, ["--topology", file.with_suffix(".toml")]

    return of


@pytest.fixture(scope="module")
def ask(data):
    """A recipe's answer. One pass over a stream's file answers all its recipes."""

    @cache
    def answers(stream, is_sampled):
        (file, flags), recipes = data(stream), [recipe for recipe in RECIPES if recipe.stream == stream]
        sure = {"confidence": 0.9999} if is_sampled else {}
        flags = flags + [f"--request={json.dumps(recipe.request | sure)}" for recipe in recipes]
        flags += [f"--set={setting}" for setting in SAMPLED[stream]] if is_sampled else []
        result = run("scan", stream, file, "--json", *flags)
        assert result.exit_code == 0, result.output
        lines = result.stdout.splitlines()
        return {recipe.title: json.loads(line) for recipe, line in zip(recipes, lines, strict=True)}

    return lambda recipe, is_sampled=False: answers(recipe.stream, is_sampled)[recipe.title]


@pytest.fixture(scope="module")
def database(data):
    return cache(lambda stream: exact.database(data(stream)[0]))


def excerpt(answer, shown):
    """The members of the answer that the cookbook shows, to three decimals."""
    if isinstance(shown, dict):
        return {name: excerpt(answer[name], part) for name, part in shown.items()}
    if isinstance(shown, list):
        return [excerpt(*pair) for pair in zip(answer, shown, strict=True)]
    return round(answer, 3) if isinstance(answer, float) else answer


@each(RECIPES)
def test_recipe(recipe, ask):
    assert excerpt(ask(recipe), recipe.shown) == recipe.shown


@each([recipe for recipe in RECIPES if recipe.stream in SAMPLED or "sql" in recipe.request])
def test_the_page_has_what_duckdb_finds_in_all_the_rows(recipe, database):
    truth = database(recipe.stream).execute(recipe.request.get("sql") or exact.IN_SQL[recipe.title]).fetchall()
    assert truth and exact.leaves(recipe.shown) == exact.leaves(truth)


def estimates(answer, shown):
    """The bounds of each estimate that the page shows, with its true value."""
    for name, part in shown.items():
        if name == "rows":
            for row, lower, upper in zip(answer["rows"], answer["lower"], answer["upper"], strict=True):
                keys = [place for place in range(len(row)) if lower[place] is None and upper[place] is None]
                for true in (true for true in part if all(true[place] == row[place] for place in keys)):
                    yield from (
                        each for place, each in enumerate(zip(lower, upper, true, strict=True)) if place not in keys
                    )
        elif name in ("items", "series"):
            by_key = {json.dumps(item.get("key", place)): item for place, item in enumerate(answer[name])}
            for place, item in enumerate(part):
                found = by_key.get(json.dumps(item["key"])) if "key" in item else answer[name][place]
                yield from estimates(found, item) if found else ()
        elif (lower := f"{name}_lower".removeprefix("value_")) in answer:
            yield answer[lower], answer[lower.replace("lower", "upper")], part


@each([recipe for recipe in RECIPES if recipe.stream in SAMPLED])
def test_on_samples_a_recipe_has_bounds_that_hold_or_says_that_it_lists_a_sample(recipe, ask):
    answer = ask(recipe, is_sampled=True)
    found = list(estimates(answer, recipe.shown))
    assert all(lower - 0.001 <= true <= upper + 0.001 for lower, upper, true in found), found
    if answer["exact"]:
        assert excerpt(answer, recipe.shown) == recipe.shown
    else:
        assert found or "sampled_rows" in {warning["code"] for warning in answer["warnings"]}


@pytest.mark.parametrize("stream", SAMPLED)
def test_most_answers_at_those_sizes_are_estimates(stream, ask):
    are_exact = [ask(recipe, is_sampled=True)["exact"] for recipe in RECIPES if recipe.stream == stream]
    assert sum(are_exact) < len(are_exact) / 2
