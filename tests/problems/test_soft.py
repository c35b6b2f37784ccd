"""Soft constraints and a centre for the l1 term, against the same models with slack unknowns."""

import pickle

import clarabel
import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl

INF = np.inf


def model(seed, n=None):
    """Every kind of limit and weight, on a Q that may be singular or zero."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.choice([3, 8, 30, 130]))
    A, p = rng.standard_normal((int(rng.choice([0, n // 2, 2 * n])), n)), n // 2 + 2
    G = rng.standard_normal((p, n)) * (rng.random((p, n)) < 0.2 + 2 / n)
    lo = rng.normal(0, 2, p)
    hi, kind = lo + rng.choice([0, 1, INF], p), rng.integers(3)
    lo[(rng.random(p) < 0.3) & (hi < INF)] = -INF
    weights = (
        10 ** rng.uniform(-1, 2, (2, p)) * [[[1], [0]], [[0], [1]], rng.random((2, p)) < 0.7][kind]
    )
    weights[0, 0] += not weights.any()
    hard = rng.standard_normal((2, n)), np.array([-0.5, 0.1]), np.array([0.5, 0.1])
    terms = {"l1": rng.random(n) * rng.integers(2), "l1_center": rng.normal(0, 1.5, n)}
    terms |= {"lb": np.full(n, -2.0), "ub": np.full(n, 3.0)}
    return (
        A,
        rng.standard_normal(len(A)),
        rng.standard_normal(n),
        hard,
        pwl.Soft(G, lo, hi, *weights),
        terms,
    )


def with_slacks(Q, q, hard, soft, terms):
    """Clarabel's x, objective and soft multipliers. The unknowns are x, |x - centre| and v."""
    (p, n), c = soft.G.shape, terms["l1_center"]
    X, V = sparse.eye_array(n), sparse.eye_array(p)
    blocks = [
        [soft.G, None, -V],
        [-soft.G, None, -V],
        [None, None, -V],
        [X, -X, None],
        [-X, -X, None],
    ]
    blocks += [[side * M, None, None] for M in (hard[0], X) for side in (1, -1)]
    b = np.r_[soft.hi, -soft.lo, np.zeros(p), c, -c, hard[2], -hard[1], terms["ub"], -terms["lb"]]
    kept, z, settings = b < INF, np.zeros(len(b)), clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-11, 1e-11
    P = sparse.triu(sparse.block_diag([Q, 0 * X, sparse.diags_array(soft.l2)]), format="csc")
    A, cone = (
        sparse.block_array(blocks, format="csr")[kept],
        clarabel.NonnegativeConeT(int(kept.sum())),
    )
    found = clarabel.DefaultSolver(
        P, np.r_[q, terms["l1"], soft.l1], A.tocsc(), b[kept], [cone], settings
    ).solve()
    z[kept] = found.z
    return np.array(found.x[:n]), found.obj_val, z[:p] - z[p : 2 * p]


@pytest.mark.parametrize("seed", range(40))
def test_values_and_multipliers_are_those_of_the_model_with_slacks(seed):
    A, b, q, hard, soft, terms = model(seed)
    Q, offset = A.T @ A, 0.0
    if seed % 4 == 0 and len(A):
        result, q, offset = pwl.nnls(A, b, constraints=[hard, soft], **terms), -A.T @ b, b @ b / 2
    else:
        result = pwl.solve_qp(
            sparse.csr_array(Q) if seed % 2 else Q, q, constraints=[hard, soft], **terms
        )
    x, value, y = with_slacks(Q, q, hard, soft, terms)
    assert result.success
    assert result.fun - offset == pytest.approx(value, rel=1e-6, abs=1e-6)
    if len(A) > len(q):
        assert result.x == pytest.approx(x, abs=1e-4)
        held = (np.abs(x - terms["l1_center"]) < 1e-8) & (terms["l1"] > 0)
        assert (result.x == terms["l1_center"])[held].all()
    v = (values := soft.G @ x) - values.clip(soft.lo, soft.hi)
    violated = (np.abs(v) > 1e-3) & (soft.l1 + soft.l2 > 0)
    assert result.multipliers[2:][violated] == pytest.approx(y[violated], rel=1e-3, abs=1e-2)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("weights", [{"l2": 1}, {"l2": 1e-8}, {"l1": [1e7, 2e7]}])
def test_soft_constraints_give_the_nearest_feasible_answer(unit, weights):
    rows = np.ones((2, 2)), [3 * unit, -INF], [INF, unit]
    with pytest.warns(pwl.ConvergenceWarning, match="Soft"):
        assert pwl.solve_qp(np.zeros((2, 2)), [0, 0], constraints=rows).status == "infeasible"
    result = pwl.solve_qp(np.zeros((2, 2)), [0, 0], constraints=pwl.Soft(*rows, **weights))
    assert result.success
    assert result.x.sum() == pytest.approx(unit * (2 if "l2" in weights else 1), rel=1e-9)


@pytest.mark.parametrize(
    ("l1", "l2", "status"), [(0.5, 0, "unbounded"), (2, 0, "solved"), (0, 1, "solved")]
)
def test_a_weak_price_does_not_bound_the_objective(l1, l2, status, recwarn):
    rows = pwl.Soft([1, 1], None, 1, l1, l2)
    assert pwl.solve_qp(np.zeros((2, 2)), [-1, 0], constraints=rows).status == status


def test_soft_constraints_take_no_part_in_a_conflict():
    rows = [pwl.Soft([1, 1], 9, None, l1=1), ([1, 2], None, -1)]
    with pytest.warns(pwl.ConvergenceWarning):
        result = pwl.solve_qp(np.eye(2), [0, 0], constraints=rows)
    assert (result.status, np.sign(result.certificate).tolist()) == ("infeasible", [0, 1])


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ({}, "all zero"),
        ({"l1": -1}, "negative"),
        ({"l2": INF}, "finite"),
        ({"l1": [1, 2]}, "entries"),
    ],
)
def test_bad_weights_are_refused(weights, cause):
    with pytest.raises(pwl.InputError, match=cause):
        pwl.solve_qp([[1]], [1], constraints=pwl.Soft([1], 0, 1, **weights))


def test_a_solver_moves_soft_limits_and_its_centre_for_one_call():
    solver = pwl.Solver.qp(
        np.eye(2), lb=None, l1=[0, 2], constraints=pwl.Soft([1, 0], None, 1, l2=1)
    )
    assert solver.solve([-5, -1], limits=(None, 3), l1_center=0.1).x.tolist() == [
        pytest.approx(4),
        0.1,
    ]
    assert pickle.loads(pickle.dumps(solver)).solve([-5, -1]).x == pytest.approx([3, 0])


@pytest.mark.parametrize("seed", range(6))
def test_derivatives_agree_with_differences(seed):
    A, _, q, hard, soft, terms = model(seed, 8)
    rng, p = np.random.default_rng(seed), len(soft.lo)
    (v, dc), (dl, d1, d2), dG = rng.normal(size=(2, 8)), rng.random((3, p)), rng.normal(size=(p, 8))
    d1, d2 = d1 * soft.l1, d2 * soft.l2

    def solved(h):
        own = pwl.Soft(
            soft.G + h * dG, soft.lo + h * dl, soft.hi + h * dl, soft.l1 + h * d1, soft.l2 + h * d2
        )
        given = terms | {"l1": 3.0, "l1_center": terms["l1_center"] / 4 + h * dc}
        solver = pwl.Solver.qp(A.T @ A + np.eye(8), constraints=[hard, own], **given)
        return solver, v @ solver.solve(q).x

    d = solved(0.0)[0].adjoint(v)
    slope = d.l1_center @ dc + (d.C[2:] * dG).sum() + (d.l + d.u)[2:] @ dl
    slope += d.soft_l1[2:] @ d1 + d.soft_l2[2:] @ d2
    assert slope == pytest.approx((solved(1e-7)[1] - solved(-1e-7)[1]) / 2e-7, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("n", [5, 110])
@pytest.mark.parametrize("kind", ["bounds", "limits", "soft", "nnls"])
def test_columns_with_their_own_data_agree_with_a_loop(n, kind):
    rng, k = np.random.default_rng(n), 9
    A, C = rng.standard_normal((2 * n, n)), rng.standard_normal((3, n))
    lb, centre, v, low = (
        -rng.random((n, k)),
        *rng.normal(0, 0.3, (2, n, k)),
        -rng.random((3, k)) / 9,
    )
    make, matrix = (pwl.Solver.nnls, A) if kind == "nnls" else (pwl.Solver.qp, A.T @ A)
    B = 3 * rng.standard_normal((len(matrix), k))

    def solver(j):
        rows = C, low[:, j], 0.1
        rows = {"limits": [rows, (C[0], None, 5)], "soft": pwl.Soft(*rows, 1, [0, 1, 2])}.get(kind)
        return make(matrix, lb=lb[:, j], l1=0.5, l1_center=centre[:, j], constraints=rows)

    whole = (batch := solver(slice(None))).solve(B)
    each = [(one := solver(j), one.solve(B[:, j])) for j in range(k)]
    assert whole.statuses == ("solved",) * k
    assert whole.fun == pytest.approx(sum(result.fun for _, result in each))
    d, singles = batch.adjoint(v), [one.adjoint(v[:, j]) for j, (one, _) in enumerate(each)]
    for name in ["x", "dual", "active_mask"] + ["multipliers"] * (kind in ("limits", "soft")):
        assert (
            pytest.approx(np.array([getattr(r, name) for _, r in each]), abs=1e-8)
            == getattr(whole, name).T
        )
    for name in ["vector", "lb", "l1_center"] + ["l"] * (kind in ("limits", "soft")):
        assert (
            pytest.approx(np.array([getattr(e, name) for e in singles]), abs=1e-8)
            == getattr(d, name).T
        )


def test_one_bad_column_fails_alone():
    upper = np.where(np.arange(12) == 4, -1.0, 1.0)[None]
    with pytest.warns(pwl.ConvergenceWarning, match="column 4"):
        result = pwl.solve_qp(np.eye(2), -np.ones((2, 12)), constraints=([1, 1], None, upper))
    assert [j for j, each in enumerate(result.statuses) if each != "solved"] == [4]
    assert result.statuses[4] == "infeasible"
    assert np.delete(result.x, 4, 1) == pytest.approx(0.5)
    assert pwl.solve_qp([[1]], [1]).statuses == ("solved",)
    with pytest.raises(pwl.InputError, match="12 columns, but the vector has 3"):
        pwl.solve_qp(np.eye(2), np.ones((2, 3)), constraints=([1, 1], None, upper))
    with pytest.raises(pwl.InputError, match="in column 4"):
        pwl.solve_qp(np.eye(2), np.ones((2, 12)), ub=upper)


def test_columns_with_constraints_are_checked_for_convexity(recwarn):
    result = pwl.solve_qp(
        np.diag([1.0, -1]), np.ones((2, 20)), lb=-1, ub=1, constraints=([1, 1], -1, 1)
    )
    assert set(result.statuses) == {"not_convex"}
