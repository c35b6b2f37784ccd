"""Imports run one way, and each outside library is imported by the files that own it."""

import ast
import re
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["kernels", "core", "linear", "methods", "reductions", "strategy", "problems"]
#: A stub never runs, so it may borrow the names of array types from `core`.
KERNEL_SUFFIXES = ".py", ".pyx", ".pxd"
OWNERS = {
    "sksparse": "linear/direct/cholmod.py",
    "qdldl": "linear/direct/ldl.py",
    "pyamg": "linear/multigrid/pyamg.py",
    "threadpoolctl": "linear/threads.py",
    "h5py": "io/",
    "matplotlib": "cli/",
    "cvxpy": "interop/",
    "sklearn": "interop/sklearn.py",
    "torch": "interop/torch/",
    "petsc4py": "interop/",
    "mpi4py": "interop/",
}


@cache
def nodes(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imports():
    """Each import in the package: the file, and the parts of the name imported."""
    for path in sorted((ROOT / "sparsepwl").rglob("*.py")):
        package = ".".join(path.relative_to(ROOT).parts[:-1])
        for node in nodes(path):
            names = []
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{module}.{alias.name}" for alias in node.names]
            for name in names:
                yield path.relative_to(ROOT / "sparsepwl").as_posix(), name.split(".")


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_a_layer_imports_only_those_below_it(layer):
    used = {n[1] for file, n in imports() if file.startswith(layer) and n[0] == "sparsepwl"}
    assert layer in used
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_the_kernels_import_nothing_else_of_the_package():
    sources = [p for p in (ROOT / "sparsepwl/kernels").iterdir() if p.suffix in KERNEL_SUFFIXES]
    assert sources
    for path in sources:
        names = re.findall(r"(?m)^\s*(?:from|c?import) +([\w.]+)", path.read_text("utf-8"))
        assert not [name for name in names if re.match(r"\.\.|sparsepwl(?!\.kernels)", name)], path


def test_a_library_is_imported_only_by_its_owner():
    strays = [(file, n[0]) for file, n in imports() if not file.startswith(OWNERS.get(n[0], ""))]
    assert not strays


@pytest.mark.parametrize("layer", [*LAYERS, "interop"])
def test_the_solver_leaves_the_warning_filters_alone(layer):
    for path in (ROOT / "sparsepwl" / layer).rglob("*.py"):
        names = {getattr(node, "attr", getattr(node, "id", None)) for node in nodes(path)}
        assert not names & {"catch_warnings", "simplefilter", "filterwarnings"}, path
