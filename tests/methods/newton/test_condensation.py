"""QPs in which few unknowns have bounds."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import lapack

import sparsepwl as pwl
from sparsepwl.linear.direct.trailing import Trailing
from sparsepwl.linear.protocol import TooLarge
from sparsepwl.strategy import tuning
from tests.meshes import strip, violation

Q, MODES, BOTTOM = strip(260, 16)
FLOOR = np.where(BOTTOM, -0.1, -np.inf)


def test_one_factor_serves_every_load_until_the_matrix_changes():
    solver = pwl.Solver.qp(Q, lb=FLOOR)
    for matrix, load in (Q, 1e-5), (Q, 1e-4), (3 * Q, 1e-4):
        if matrix is not Q:
            solver.update(matrix)
        result = solver.solve(load * BOTTOM)
        assert (result.status, result.stats.method, result.nit) == ("solved", "condensation", 1)
        assert result.active_mask.any()
        assert violation(matrix, load * BOTTOM, result.x, FLOOR) < 1e-13


def test_with_modes_one_factor_still_replaces_the_many_solves_by_pyamg(monkeypatch):
    monkeypatch.setattr(tuning, "CHEAP_FACTOR", 0)
    monkeypatch.setattr(tuning, "MODEST_FACTOR", 0)
    result = pwl.solve_qp(Q, 1e-4 * BOTTOM, lb=FLOOR, near_nullspace=MODES)
    assert (result.status, result.stats.method, result.nit) == ("solved", "condensation", 1)
    assert violation(Q, 1e-4 * BOTTOM, result.x, FLOOR) < 1e-13


def test_a_solid_whose_factor_proves_too_large_follows_the_central_path(monkeypatch):
    def refuse(*_):
        raise TooLarge("the factor does not fit")

    monkeypatch.setattr(tuning, "CHEAP_FACTOR", 0)
    monkeypatch.setattr(Trailing, "__init__", refuse)
    result = pwl.solve_qp(Q, 1e-4 * BOTTOM, lb=FLOOR, near_nullspace=MODES)
    assert (result.status, result.history[0].method) == ("solved", "interior")
    assert violation(Q, 1e-4 * BOTTOM, result.x, FLOOR) < 1e-11


@pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_body_that_only_its_bounds_hold(sign):
    matrix, _, bottom = strip(260, 16, clamped=False)
    lb, ub = np.where(bottom, np.cos(np.arange(len(bottom)) / 900), -np.inf), np.inf + 0 * bottom
    lb[0] = ub[0] = 0.5
    result = pwl.solve_qp(matrix, q := sign * 1e-3 * bottom, lb=lb, ub=ub)
    if sign < 0:
        assert result.status == "unbounded"
    else:
        assert (result.status, result.stats.method) == ("solved", "condensation")
        assert violation(matrix, q, result.x, lb, ub) < 1e-13


@pytest.mark.parametrize("where", [BOTTOM, ~BOTTOM])
def test_negative_curvature_in_either_part(where):
    dent = 0.05 * (np.arange(len(where)) == np.flatnonzero(where)[-1])
    with pytest.warns(pwl.ConvergenceWarning):
        result = pwl.solve_qp(Q - sparse.diags_array(dent), 1e-4 * BOTTOM, lb=FLOOR)
    assert result.status == "not_convex"


@pytest.mark.parametrize("load", [1e-8, 1e-7, -1e-7])
def test_the_few_bounds_that_hold_a_beam_cost_two_large_dense_factors(monkeypatch, load):
    sizes, dpotrf = [], lapack.dpotrf

    def spy(H, **keywords):
        sizes.append(len(H))
        return dpotrf(H, **keywords)

    monkeypatch.setattr(lapack, "dpotrf", spy)
    matrix, _, bottom = strip(400, 16)
    ub = np.where(bottom, 0.01 + 0.002 * np.sin(np.arange(len(bottom)) / 300), np.inf)
    result = pwl.solve_qp(matrix, load * bottom, lb=-ub, ub=ub)
    assert (result.status, result.stats.method) == ("solved", "condensation")
    assert violation(matrix, load * bottom, result.x, -ub, ub) < 1e-13
    assert 0 < np.count_nonzero(result.active_mask) < 100
    assert np.count_nonzero(np.array(sizes) > bottom.sum() / 2) == 2


def test_friction_that_spreads_and_bounds_that_change_keep_the_factor(monkeypatch):
    made, original = [], Trailing.__init__
    monkeypatch.setattr(Trailing, "__init__", lambda *given: made.append(original(*given)))
    solver, n, rng = pwl.Solver.qp(Q), len(BOTTOM), np.random.default_rng(0)
    normal = np.flatnonzero(BOTTOM)
    for count in 0, 20, 90, 250, 40:
        x, l1, lb = 1e-3 * rng.normal(size=n), np.zeros(n), np.full(n, -np.inf)
        slip = normal[:count] - n // 2
        l1[slip], x[slip[::2]], lb[normal] = 1e-3, 0.0, x[normal] - 1e-3 * (normal % 3 > 0)
        ub = np.where(np.arange(n) == normal[count], x, np.inf)
        lb[normal[count]] = x[normal[count]]
        result = solver.solve(1e-3 * (x == lb) - l1 * np.sign(x) - Q @ x, lb=lb, ub=ub, l1=l1)
        assert (result.status, result.stats.method) == ("solved", "condensation")
        assert np.abs(result.x - x).max() < 1e-9
        assert not result.x[slip[::2]].any()
    assert len(made) == 2


@pytest.mark.parametrize("points", [None, ([-1, 0, 0, 1], [-1, 0, 0.5, 2.5])])
def test_a_clip_or_a_curve_on_few_unknowns(points):
    x = np.random.default_rng(0).uniform(-1, 1, len(BOTTOM))
    force = np.interp(x, *points) if points else np.maximum(x, 0)
    phi = points and pwl.PiecewiseLinear(*points)
    result = pwl.solve(Q, Q @ x + BOTTOM * force, weights=1.0 * BOTTOM, phi=phi)
    assert (result.status, result.stats.method) == ("solved", "condensation")
    assert np.abs(result.x - x).max() < 1e-8
