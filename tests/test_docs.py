"""Run the examples of the README and the docs, each page in a folder with the tutorial's files."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from click.testing import CliRunner

from bayesdeform.cli import main
from bayesdeform.io.examples import EXAMPLES

ROOT = Path(__file__).parents[1]
DOCS = sorted(ROOT.glob("docs/*.md"))
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# These take several seconds even when all is compiled.
SLOW = {"README", "evaluation", "large-data", "tutorial"}


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


PAGES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in SLOW))
    for page in [ROOT / "README.md", *DOCS]
    if blocks(page)
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Starting workers would cost more than the examples' fits do.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    exec(blocks(ROOT / "docs/tutorial.md")[0][1], {})
    fewer = pd.read_csv("observations.csv", index_col="date").iloc[:, :14]
    fewer.to_csv("observations.csv")
    shutil.copytree(ROOT / "models", "models")
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, request):
    namespace = {"__name__": "example"}
    for language, code in blocks(page):
        if any(name in code for name in EXAMPLES):
            request.getfixturevalue("examples")
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for line in code.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "bayesdeform"
            result = CliRunner().invoke(main, arguments, catch_exceptions=False)
            assert result.exit_code == 0, result.output


def test_the_navigation_and_the_index_list_every_page():
    nav = tomllib.loads((ROOT / "zensical.toml").read_text(encoding="utf-8"))["project"]["nav"]
    index = (ROOT / "docs/index.md").read_text(encoding="utf-8")
    name, pages = re.compile(r"[\w-]+\.md"), {page.name for page in DOCS}
    assert set(name.findall(str(nav))) == pages
    assert {"index.md", *name.findall(index)} == pages
