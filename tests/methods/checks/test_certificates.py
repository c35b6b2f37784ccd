"""`unbounded`, `infeasible` and `not_convex` are proved, and no runaway iterate is `solved`."""

import re
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize, sparse

import sparsepwl as pwl
from tests.planted import powers
from tests.reference import box_error, laplacian

pytestmark = pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")
DOORS = ["solve", "solve_qp", "solve_lcp"]
EPSILON = np.finfo(float).eps


def pose(door, A, q, **options):
    return pwl.solve(A, -q, **options) if door == "solve" else getattr(pwl, door)(A, q, **options)


def network(rng, side, contrast):
    """A grid of conductances, of which those in the middle are larger: singular, and exact."""
    line = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    identity = sparse.eye_array(side)
    edges = sparse.vstack([sparse.kron(line, identity), sparse.kron(identity, line)]).tocsr()
    inside = np.abs(np.linspace(-1, 1, side)) < 0.5
    stiff = abs(edges) @ np.outer(inside, inside).ravel() == 2
    conductances = np.where(stiff, contrast, 1.0) * rng.integers(1, 4, len(stiff))
    return sparse.csr_array(edges.T @ sparse.diags_array(conductances) @ edges)


def check_proof(door, A, q, y):
    """In rational arithmetic, each row of Aᵀy has the right sign up to rounding."""
    entries, image = A.tocoo(), [Fraction(0)] * len(y)
    for i, j, value in zip(entries.row, entries.col, entries.data, strict=True):
        image[j] += Fraction(value) * Fraction(y[i])
    image = np.array(image, dtype=float)
    wrong = image if door == "solve_lcp" else np.abs(image)
    assert np.all(wrong <= 64 * EPSILON * (abs(A).T @ np.abs(y)))
    assert np.all(y <= 0 if door == "solve" else y >= 0)
    assert q @ y < 0


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize(("side", "contrast"), [(8, 1e11), (8, 1e13), (30, 1e10)])
def test_a_definite_matrix_of_high_contrast_has_a_solution(side, contrast, door):
    n = side**2
    ground = sparse.diags_array(1.0 * (np.arange(n) < side))
    result, milder = (
        pose(door, network(np.random.default_rng(0), side, c) + ground, -np.ones(n))
        for c in (contrast, 1e7)
    )
    assert result.success
    assert np.abs(result.x - milder.x).max() <= max(100 * result.error_estimate, 1e-5) * max(
        milder.x
    )


def test_a_long_beam_has_a_minimum():
    result = pwl.solve_qp(laplacian(13000) @ laplacian(13000), -np.ones(13000))
    assert result.status in ("solved", "stalled")
    assert not result.success or "reliable" in result.message


def unbalanced(rng, door, change, excess, contrast=1.0):
    """A singular problem that has a solution unless `excess` is positive."""
    A = network(rng, int(rng.integers(3, 14)), contrast)
    n = A.shape[0]
    q = rng.integers(-64, 65, n) / 64
    q[0] -= q.sum()
    q = (q - excess) * (-1 if door == "solve" else 1)
    if change == "block":
        heavy = 2.0 ** rng.choice([20, 60])
        return sparse.block_diag([A, laplacian(9)], format="csr"), np.append(q, np.full(9, -heavy))
    if change == "plain":
        return A, q
    rows = powers(rng, n, 12)
    columns = rows if change == "unknowns" else np.ones(n)
    return sparse.csr_array(sparse.diags_array(rows) @ A @ sparse.diags_array(columns)), rows * q


CHANGES = [
    (door, change)
    for door in DOORS
    for change in ("plain", "block", "unknowns", "rows")
    if (door, change) != ("solve_qp", "rows")
]


@pytest.mark.parametrize(("door", "change"), CHANGES)
@pytest.mark.parametrize("excess", [2.0**-7, 2.0**-20])
def test_a_slight_excess_is_refuted_and_a_slight_lack_solved(excess, door, change):
    rng = np.random.default_rng(0)
    A, q = unbalanced(rng, door, change, excess)
    result = pose(door, A, q)
    assert result.status == ("unbounded" if door == "solve_qp" else "infeasible")
    check_proof(door, A, q, result.certificate)
    assert pose(door, *unbalanced(rng, door, change, -excess)).success


@pytest.mark.parametrize(("door", "change"), CHANGES)
@pytest.mark.parametrize("far", [0, 1e6, 1e12, 1e40])
def test_no_start_makes_a_solution_where_there_is_none(far, door, change):
    A, q = unbalanced(np.random.default_rng(1), door, change, 2.0**-16, contrast=2.0**10)
    result = pose(door, A, q, x0=-far if door == "solve" else far)
    assert not result.success
    if result.certificate is not None:
        check_proof(door, A, q, result.certificate)


@pytest.mark.parametrize(("seed", "far"), [(0, 1e10), (1, 1e10), (20, 1e13)])
def test_a_light_block_has_run_off_although_its_regularized_correction_is_small(seed, far):
    rng = np.random.default_rng(seed)
    excess, contrast = 2.0 ** -rng.integers(5, 24), 2.0 ** rng.choice([0, 10, 16])
    A, q = unbalanced(rng, "solve_lcp", "block", excess, contrast)
    check_proof("solve_lcp", A, q, pose("solve_lcp", A, q, x0=far).certificate)


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("linear_solver", ["krylov", "amg"])
def test_an_iteration_misses_no_light_block_that_has_run_off(linear_solver, door):
    A = sparse.block_diag([network(np.random.default_rng(0), 4, 1.0), laplacian(9)], format="csr")
    sign = -1 if door == "solve" else 1
    q = np.append(sign * (np.arange(16) - 7.51) / 8, np.full(9, -(2.0**60)))
    assert not pose(door, A, q, x0=sign * 1e14, linear_solver=linear_solver, max_iter=50).success


@pytest.mark.parametrize(
    ("seed", "door", "linear_solver"),
    [
        (3, "solve_lcp", "amg"),
        (19, "solve_lcp", "pyamg"),
        (67, "solve_lcp", "krylov"),
        (97, "solve_lcp", "krylov"),
        (276, "solve", "krylov"),
    ],
)
def test_an_iteration_misses_no_light_block_that_has_begun_to_drift(seed, door, linear_solver):
    rng = np.random.default_rng(seed)
    excess, contrast = 2.0 ** -rng.integers(5, 24), 2.0 ** rng.choice([0, 10, 16])
    A, q = unbalanced(rng, door, "block", excess, contrast)
    x0 = 10 ** rng.uniform(3, 16) * (-1 if door == "solve" else 1)
    assert not pose(door, A, q, x0=x0, linear_solver=linear_solver, max_iter=4).success


@pytest.mark.parametrize("x0", [None, -1e8])
@pytest.mark.parametrize("seed", range(6))
def test_a_slow_drift_is_refuted_and_a_balance_solved(seed, x0):
    A, q = unbalanced(np.random.default_rng(seed), "solve", "unknowns", 2.0**-20)
    result = pose("solve", A, q, x0=x0)
    assert result.status == "infeasible"
    check_proof("solve", A, q, result.certificate)
    A, q = unbalanced(np.random.default_rng(seed), "solve", "unknowns", 0.0)
    result = pose("solve", A, q, x0=x0)
    assert result.success
    error = np.maximum(result.x, 0) + A @ result.x + q
    assert np.all(np.abs(error) <= 1e-11 * (abs(A) @ np.abs(result.x) + np.abs(q)))


def kkt(Q, q, C, d, equalities, big=np.inf):
    """The conditions for min ½ xᵀQ x + qᵀx with x ≥ 0 and C x ≥ d, as an LCP."""
    M = sparse.block_array([[Q, -C.T], [C, None]], format="csr")
    return M, np.append(q, -d), np.append(np.zeros(len(q)), np.where(equalities, -big, 0.0))


@pytest.mark.parametrize("big", [np.inf, 1e12, 1e20, 1e30])
@pytest.mark.parametrize("seed", range(3))
def test_a_huge_bound_on_a_multiplier_excuses_no_constraint(seed, big):
    rng, ones, identity = np.random.default_rng(seed), np.ones((1, 4)), sparse.eye_array(4)
    C = sparse.csr_array(sparse.vstack([sparse.kron(identity, ones), sparse.kron(ones, identity)]))
    supply, cost = 1.0 * rng.integers(1, 30, 4), 1.0 * rng.integers(1, 50, 16)
    d = np.append(supply, rng.permutation(supply))
    M, q, lb = kkt(sparse.csr_array((16, 16)), cost, C, d, np.full(8, True), big)
    result = pwl.solve_lcp(M, q, lb=lb, ub=big)
    assert result.success
    np.testing.assert_allclose(C @ result.x[:16], d, rtol=1e-10)
    assert cost @ result.x[:16] == pytest.approx(optimize.linprog(cost, A_eq=C, b_eq=d).fun)


@pytest.mark.parametrize("excess", [1e-3, 1e-6, 1e-9, -1e-9, -1e-6, -1e-3])
def test_a_large_multiplier_excuses_no_constraint(excess):
    """Three groups of producers, each with a limit, must meet a demand near the sum of those."""
    cost, limit = np.array([3, 1, 4, 1, 5, 9, 2, 6, 5]) / 50, np.array([200.0, 450, 330])
    groups, demand = np.kron(np.eye(3), np.ones(3)), limit.sum() * (1 + excess)
    C = sparse.csr_array(np.vstack([-groups, np.ones(9)]))
    d = np.append(-limit, demand)
    M, q, lb = kkt(sparse.diags_array(cost), np.full(9, 15.0), C, d, np.arange(4) == 3)
    result = pwl.solve_lcp(M, q, lb=lb)
    assert result.status == ("infeasible" if excess > 0 else "solved")
    if result.success:
        ease, output = groups @ (1 / cost), limit.copy()
        output[np.argmax(limit / ease)] += demand - limit.sum()
        np.testing.assert_allclose(result.x[:9], groups.T @ (output / ease) / cost, rtol=1e-10)


def covariance(dtype):
    return np.cov(np.random.default_rng(0).standard_normal((150, 30)), dtype=dtype)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_rounding_of_single_precision_is_no_curvature(form):
    q = np.random.default_rng(1).standard_normal(150) / 10
    single, double = (pwl.solve_qp(form(covariance(t)), q, ub=1) for t in (np.float32, float))
    assert single.success
    assert single.fun == pytest.approx(double.fun, rel=1e-5)
    curved = covariance(np.float32) - np.float32(1e-3) * np.eye(150, dtype=np.float32)
    assert pwl.solve_qp(form(curved), q, ub=1).status == "not_convex"


@pytest.mark.parametrize("digits", [3, 6])
def test_not_convex_names_the_curvature_and_a_ridge_that_cures_it(digits):
    Q, q = covariance(float).round(digits), np.random.default_rng(1).standard_normal(150)
    result = pwl.solve_qp(Q, q, ub=1)
    assert result.status == "not_convex"
    least, _, ridge = map(float, re.findall(r"-?\d\.\de[-+]\d+", result.message))
    assert 0.5 < least / np.linalg.eigvalsh(Q)[0] < 2
    assert ridge < -2 * least
    cured = pwl.solve_qp(Q := Q + ridge * np.eye(150), q, ub=1)
    assert cured.success
    assert np.linalg.eigvalsh(Q)[0] > 0
    assert box_error(Q, q, 0, 1, cured.x) < 1e-9
