"""The docstrings' examples and the manual's blocks run, and print what is shown.

`make docs` checks the links.
"""

import doctest
import re
import shutil
import warnings

import matplotlib.pyplot as plt
import pytest

import sparsepwl as pwl
from scripts import routes
from sparsepwl.strategy import rules
from tests.docs.manual import ROOT, assert_prints, blocks, shell

PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
#: The benchmarks take hours, tests/mpi runs the blocks that need PETSc, and the worked examples
#: have tests of their own.
ELSEWHERE = "docs/benchmarks.md", "docs/distributed.md", "docs/examples.md", "docs/pytorch.md"
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (pwl, pwl.io, pwl.gallery)
    for name in module.__all__
}


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_examples(name):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(PUBLIC[name], globs={}):
        runner.run(example)
    assert not runner.failures
    assert runner.tries


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.cholmod] * ("installing" in page))
        for page in PAGES
        if page not in ELSEWHERE and blocks(page)
    ],
)
def test_blocks(page, tmp_path, monkeypatch, capsys):
    """Each Python block stands alone. The blocks of a page share one folder."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data", "data")
    plt.switch_backend("agg")
    for language, code, shown in blocks(page):
        if code.startswith("make "):  # .ci/run runs these in earnest
            shell(f"cd '{ROOT}'\n" + re.sub("(?m)^make", "make --dry-run", code))
        elif language == "sh":
            assert_prints(shown, shell(code))
        else:
            with warnings.catch_warnings(action="ignore", category=pwl.ConvergenceWarning):
                exec(code, {})
            assert_prints(shown, capsys.readouterr().out)
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if page != "docs/benchmarks.md"])
def test_no_block_escapes(page):
    fences = re.findall(r"(?m)^ *```.*", (ROOT / page).read_text("utf-8"))
    assert set(fences[::2]) <= {"```python", "```sh", "```text"}


def test_the_method_for_contributors_solves(monkeypatch):
    names = {}
    exec(blocks("docs/architecture.md")[0][1], names)
    monkeypatch.setattr(rules, "METHODS", (names["rule"], *rules.METHODS))
    result = pwl.solve_qp([[4, 1], [1, 2]], [-4, -2])
    assert (result.status, result.stats.method) == ("solved", "jacobi")


def test_the_page_of_routes_is_that_of_the_tables():
    assert routes.PAGE.read_text("utf-8") == routes.text(), "run python -m scripts.routes"


def test_the_reference_and_the_statuses_are_complete():
    listed = re.findall(r"(?m)^::: (.*)", (ROOT / "docs/reference.md").read_text("utf-8"))
    assert set(PUBLIC) <= set(listed)
    headings = re.findall(r"(?m)^## .*", (ROOT / "docs/statuses.md").read_text("utf-8"))
    assert set(re.findall(r"`(\w+)`", "".join(headings))) == set(pwl.Status)


def test_the_citation_has_the_version():
    assert f"\nversion: {pwl.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
