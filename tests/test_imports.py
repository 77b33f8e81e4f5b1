"""Imports run one way, with no circle: see docs/architecture.md."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import bayesdeform as bd

ROOT = Path(bd.__file__).parent
ORDER = [
    "errors arrays arguments display extras files progress",
    "native",
    "data wavelets kernels",
    "warps io",
    "engine",
    "model",
    "inference",
    "transforms",
    "prediction",
    "fits",
    "deformation_model",
    "evaluation plots",
    "paper",
    "cli",
]
RANK = {part: rank for rank, parts in enumerate(ORDER) for part in parts.split()}
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imports_of(module):
    """The package's modules that are imported at the top of one, and so when it is."""
    path = MODULES[module]
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            base = resolve_name("." * node.level + (node.module or ""), package)
            named = (f"{base}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else base for name in named)


GRAPH = {module: set(imports_of(module)) - {"bayesdeform"} for module in MODULES}


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_a_part_imports_only_from_earlier_parts():
    for module, imported in GRAPH.items():
        for other in imported:
            ours, theirs = module.split(".")[1], other.split(".")[1]
            assert ours == theirs or RANK[theirs] < RANK[ours] or not RANK[ours], (module, other)
            assert theirs != "io" or RANK[ours] >= RANK["fits"] or ours == "io", (module, other)
