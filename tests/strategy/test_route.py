"""The plan follows from the facts about a problem, and a solve follows the plan."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import sparsepwl as pwl
from bench import families
from sparsepwl.cli import main
from sparsepwl.core.options import Options
from sparsepwl.problems import lcp, nnls, qp
from sparsepwl.problems.call import pose
from sparsepwl.problems.inputs import as_square
from sparsepwl.problems.pwl import PWL
from sparsepwl.strategy import rules
from sparsepwl.strategy.prepared import Prepared
from tests.linear.systems import convection
from tests.reference import laplacian

BOUNDS = {"lb": 0.0, "ub": np.inf}
#: A kind of problem, its keywords, and the share of its vector that is not zero.
SYSTEM = PWL, {"weights": 1.0, "clip": (0.0, np.inf)}, 1
LCP, QP, UNLOADED = (lcp.LCP, BOUNDS, 1), (qp.QP, BOUNDS, 1), (qp.QP, BOUNDS, 0)
SQUARES, RIDGE = ((nnls.NNLS, BOUNDS | {"ridge": r, "l1": 0.0}, 1) for r in (0.0, 1.0))
SAFE, LAST = "interior proximal newton (pivoting)", "simplex (farkas) newton (least norm)"
SMALL, KKT = "newton with an error bound", "optimality conditions, feasible ray, yielding limits"


def described(array, form, options, **more):
    kind, keywords, load = form
    matrix = nnls.as_gram(array) if kind is nnls.NNLS else as_square("A", array)
    options = Options(**options)
    task = pose(kind, matrix, np.full(array.shape[0], 1.0 * load), options, **keywords | more)
    return Prepared(matrix, options).describe(task)


def plate(side):
    return laplacian(side, side) @ laplacian(side, side)


def scattered(n):
    rng = np.random.default_rng(0)
    return sum(sparse.eye_array(n).tocsr()[rng.permutation(n)] * k for k in (1, -2, 3, -4, 5))


def indefinite(side):
    return laplacian(side, side) - sparse.eye_array(side**2)


@pytest.mark.parametrize(
    ("matrix", "form", "options", "expected"),
    [
        (lambda: laplacian(9), QP, {}, f"{SMALL} newton {SAFE} {LAST} homotopy"),
        (lambda: laplacian(9), QP, {"method": "newton"}, "newton (plain)"),
        (lambda: laplacian(9), QP, {"method": "interior"}, f"{SAFE} {LAST} homotopy"),
        (lambda: laplacian(9), SQUARES, {"method": "multilevel"}, "multilevel newton interior"),
        (lambda: laplacian(20, 20), QP, {}, f"relaxation {SAFE} {LAST}"),
        (lambda: laplacian(20, 20), QP, {"linear_solver": "amg"}, f"newton {SAFE} {LAST}"),
        (lambda: laplacian(20, 20), RIDGE, {}, "newton interior"),
        (lambda: laplacian(400), QP, {}, f"newton (fronts) newton {SAFE} {LAST}"),
        (lambda: laplacian(9000), QP, {},
         f"newton (fronts) newton (brief) multilevel newton {SAFE} {LAST}"),
        (lambda: laplacian(150, 150), SYSTEM, {}, f"multilevel newton {SAFE}"),
        (lambda: laplacian(150, 150), QP, {"linear_solver": "superlu"}, f"newton {SAFE}"),
        (lambda: laplacian(21, 21, 21), SYSTEM, {}, f"newton {SAFE} {LAST}"),
        (lambda: families.convection(22_500).A, LCP, {},
         f"multilevel newton proximal (penalty) {SAFE}"),
        (lambda: families.basket_put(22_500, 1).A, LCP, {}, f"multilevel newton {SAFE}"),
        (lambda: laplacian(150, 150) + sparse.eye_array(22_500), LCP, {},
         f"newton multilevel {SAFE}"),
        (lambda: plate(120), QP, {}, f"multilevel relaxation {SAFE}"),
        (lambda: plate(120), UNLOADED, {}, f"{SAFE}"),
        (lambda: laplacian(150, 150), UNLOADED, {}, f"multilevel relaxation {SAFE}"),
        (lambda: families.total_variation(9000).A, QP, {},
         f"accelerated (brief) accelerated (from the path) relaxation {SAFE} {LAST}"),
        (lambda: families.kernel_machine(1500).A, QP, {}, f"relaxation {SAFE}"),
        (lambda: np.eye(1500) + 1e-3, QP, {}, f"newton {SAFE}"),
        (lambda: convection(50), LCP, {}, f"newton proximal (penalty) {SAFE} {LAST}"),
        (lambda: convection(50), SYSTEM, {}, f"newton {SAFE} {LAST}"),
        (lambda: indefinite(50), LCP, {}, f"newton interior (brief) newton (pivoting) {LAST}"),
        (lambda: sparse.triu(indefinite(60), -1) - 3.5 * sparse.eye_array(3600), LCP, {},
         f"newton interior (brief) newton (pivoting) {LAST}"),
        (lambda: scattered(6000), SYSTEM, {},
         f"newton (no diagonal) interior (brief) newton (pivoting) {LAST}"),
        (lambda: aslinearoperator(laplacian(200)), QP, {}, "newton interior proximal"),
    ],
)  # fmt: skip
def test_methods(matrix, form, options, expected):
    assert " ".join(described(matrix(), form, options)["methods"]) == expected


def steps(n):
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)), 0, None


def sums(m, n):
    return np.random.default_rng(0).random((m, n)), 1, 1


def pairs(n):
    return sparse.kron(sparse.eye_array(n // 2), [[1, -1]]).tocsr()[::4], 0, None


def zero(n):
    return sparse.csr_array((n, n))


@pytest.mark.parametrize(
    ("matrix", "keywords", "options", "reductions", "methods", "back_end"),
    [
        (lambda: laplacian(9), {"constraints": steps(9)}, {}, KKT,
         f"{SMALL} newton (brief) interior", "dense"),
        (lambda: laplacian(300), {"constraints": steps(300)}, {}, KKT, "interior", "ldl"),
        (lambda: laplacian(300), {"constraints": steps(300)}, {"x0": 0}, KKT,
         "newton with an error bound newton interior", ""),
        (lambda: laplacian(400), {"constraints": steps(400)}, {"x0": 0}, KKT,
         "newton interior", "ldl"),
        (lambda: laplacian(300), {"constraints": steps(300)}, {"method": "newton"}, KKT,
         "newton (plain)", "ldl"),
        (lambda: zero(300), {"constraints": steps(300)}, {}, KKT, "simplex interior", "ldl"),
        (lambda: zero(9000), {"constraints": steps(9000)}, {}, KKT, "interior simplex", "ldl"),
        (lambda: zero(300), {"constraints": steps(300)}, {"method": "interior"}, KKT,
         "interior", "ldl"),
        (lambda: np.eye(200) + 1, {"constraints": sums(2, 200)}, {}, KKT,
         "newton interior", "dense"),
        (lambda: np.eye(1500) + 1, {"constraints": sums(1, 1500), "ub": 1.0}, {}, KKT,
         "multipliers newton interior", "krylov"),
        (lambda: sparse.eye_array(2000), {"constraints": sums(30, 2000)}, {}, KKT,
         "dual interior", "dense"),
        (lambda: laplacian(150, 150), {"constraints": sums(2, 22_500)}, {}, KKT,
         "multilevel with rows newton interior", "amg"),
        (lambda: laplacian(150, 150), {"constraints": pairs(22_500), "lb": None}, {},
         "substitution", "multilevel relaxation interior", "amg"),
        (lambda: laplacian(20, 20), {"constraints": (sparse.eye_array(400), 0, 1)}, {},
         "singleton rows", "relaxation interior", ""),
    ],
)  # fmt: skip
def test_constraints(matrix, keywords, options, reductions, methods, back_end):
    plan = described(matrix(), QP, options, **keywords)
    assert ", ".join(plan["reductions"]) == reductions
    assert " ".join(plan["methods"]).startswith(methods)
    assert plan["back ends"][0].startswith(back_end)


@pytest.fixture
def ran(monkeypatch):
    """The names of the rules whose methods have been called. Each gives up without a step."""
    ran = []

    def noting(rule):
        def method(run):
            ran.append(rule.name)
            return pwl.methods.run.Outcome(run.best)

        return rule if rule.name == SMALL else replace(rule, action=method)

    monkeypatch.setattr(rules, "METHODS", tuple(map(noting, rules.METHODS)))
    return ran


def contact():
    """Only one side of this mesh has bounds."""
    return {"lb": np.where(np.arange(22_500) < 150, 0, -np.inf)}


@pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")
@pytest.mark.parametrize(
    ("matrix", "keywords", "first"),
    [
        (lambda: laplacian(20, 20), dict, "relaxation"),
        (lambda: laplacian(150, 150), dict, "multilevel"),
        (lambda: laplacian(150, 150), contact, "multilevel condensation"),
        (lambda: laplacian(300), lambda: {"C": steps(300)[0], "l": np.ones(299)}, "interior"),
    ],
)
def test_info_names_what_then_runs(tmp_path, capsys, ran, matrix, keywords, first):
    Q, path = sparse.csc_matrix(matrix()), str(tmp_path / "model.mat")
    scipy.io.savemat(path, {"Q": Q, "q": -np.ones(Q.shape[0]), **keywords()})
    assert main(["info", path, "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    told = told[0] if isinstance(told, list) else told
    main(["qp", path, "--assume-convex"])
    assert ran == told["plan"]["qp"]
    assert " ".join(ran).startswith(first)


@pytest.mark.parametrize("side", [5, 20, 100])
def test_a_solve_begins_as_described(side):
    A, b = laplacian(side, side), np.sin(np.arange(side**2) / side)
    for form, function in (SYSTEM, pwl.solve), (QP, pwl.solve_qp), (LCP, pwl.solve_lcp):
        plan, result = described(A, form, {}), function(A, b)
        assert result.history[0].method == plan["methods"][0].split()[0]
    assert result.stats.linear_solver == plan["back ends"][0].split()[0]


@pytest.mark.parametrize(("n", "m", "most"), [(10, 4, 200), (121, 0, 400), (300, 60, 750)])
def test_a_warm_step_makes_few_function_calls(n, m, most):
    rng, calls = np.random.default_rng(0), []
    Q = laplacian(11, 11) if n == 121 else laplacian(n) + sparse.eye_array(n)
    rows = sparse.random_array((m, n), density=6 / n, random_state=rng), -1, 1
    solver, q = pwl.Solver.qp(Q, ub=2.0, constraints=rows if m else None), rng.normal(size=n)
    for k in range(3):
        q, before = q + 1e-4 * rng.normal(size=n), sys.getprofile()
        sys.setprofile(lambda frame, event, _, k=k: calls.append(k * event.endswith("call")))
        try:
            result = solver.solve(q)
        finally:
            sys.setprofile(before)
    np.testing.assert_allclose(result.x, pwl.solve_qp(Q, q, **solver._keywords).x, atol=1e-9)
    assert calls.count(2) <= most
