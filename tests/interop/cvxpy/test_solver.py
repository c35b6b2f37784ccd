"""Models as people write them, against Clarabel."""

import warnings
from itertools import pairwise

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

from cvxpy.tests import solver_test_helpers as standard  # noqa: E402

from sparsepwl.interop.cvxpy import SparsePWL  # noqa: E402

# To find the shape of a sum, CVXPY 1.9.1 adds up an array that it has not filled.
pytestmark = pytest.mark.filterwarnings("ignore:.* encountered in reduce:RuntimeWarning:numpy")

rng = np.random.default_rng(0)
A, B, b, c = (
    rng.normal(size=(9, 5)),
    rng.normal(size=(5, 5)),
    rng.normal(size=9),
    rng.normal(size=5),
)
Q = B @ B.T + np.eye(5)


def models():
    x, y, X = cp.Variable(5), cp.Variable(9), cp.Variable((5, 2))
    signed, boxed = cp.Variable(5, nonneg=True), cp.Variable(5, bounds=[-0.1, 0.2])
    t = cp.Variable(5)
    fit, form = cp.sum_squares(A @ x - b), cp.quad_form(x, Q) + 3 * c @ x
    return {
        "least squares": (fit, [x >= 0]),
        "unconstrained": (fit, []),
        "quad_form": (form + 7, [x >= 0, x <= 0.2]),
        "shifted quad_form": (cp.quad_form(x - c, Q), [x >= 0]),
        "nonneg": (cp.sum_squares(A @ signed - b), []),
        "bounds": (cp.quad_form(boxed, Q) + 3 * c @ boxed, [boxed[0] <= 0]),
        "scaled rows": (fit, [2 * x <= 0.1, -3 * x[1:] <= 0.3, x <= 5]),
        "fixed entries": (fit, [x[0] == 1, 2 * x[3] == -1, x >= -1]),
        "mixed": (fit + 0.3 * cp.sum_squares(B @ x + 1) + form, [x >= 0]),
        "ridge": (fit + 0.1 * cp.sum_squares(x), [x >= 0]),
        "defined": (cp.sum_squares(y - b), [y == A @ x, x >= 0]),
        "slack": (cp.sum_squares(t - c) + fit, [t == B @ x + cp.Variable(5, nonneg=True)]),
        "matrix": (cp.sum_squares(A @ X - np.outer(b, [1, -2])), [X >= 0]),
        "norm": (3 * cp.norm(A @ x - b) + 1, [x >= 0, x[1] == 0.5]),
        "norm, defined": (cp.norm2(y - b), [y == A @ signed, signed <= 0.1]),
        "squared norm": (2 * cp.norm(A @ x - b) ** 2, [x >= 0]),
        "Frobenius norm": (cp.norm(A @ X - np.outer(b, [1, -2]), "fro"), [X >= 0]),
        "lasso": (fit + 2 * cp.norm1(x), []),
        "lasso, bounds": (fit + cp.sum(cp.abs(x)), [x >= -0.1, 2 * x <= 0.2]),
        "lasso, one sign": (fit + cp.norm(x, 1), [x[:2] >= 0.3, x[2:] <= -0.1]),
        "lasso, nonneg": (cp.sum_squares(A @ signed - b) + cp.norm1(signed), []),
        "lasso, boxed": (cp.sum_squares(A @ boxed - b) + cp.norm1(3 * boxed) / 4, []),
        "lasso, slices": (fit + cp.norm1(x[:3]) + 2 * cp.abs(x[2]) + cp.abs(x[4]), [x <= 0.1]),
        "lasso, weights": (fit + np.arange(5) @ cp.abs(x), [x >= -0.1]),
        "lasso, inner weights": (fit + cp.norm1(cp.multiply(np.arange(5) - 2, x)), []),
        "lasso, defined": (cp.sum_squares(y - b) + cp.norm1(x), [y == A @ x, x[0] == 1]),
        "lasso, matrix": (cp.sum_squares(A @ X - np.outer(b, [1, -2])) + cp.sum(cp.abs(X)), []),
        "lasso, squared norm": (3 * cp.norm(A @ x - b) ** 2 + 2 * cp.norm1(x), [x <= 0.1]),
        "lasso, by hand": (fit + cp.sum(t), [2 * x <= 3 * t, -3 * t <= 2 * x, x >= -0.1]),
        "elastic net": (fit + cp.sum_squares(x) + cp.norm1(x), []),
        "quad_form, l1": (form + 2 * cp.norm1(x), [x <= 0.2]),
        "l1 of a defined": (form + cp.norm1(t), [t == -2 * x]),
        "unbounded, l1": (cp.norm1(x) - 2 * x[0], []),
        "linear": (c @ x, [x >= -1, x <= 2]),
        "infeasible": (fit, [x >= 1, x[2] <= 0]),
        "unbounded": (cp.sum_squares(x[1:]) - x[0], [x >= 0]),
        "rows, simplex": (fit, [cp.sum(x) == 1, x >= 0]),
        "rows, quad_form": (form, [A @ x <= 0.3, c @ x == -0.2, x[0] >= 0]),
        "rows, defined": (fit + c @ x, [y == A @ x, y >= -0.2]),
        "rows, on a fit": (cp.sum_squares(y - b), [y == A @ x, y <= 0.2]),
        "rows, circular": (form + cp.sum_squares(t), [t == B @ x + 1, x == Q @ t]),
        "rows, norm": (3 * cp.norm(A @ x - b), [cp.sum(x) == 1, cp.diff(x) >= 0]),
        "rows, lasso": (fit + cp.norm1(x), [cp.sum(x) == 0.5, x >= -0.1]),
        "rows, l1 ball": (fit, [cp.norm1(x) <= 0.2]),
        "rows, l1 in a norm": (cp.norm(cp.abs(x) + 1), [x >= 1]),
        "rows, Huber": (cp.sum(cp.huber(A @ x - b, 0.3)), []),
        "rows, linear": (cp.norm_inf(A @ x - b), [cp.sum(x) >= 1]),
        "rows, derived bounds": (cp.sum(cp.abs(2 * (A @ x - b))) + cp.sum_squares(x), []),
        "rows, infeasible": (fit, [cp.sum(x) <= -1, x >= 0]),
        "rows, unbounded": (c @ x, [cp.sum(x) == 1]),
    }


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("name", models())
def test_agrees_with_clarabel(name, maximize):
    objective, constraints = models()[name]
    problem = cp.Problem(
        cp.Maximize(-objective) if maximize else cp.Minimize(objective), constraints
    )
    outcomes = []
    for solver in (
        {"solver": cp.CLARABEL, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12},
        {"solver": SparsePWL()},
    ):
        value = problem.solve(**solver)
        arrays = [v.value for v in problem.variables()] + [k.dual_value for k in constraints]
        outcomes.append((problem.status, value, arrays))
    theirs, ours = outcomes
    assert ours[:2] == (theirs[0], pytest.approx(theirs[1], abs=1e-7))
    if ours[0] == "optimal":
        assert (problem.solver_stats.extra_stats.multipliers is None) != name.startswith("rows")
        for one, other in zip(ours[2], theirs[2], strict=True):
            np.testing.assert_allclose(one, other, atol=1e-5)


def test_parameters_start_warm():
    x, target = cp.Variable(5), cp.Parameter(9, value=b)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - target)), [x >= 0])
    first = problem.solve(solver=SparsePWL())
    problem.solve(solver=SparsePWL())
    assert problem.solver_stats.num_iters == 0
    target.value = 2 * b
    assert problem.solve(solver=SparsePWL()) == pytest.approx(4 * first)


STANDARD = {
    name: getattr(group, name)
    for group in (
        standard.StandardTestLPs,
        standard.StandardTestQPs,
        standard.StandardTestInfeasibleProblems,
    )
    for name in vars(group)
    # test_lp_7 imports another solver, and two tests demand bounds outside the rows.
    if name.startswith(("test_lp", "test_qp")) and not name.endswith(("_7", "_bound_attr"))
}


@pytest.mark.parametrize("name", STANDARD)
def test_cvxpys_own_tests(name):
    STANDARD[name](solver=SparsePWL())


@pytest.mark.parametrize("build", [standard.lp_bound_attr, standard.qp_bound_attr])
def test_cvxpys_own_problems_with_bounds(build):
    case = build()
    case.solve(SparsePWL())
    case.verify_objective(places=8)
    case.verify_primal_values(places=4)


def test_a_cone_as_a_constraint_is_refused():
    x = cp.Variable(5)
    with pytest.raises(cp.SolverError, match="cones"):
        cp.Problem(cp.Minimize(cp.sum_squares(x - c)), [cp.norm(x) <= 1]).solve(solver=SparsePWL())


def test_a_chain_of_definitions_stays_sparse_beside_constraints():
    xs = [cp.Variable(5) for _ in range(4)]
    steps = [new == B @ old for old, new in pairwise(xs)]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(xs[0] - c)), [*steps, xs[-1] <= 0])
    problem.solve(solver=SparsePWL())
    assert len(problem.solver_stats.extra_stats.x) >= 20


@pytest.mark.parametrize("method", ["interior", "newton"])
@pytest.mark.parametrize("keyword", ["method", "sparsepwl_method"])
def test_a_method_can_be_chosen(keyword, method):
    problem = cp.Problem(cp.Minimize((pair := models()["norm"])[0]), pair[1])
    problem.solve(solver=SparsePWL(), **{keyword: method})
    assert method in problem.solver_stats.extra_stats.stats.method
    with pytest.raises(KeyError):
        problem.solve(solver=cp.CLARABEL, method="interior")


@pytest.mark.parametrize(
    "rest", [cp.sum, cp.norm, cp.sum_squares, cp.norm1], ids=lambda atom: atom.__name__
)
def test_a_norm_must_be_the_whole_objective(rest):
    x = cp.Variable(5, nonneg=True)
    with pytest.raises(cp.SolverError, match="cones"):
        cp.Problem(cp.Minimize(cp.norm(A @ x - b) + rest(x))).solve(solver=SparsePWL())


def test_a_lasso_keeps_its_size_and_has_exact_zeros():
    x, weight = cp.Variable(5), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + weight * cp.norm1(x)))
    for share, count in (0, 5), (0.99, 1), (1.01, 0):
        weight.value = share * abs(A.T @ b).max()
        problem.solve(solver=SparsePWL())
        assert np.count_nonzero(x.value) == count
        assert problem.solver_stats.extra_stats.x.shape == (5,)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, t: (cp.norm1(x - 1), []),
        lambda x, t: (cp.norm1(cp.diff(x)), []),
        lambda x, t: (cp.sum_squares(cp.abs(x)), []),
        lambda x, t: (cp.norm1(t), [t == x + 1]),
        lambda x, t: (cp.sum(t), [x <= t, -2 * x <= t]),
        lambda x, t: (-cp.sum(t), [x <= t, -x <= t]),
        lambda x, t: (cp.sum(t), [x >= t, -x >= t]),
        lambda x, t: (cp.sum(t := cp.Variable(5, bounds=[0.1, None])), [x <= t, -x <= t]),
        lambda x, t: (cp.sum(t := cp.Variable(5, bounds=[0, 0.1])), [x <= t, -x <= t]),
    ],
)
def test_what_only_resembles_an_l1_term_is_not_taken_for_one(model):
    x = cp.Variable(5)
    term, constraints = model(x, cp.Variable(5))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + term), constraints)
    expected = problem.solve(solver=cp.CLARABEL)
    assert problem.solve(solver=SparsePWL()) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("wide", [False, True])
def test_an_exact_fit_has_zero_duals(scale, wide):
    M = scale * (A.T if wide else A)
    x, y = cp.Variable(M.shape[1]), cp.Variable(len(M))
    misfit = y == M @ x - M @ (b if wide else c)
    cp.Problem(cp.Minimize(cp.norm(y)), [misfit]).solve(solver=SparsePWL())
    assert not misfit.dual_value.any()


@pytest.mark.parametrize("cost", [lambda t: 2 * t, lambda t: t**2, lambda t: t**2 + t])
def test_a_cone_gets_its_dual(cost):
    x, t = cp.Variable(5), cp.Variable()
    cone, signs = cp.SOC(t, A @ x - b), x >= 0
    problem, duals = cp.Problem(cp.Minimize(cost(t)), [cone, signs]), []
    for solver in {"solver": cp.CLARABEL, "tol_gap_rel": 1e-10}, {"solver": SparsePWL()}:
        problem.solve(**solver)
        duals.append(np.concatenate([*cone.dual_value, signs.dual_value], axis=None))
    np.testing.assert_allclose(*duals, atol=1e-3)


def test_a_squared_norm_may_have_other_terms_beside_it():
    x = cp.Variable(5, nonneg=True)
    expected = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + c @ x)).solve(solver=cp.CLARABEL)
    problem = cp.Problem(cp.Minimize(cp.norm(A @ x - b) ** 2 + c @ x))
    assert problem.solve(solver=SparsePWL()) == pytest.approx(expected)


def test_without_a_quadratic_objective_only_squares_are_refused():
    x, options = cp.Variable(5), {"solver": SparsePWL(), "use_quad_obj": False}
    simplex = [x >= 0, cp.sum(x) == 1]
    assert cp.Problem(cp.Minimize(c @ x), simplex).solve(**options) == pytest.approx(c.min())
    with pytest.raises(cp.SolverError, match="cones"):
        cp.Problem(cp.Minimize(cp.sum_squares(x)), simplex).solve(**options)


def test_a_bound_at_zero_gets_what_an_l1_term_leaves():
    x = cp.Variable()
    cp.Problem(cp.Minimize(3 * x + cp.abs(x)), [sign := x >= 0]).solve(solver=SparsePWL())
    assert sign.dual_value == pytest.approx(2)


def test_no_warning_is_given_and_the_filters_are_left_alone():
    objective, constraints = models()["least squares"]
    filters, same = warnings.filters, []
    cp.Problem(cp.Minimize(objective), constraints).solve(
        solver=SparsePWL(),
        method="newton",
        callback=lambda _: same.append(warnings.filters is filters),
    )
    assert set(same) == {True}
    objective, constraints = models()["unbounded"]  # pytest makes a warning an error
    assert cp.Problem(cp.Minimize(objective), constraints).solve(solver=SparsePWL()) == -np.inf


@pytest.mark.parametrize("seed", range(3))
def test_an_exact_fit_under_repeated_rows_has_duals_that_cancel(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(8)
    A, C, point = rng.standard_normal((2, 8)), rng.random((3, 8)), 5 * rng.random(8)
    C = np.vstack([C, C.sum(axis=0)])
    rows = C @ x == C @ point
    cp.Problem(cp.Minimize(cp.norm(A @ x - A @ point)), [rows]).solve(solver=SparsePWL())
    assert abs(rows.dual_value @ C).max() < 1e-9
    assert abs(rows.dual_value).max() < 1e3


def test_an_almost_solved_model_is_optimal_inaccurate():
    x, target = cp.Variable(30), np.sin(np.arange(30))
    rows = [np.cos(np.arange(30)) @ x == 0.1, cp.diff(x) >= -0.3]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), rows)
    least = problem.solve(solver=cp.CLARABEL)
    with pytest.warns(UserWarning, match="inaccurate"):
        assert problem.solve(solver=SparsePWL(), tol=1e-25) == pytest.approx(least, rel=1e-6)
    assert problem.status == "optimal_inaccurate"


def test_definitions_that_disagree_by_rounding_are_not_infeasible():
    x, y = cp.Variable(3), cp.Variable(3)
    rows = [y == 2 * x, y == 2 * x + 2.0**-54, cp.abs(x) <= 1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y - np.array([1, 3, -1]))), rows)
    assert problem.solve(solver=SparsePWL()) == pytest.approx(1)
