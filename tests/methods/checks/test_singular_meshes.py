"""Meshes that nothing holds, bodies that tip over, and rows that repeat one another."""

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from tests.meshes import strip
from tests.reference import laplacian


def floating(m, drift=0.0):
    K = sparse.csr_array(laplacian(m, m))
    K.data *= 1 + drift * np.sin(np.arange(K.nnz))
    return sparse.csr_array(K - sparse.diags_array(K.sum(axis=1)))


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize("kind", ["whole", "island", "drift", "row"])
def test_multigrid_tells_whether_a_mesh_floats(kind, held):
    K = floating(40, 0.1 * (kind == "drift"))
    K = sparse.block_diag([laplacian(40, 40), K], format="csr") if kind == "island" else K
    n = K.shape[0]
    x, (lb, ub) = np.cos(np.linspace(0, 3, n)), np.full((2, n), [[-np.inf], [np.inf]])
    row = np.append([1.0, -1, 1, -1 + held], np.zeros(n - 4))
    if held and kind != "row":
        lb[-1] = ub[-1] = x[-1]
    keywords = {"constraints": (row, row @ x, row @ x)} if kind == "row" else {}
    door = pwl.solve_lcp if kind == "drift" else pwl.solve_qp
    result = door(K, -(K @ x), lb=lb, ub=ub, linear_solver="amg", **keywords)
    assert result.success
    if held:
        assert max(result.error_estimate, abs(result.x - x).max()) < 1e-8
    else:
        assert result.error_estimate == 1


@pytest.mark.parametrize(("shape", "as_rows"), [((500, 12), False), ((120, 30), True)])
def test_a_slab_tips_over_the_edge_of_its_support(shape, as_rows):
    Q, modes, bottom = strip(*shape, clamped=False)
    n = len(bottom)
    units = np.full(n, 0.6) if as_rows else np.exp(0.91 * np.sin(np.arange(n)))
    Q.data *= units[Q.indices] * np.repeat(units, np.diff(Q.indptr))
    resting, (lb, ub) = np.flatnonzero(bottom)[:25], np.full((2, n), [[-np.inf], [np.inf]])
    lb[0] = ub[0] = 0
    rows = None
    if as_rows:
        rows = sparse.eye_array(n, format="csr")
        rows = rows[resting] + 0.1 * rows[resting - n // 2], 0, None
    else:
        lb[resting] = 0
    with pytest.warns(pwl.ConvergenceWarning):
        result = pwl.solve_qp(
            Q, units * modes[:, 1] / n, lb=lb, ub=ub, constraints=rows, max_iter=10
        )
    assert result.status == "unbounded"
    y = result.certificate
    assert (abs(Q @ y) <= 1e-14 * (abs(Q) @ abs(y)))[1:].all()
    assert abs(modes @ np.linalg.lstsq(modes, units * y)[0] - units * y).max() < 1e-9


def test_dependent_rows_beside_an_iteration():
    Q, n = sparse.csr_array(laplacian(12, 12, 12)), 12**3
    q, mean = np.sin(np.arange(n) / 200), np.ones(n) / n
    rows = [(mean, 0.3, 0.3), (mean, 0.3, 0.3)]
    result = pwl.solve_qp(Q, q, lb=None, constraints=rows, linear_solver="krylov", method="newton")
    free, response = sparse.linalg.spsolve(Q.tocsc(), np.column_stack([-q, mean])).T
    assert result.success
    assert result.x == pytest.approx(free + (0.3 - mean @ free) / (mean @ response) * response)
