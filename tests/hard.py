"""Seeded families of hard problems, each with an independent check of the outcome."""

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import spsolve

import sparsepwl as pwl
from tests.methods.checks import test_accuracy, test_certificates
from tests.planted import exact_solve, powers
from tests.reference import box_error, laplacian


def check_indefinite(seed, n):
    """An LCP of no known class that has a solution."""
    rng = np.random.default_rng(seed)
    M, z = rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < 4 / n), rng.integers(-2, 3, n)
    q = np.maximum(-z, 0) - M @ np.maximum(z, 0)
    result = pwl.solve_lcp(M, q)
    assert result.success
    assert box_error(M, q, 0, np.inf, result.x) < 1e-8


def check_unbalanced(seed, door, change):
    """A singular problem without a solution, from a start near or far."""
    rng = np.random.default_rng(seed)
    excess, contrast = 2.0 ** -rng.integers(5, 24), 2.0 ** rng.choice([0, 10, 16])
    A, q = test_certificates.unbalanced(rng, door, change, excess, contrast)
    far = rng.choice([0, 1e4, 1e8, 1e10, 1e14]) * (-1 if door == "solve" else 1)
    linear_solver = "krylov" if seed % 4 == 3 else "auto"
    result = test_certificates.pose(door, A, q, x0=far, linear_solver=linear_solver, max_iter=300)
    assert result.certificate is not None
    test_certificates.check_proof(door, A, q, result.certificate)


def check_estimate(seed):
    """The error estimate on a small ill-conditioned system, against rational arithmetic."""
    rng = np.random.default_rng(seed)
    n, door = int(rng.choice([3, 6, 14])), rng.choice(["solve", "solve_qp", "nnls"])
    A = test_accuracy.conditioned(rng, n, rng.uniform(3, 14))
    b = A @ rng.uniform(1, 2, n)
    x, iterative = exact_solve(A, b), door != "nnls" and rng.random() < 0.5
    x0 = x * (1 + 1e-3 * rng.standard_normal(n)) if seed % 2 else None
    options = {"linear_solver": "krylov" if iterative else "auto", "x0": x0}
    result = test_accuracy.solve_freely(door, A, b, **options)
    assert test_accuracy.check_estimate(result, x) < 1e-13 * np.linalg.cond(A)


def check_least_squares(seed):
    """An ill-conditioned fit, tall or wide, against SciPy's."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(8, 50, 2)
    left, _, right = np.linalg.svd(rng.standard_normal((m, n)), full_matrices=False)
    A = left * np.logspace(0, -rng.uniform(6, 13), min(m, n)) @ right
    if seed % 3 == 0:
        A = np.exp(-np.outer(np.linspace(0, 4, m), np.geomspace(0.1, 9, n)))
    b = A @ np.maximum(rng.standard_normal(n), 0) + rng.choice([0, 1e-8, 1e-3]) * rng.normal(size=m)
    result = pwl.nnls(A, b, x0=1e12 * rng.random(n) if seed % 5 == 0 else None)
    assert result.success
    check_misfit(A, b, result.x, optimize.nnls(A, b, maxiter=99999)[0])


def check_misfit(A, b, x, reference):
    """No misfit is known better than the rounding of A x, which is large where terms cancel."""
    misfit, least = (np.linalg.norm(A @ each - b) for each in (x, reference))
    rounding = 1e-15 * np.linalg.norm(abs(A) @ abs(reference))
    assert misfit <= (1 + 1e-4) * least + 2e-12 * np.linalg.norm(b) + rounding


def check_transport(seed):
    """The conditions of a linear program, with huge bounds, large costs or a slight excess."""
    rng, ones, identity = np.random.default_rng(seed), np.ones((1, 4)), sparse.eye_array(4)
    C = sparse.csr_array(sparse.vstack([sparse.kron(identity, ones), sparse.kron(ones, identity)]))
    supply, cost = 1.0 * rng.integers(0, 30, 4), rng.integers(1, 50, 16) * rng.choice([1, 1e9])
    d, big = np.append(supply, rng.permutation(supply)), rng.choice([np.inf, 1e14, 1e20])
    excess = 1e-7 * (seed % 4 == 0) * np.eye(8)[0]
    M, q, lb = test_certificates.kkt(sparse.csr_array((16, 16)), cost, C, d + excess, d >= 0, big)
    result = pwl.solve_lcp(M, q, lb=lb if not excess.any() else np.where(lb < 0, -np.inf, 0))
    assert result.success != excess.any()
    if result.success:
        assert abs(cost @ result.x[:16] / optimize.linprog(cost, A_eq=C, b_eq=d).fun - 1) < 1e-9


def check_decay(seed):
    """A few point loads, from which the solution decays to nothing, beside a heavy block."""
    rng = np.random.default_rng(seed)
    A = laplacian(*[(1500,), (35, 35)][seed % 2])
    n = A.shape[0]
    A = sparse.csr_array(A + rng.choice([0.5, 30]) * sparse.eye_array(n))
    b = np.isin(np.arange(n), rng.integers(n, size=3)) * powers(rng, n, 6)
    x, heavy = spsolve(A.tocsc(), b), rng.choice([1, 1e20])
    options = {"linear_solver": rng.choice(["auto", "krylov"]), "x0": np.append(0.99 * x, heavy)}
    result = pwl.solve_qp(sparse.block_diag([A, [[1.0]]]), -np.append(b, heavy), **options)
    assert result.success
    assert result.nit < 30
    np.testing.assert_allclose(result.x[:n], x, atol=1e-9 * b[b > 0].min(), rtol=1e-9)


def check_contrast(seed):
    """A definite matrix that is all but singular is never refuted."""
    rng = np.random.default_rng(seed)
    side, door = int(rng.integers(4, 12)), rng.choice(test_certificates.DOORS)
    contrast = 2.0 ** rng.integers(40, 45) if seed % 2 else 10 ** rng.uniform(12, 13.5)
    A = test_certificates.network(rng, side, contrast)
    A = sparse.csr_array(A + sparse.diags_array(1.0 * (np.arange(side**2) < side)))
    result = test_certificates.pose(door, A, np.full(side**2, 1.0 if door == "solve" else -1.0))
    assert result.certificate is None


def check_hidden_mode(seed):
    """A warm start whose error lies along one small eigenvalue, and so has no residual to see."""
    rng, n = np.random.default_rng(seed), 150
    values = np.append(10 ** -rng.uniform(6, 13), rng.uniform(1, 2, n - 1))
    vectors = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A, x = vectors * values @ vectors.T, rng.uniform(1, 2, n)
    x0 = x + 1e-13 / values[0] * vectors[:, 0] + 1e-13 * rng.standard_normal(n)
    result = pwl.solve_lcp((A + A.T) / 2, -A @ x, lb=None, x0=x0, linear_solver="krylov")
    assert test_accuracy.check_estimate(result, x) < max(3e-15 / values[0], 1e-9)


def check_dependent_columns(seed):
    """AᵀA is singular to rounding, and yet Cholesky may succeed on it."""
    rng = np.random.default_rng(seed)
    A = test_accuracy.conditioned(rng, 2 + seed % 3, rng.uniform(8, 14))
    b = A @ rng.uniform(1, 2, len(A))
    test_accuracy.check_estimate(pwl.nnls(A, b, lb=None), exact_solve(A, b))
