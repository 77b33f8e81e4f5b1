"""Files outside the package that must agree with it."""

import tomllib
from pathlib import Path

import yaml

import bayesdeform as bd

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_asks_for_what_pyproject_does():
    *listed, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert listed == [
        f"python{PROJECT['requires-python']}",
        *PROJECT["dependencies"],
        *PROJECT["optional-dependencies"]["examples"],
        *PROJECT["optional-dependencies"]["notebooks"],
        "pip",
    ]
    assert pip == {"pip": ["-e ."]}


def test_there_is_one_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert bd.__version__ == PROJECT["version"] == citation["version"]


def test_the_api_page_lists_every_public_name():
    lines = (ROOT / "docs/api.md").read_text().splitlines()
    listed = {line.removeprefix("::: bayesdeform.") for line in lines if line.startswith(":::")}
    assert listed >= set(bd.__all__)
