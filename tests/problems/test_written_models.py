"""Models as people write them: big Ms, split variables, rounding in the data, and no objective."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.linear.direct import ldl
from tests import models
from tests.problems.test_constraints import check_refuted
from tests.reference import laplacian

pytestmark = pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")
#: A linear program by HiGHS and without it, and the same with a little and with much curvature.
ROUTES = [(0.0, "auto"), (0.0, "interior"), (1e-6, "auto"), (1.0, "auto")]


@pytest.mark.parametrize(("curvature", "method"), ROUTES)
@pytest.mark.parametrize("habit", models.HABITS)
def test_the_minimum_is_found_and_is_modest(habit, curvature, method):
    for seed in range(3):
        model = habit(np.random.default_rng(seed), curvature)
        model.check(model.solve(method=method))


@pytest.mark.parametrize(("curvature", "method"), ROUTES)
def test_the_units_of_unknowns_and_rows_do_not_matter(curvature, method):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        model = models.planted(rng, curvature)
        rows, columns = (2.0 ** rng.integers(-20, 20, size) for size in model.C.shape)
        result = replace(
            model,
            **{"curvature": model.curvature * columns**2, "q": model.q * columns},
            **{"C": rows[:, None] * model.C * columns},
            **{"low": rows * model.low, "high": rows * model.high},
            **{"lb": model.lb / columns, "ub": model.ub / columns},
        ).solve(method=method)
        # An unknown that is in no row has no unit to be modest in.
        x = np.where(model.C.any(axis=0), result.x * columns, model.x)
        model.check(replace(result, x=x))


@pytest.mark.parametrize("curvature", [0.0, 1.0])
@pytest.mark.parametrize("habit", [models.big_bounds, models.big_costs, models.tails])
def test_no_floor_hides_a_small_conflict(habit, curvature):
    for seed in range(3):
        model = habit(np.random.default_rng(seed), curvature)
        row = model.C[np.abs(model.C).sum(axis=1).argmax()]
        value, gap = row @ model.x, 1e-8 * np.abs(model.x).max()
        model = model.with_rows(
            np.array([row, 2 * row]), [value + gap, -np.inf], [np.inf, 2 * value]
        )
        result = model.solve()
        assert result.status == "infeasible"
        check_refuted(None, None, model.C, model.low, model.high, model.lb, model.ub, result)


@pytest.mark.parametrize(("heavy", "error"), [(1.0, 1e-10), (1e16, 1e-3)])
def test_a_heavy_block_raises_no_floor_in_another(heavy, error):
    """The start misses the second row, and the run may only measure it."""
    rows = [[1, 1, 0, 0], [0, 0, 1, 1]], [2 * heavy, 2], [2 * heavy, 2]
    start = [heavy, heavy, 1, 1 + error]
    result = pwl.solve_qp(np.zeros((4, 4)), np.zeros(4), constraints=rows, x0=start, max_iter=0)
    assert not result.success


@pytest.mark.parametrize("far", [1e9, 1e13, 1e17])
@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_start_far_along_the_minimizers_is_not_kept(far, method):
    """Buying and selling more at one price changes nothing, until rounding hides the demand."""
    Q, q, row = np.diag([1.0, 0, 0]), [0, 3.3, -3.3], [1, 1, -1]
    start = [3.3, far + 6.8, far]
    result = pwl.solve_qp(Q, q, constraints=(row, 10.1, 10.1), x0=start, method=method)
    assert result.success
    assert result.x.max() < 1e4
    assert result.fun == pytest.approx(3.3**2 / 2 + 3.3 * 6.8, rel=1e-10)


def test_a_solution_may_be_far_larger_than_the_data():
    growth = sparse.eye_array(11, 12, k=1) - 10 * sparse.eye_array(11, 12)
    result = pwl.solve_qp(np.zeros((12, 12)), np.ones(12), lb=1, constraints=(growth, 0, None))
    assert result.success
    np.testing.assert_allclose(result.x, 10.0 ** np.arange(12), rtol=1e-10)


@pytest.mark.parametrize("n", [8, 130])
def test_a_solver_passes_through_zero(n):
    rng = np.random.default_rng(n)
    Q, C = laplacian(n) + sparse.eye_array(n), np.tril(rng.random((n, n)))
    solver, q = pwl.Solver.qp(Q, lb=-1, ub=1, constraints=(C, -2, 3)), rng.standard_normal(n)
    unconstrained = np.linalg.solve(Q.toarray(), -q)
    for share in 0, 1e-9, 0, -1e-30, 0:
        assert solver.solve(5 * q).success
        result = solver.solve(share * q)
        assert result.success
        assert result.nit <= 30
        assert result.error_estimate < 1e-8
        np.testing.assert_allclose(result.x, share * unconstrained, atol=1e-9 * abs(share))


@pytest.mark.parametrize("n", [5, 120])
def test_an_exact_answer_on_a_vertex_or_at_zero_is_called_exact(n):
    values = np.random.default_rng(0).random(n)
    largest = 1.0 * (values >= np.sort(values)[-2])
    normals = np.eye(n) + np.eye(n, k=1)
    for q, keywords, x in [
        (-9 * largest, {"ub": 1, "constraints": (np.ones(n), 2, 2)}, largest),
        (7 + values, {"lb": None, "l1": 1, "constraints": (np.ones(n), 0, 0)}, 0),
        (-(1 + values) @ normals, {"lb": None, "constraints": (normals, None, 0)}, 0),
    ]:
        result = pwl.solve_qp(np.eye(n), q, **keywords)
        assert np.array_equal(result.x, x + np.zeros(n))
        assert result.error_estimate < 1e-10


def test_trend_filtering_keeps_the_one_analysis():
    """The third differences are nearly dependent rows, which need a far smaller shift."""
    n, weight, t = 1000, 1e5, np.linspace(0, 1, 1000)
    D = sparse.diags_array([-1.0, 3, -3, 1], offsets=range(4), shape=(n - 3, n))
    # The multiplier reaches the weight once, and there the parabola's curvature jumps.
    x, y = (
        t**2 + (t - t[499]).clip(0) * (t - t[500]),
        weight * np.sin(np.pi * t[1:-2] / 2 / t[499]) ** 4,
    )
    Q, C = sparse.diags_array(1.0 * (np.arange(2 * n - 3) < n)), [D, -sparse.eye_array(n - 3)]
    q, l1 = np.pad(-x - D.T @ y, (0, n - 3)), np.pad(np.full(n - 3, weight), (n, 0))
    result = pwl.solve_qp(Q, q, lb=None, l1=l1, constraints=(sparse.hstack(C), 0, 0))
    assert (result.success, result.stats.linear_solver) == (True, "ldl")
    np.testing.assert_allclose(result.x[:n], x, atol=1e-6)


def test_an_unstable_factor_gets_a_larger_shift(monkeypatch):
    """With a small shift the factor is spoiled, as pivots that are only rounding spoil it."""
    factorize, rng = ldl.QuasiDefinite._factorize, np.random.default_rng(0)

    def spoiled(self, shift, free):
        (solve, order), noise = factorize(self, shift, free), 10.0 * (shift.min() < 1e-8)
        return lambda rhs: solve(rhs) * (1 + noise * rng.standard_normal(len(rhs))), order

    monkeypatch.setattr(ldl.QuasiDefinite, "_factorize", spoiled)
    pairs, values = sparse.kron(sparse.eye_array(60), [[1, -1]]), rng.standard_normal(120)
    keywords = {"lb": None, "constraints": (pairs, 0, 0), "method": "newton"}
    result = pwl.solve_qp(sparse.eye_array(120), -values, **keywords)
    assert result.success
    np.testing.assert_allclose(result.x, values.reshape(60, 2).mean(axis=1).repeat(2), atol=1e-14)


def test_rounding_in_the_factor_is_not_blamed_on_the_shift(monkeypatch):
    """Each solve in double precision leaves the same small error, which refining cannot remove."""
    factorize = ldl.QuasiDefinite._factorize

    def spoiled(self, shift, free):
        solve, order = factorize(self, shift, free)
        return lambda rhs: solve(rhs * (np.arange(len(rhs)) >= (not self.doubled))), order

    monkeypatch.setattr(ldl.QuasiDefinite, "_factorize", spoiled)
    monkeypatch.setattr("sparsepwl.linear.refined.Refined._stabilize", None)
    monkeypatch.setattr("sparsepwl.linear.refined._UNSTABLE", np.inf)
    model = models.planted(np.random.default_rng(0), 1.0, 50, 90)
    model.check(model.solve(assume_convex=True))


@pytest.mark.parametrize("weight", [1e7, 1e10, 1e13])
def test_a_heavy_penalty_that_has_to_be_paid(weight):
    """The sums of x are to reach 2 k, but each entry is at most 1, so the slacks are k."""
    n, sums = 60, np.tril(np.ones((60, 60)))
    Q, k = sparse.diags_array(np.repeat([1.0, weight], n)), np.arange(1.0, n + 1)
    rows = sparse.csr_array(np.hstack([sums, np.eye(n)])), 2 * k, None
    result = pwl.solve_qp(Q, np.zeros(2 * n), ub=np.repeat([1, np.inf], n), constraints=rows)
    assert result.success
    np.testing.assert_allclose(result.x, np.append(np.ones(n), k), rtol=1e-10)


def test_a_vertex_on_a_big_m_is_taken_only_if_it_is_needed():
    """Unless it has a price, an unknown between two far bounds may as well be small."""
    Q, rows = sparse.csr_array((120, 120)), (np.arange(120) < 60, 1, 1)
    for price, size in (0.0, 1.0), (1.0, 1e12):
        q = np.append(np.arange(1.0, 61), np.full(60, price))
        result = pwl.solve_qp(Q, q, lb=np.repeat([0, -1e12], 60), ub=1e12, constraints=rows)
        assert (result.success, result.nit, np.abs(result.x).max()) == (True, 1, size)


def test_a_linear_program_starts_from_highs_within_the_time_limit():
    model = models.planted(np.random.default_rng(0), 0.0, 50, 90)
    assert [step.method for step in model.solve().history] == ["simplex"]
    assert "simplex" not in {step.method for step in model.solve(method="interior").history}
    assert model.solve(time_limit=0).status == "time_limit"


@pytest.mark.parametrize("linear_solver", ["superlu", "auto"])
def test_an_update_to_stored_zeros_keeps_the_pattern(linear_solver):
    Q, C = sparse.csr_array(laplacian(12)), sparse.csr_array(np.ones((1, 12)))
    solver = pwl.Solver.qp(Q, linear_solver=linear_solver)
    assert solver.solve(np.zeros(12), constraints=(C, 1, 1)).success
    Q.data[Q.data < 0], C.data[8:] = 0.0, 0.0
    solver.update(Q)
    result = solver.solve(np.zeros(12), constraints=(C, 1, 1))
    np.testing.assert_allclose(result.x, (np.arange(12) < 8) / 8, atol=1e-14)


def test_columns_of_least_squares_each_get_their_own_multipliers(monkeypatch):
    monkeypatch.setattr("sparsepwl.strategy.tuning.COORDINATE_FROM", 100)
    rng = np.random.default_rng(0)
    A, X = rng.standard_normal((200, 120)), rng.dirichlet(np.ones(120), 3).T
    result = pwl.nnls(A, A @ X, ub=1, constraints=(np.ones(120), 1, 1))
    assert result.success
    np.testing.assert_allclose(result.x, X, atol=1e-12)


def test_a_factor_is_not_refused_on_its_envelope(monkeypatch):
    """A star of stars is wide in every order, and does not fill in."""
    monkeypatch.setattr("sparsepwl.linear.direct.fill.available_memory", lambda: 1e8)
    identity, children = sparse.eye_array(12_000, format="csr"), np.arange(1, 12_000)
    rows = identity[children] - identity[children // 4], 0, None
    result = pwl.solve_qp(identity, np.cos(np.arange(12_000)), constraints=rows, max_iter=1)
    assert (result.status, result.stats.linear_solver) == ("iteration_limit", "ldl")


@pytest.mark.parametrize("folder", ["netlib", "netlib-infeasible", "mpc"])
def test_public_sets(shared_data, folder):
    with (shared_data / folder / "reference.tsv").open() as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    for row in rows:
        path = shared_data / folder / row["file"]
        if folder == "netlib" and path.stat().st_size > 20_000:
            continue
        p = pwl.io.read_problem(path)
        result = pwl.solve_qp(p.matrix, p.vector, lb=p.lb, ub=p.ub, constraints=p.constraints)
        assert result.status == ("infeasible" if "infeasible" in folder else "solved"), path.name
        if result.success:
            assert result.fun == pytest.approx(float(row["objective"]), 1e-9, 1e-9), path.name
