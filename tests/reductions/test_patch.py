"""A warm QP with few free unknowns is solved on a patch."""

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.reductions import patch

SIDE = 92
LINE = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
Q = sparse.csr_array(sparse.kronsum(LINE, LINE))
RADIUS = np.hypot(*(np.indices((SIDE, SIDE)).reshape(2, -1) - 40))


@pytest.fixture
def sizes(monkeypatch):
    seen, restricted = [], patch._restricted
    monkeypatch.setattr(patch, "_restricted", lambda *a: seen.append(len(a[2])) or restricted(*a))
    return seen


@pytest.mark.parametrize(("push", "rounds"), [(0.2, 1), (8.0, 3), (300.0, 3)])
@pytest.mark.parametrize(("sign", "origin"), [(1, 0.0), (-1, 3.0)])
def test_the_patch_grows_until_the_bounds_hold_the_rest(sizes, push, rounds, sign, origin):
    force = np.where(RADIUS < 4, -push, 1.0)
    q, start = sign * force - Q @ np.full(SIDE**2, origin), np.full(SIDE**2, origin)
    result = pwl.solve_qp(Q, q, x0=start, **{"lb": None, "lb" if sign > 0 else "ub": origin})
    x = sign * (result.x - origin)
    assert result.success
    assert len(sizes) == rounds
    assert np.minimum(x, Q @ x + force) == pytest.approx(0, abs=1e-9)
    assert result.dual == pytest.approx(Q @ result.x + q, abs=1e-9)
    assert result.fun == pytest.approx(result.x @ (Q @ result.x / 2 + q))
    assert np.array_equal(result.active_mask == 0, x > 0)


def test_negative_curvature_away_from_the_patch_is_refused():
    bent = Q - sparse.diags_array(3.0 * (RADIUS > 50))
    with pytest.warns(pwl.ConvergenceWarning):
        result = pwl.solve_qp(bent, np.where(RADIUS < 4, -1.0, 1), lb=0, x0=np.zeros(SIDE**2))
    assert result.status == "not_convex"
