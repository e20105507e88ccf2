"""Runs the code blocks of docs/recipes.md, as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.harness import environment

ROOT = Path(__file__).parents[2]
RUNNERS = {"sh": ["sh", "-eu"], "python": [sys.executable], "r": ["Rscript"]}
RECIPES = {
    title: blocks
    for title, text in re.findall(
        r"^## (.+)\n((?:(?!## ).*\n)*)", (ROOT / "docs/recipes.md").read_text(), re.MULTILINE
    )
    if "Not run" not in text and (blocks := re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL))
}
EXPECTED = {
    "curl": "firm-226,ok",
    "pandas": "gene-0692",
    "R": "gene-0692",
    "DuckDB": "liver",
    "Scoring against a reference period": "discoveries",
    "A nightly schedule": "Europe/Paris",
}


def test_every_recipe_that_runs_has_an_expected_output():
    assert set(RECIPES) == set(EXPECTED)


@pytest.mark.parametrize("title", RECIPES)
def test_recipe(title, service, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    settings = environment(url=service.url) | {"no_proxy": "127.0.0.1"}
    settings["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{settings['PATH']}"
    output = ""
    for language, code in RECIPES[title]:
        if not shutil.which(RUNNERS[language][0]):
            pytest.skip(f"{RUNNERS[language][0]} is not installed")
        (tmp_path / "recipe").write_text(code)
        output += subprocess.check_output(
            [*RUNNERS[language], "recipe"], cwd=tmp_path, env=settings, text=True
        )
    assert EXPECTED[title] in output
