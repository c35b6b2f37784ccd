"""Empty rows, thin films, and what a Solver keeps while cells wet and dry."""

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from bench.sequences import wetting
from sparsepwl.problems import graphs

pytestmark = pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")

WET = np.array([[2.0, -1], [-1, 2]])
STAIRS = pwl.PiecewiseLinear([-1, 0, 1, 2, 2, 3, 4], [0, 0, 1, 1, 3, 4, 4])


def beside(*diagonal, form=sparse.csr_array):
    return form(sparse.block_diag([WET, np.diag(np.array(diagonal, float))]).toarray())


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_dry_cell_stays_at_its_start_and_spoils_no_estimate(form):
    T, start = beside(0, 0, 0, 3, form=form), [0, 0, -0.7, 5, -1, 0]
    result = pwl.solve(T, [2, 2, 0, 0, 0.5, -6], x0=start)
    assert result.x == pytest.approx([1, 1, -0.7, 0, 0.5, -2])
    assert result.error_estimate < 1e-12
    assert "2 empty rows" in result.message


def test_each_kind_of_segment_is_inverted():
    b, start = [0, 0.5, 1, 1, 1, 2, 3.5, 4], [-3, 9, 0, 1.5, 9, 0, 0, 7]
    result = pwl.solve(np.zeros((8, 8)), 2 * np.array(b), phi=STAIRS, weights=2, x0=start)
    assert result.success
    assert result.x == pytest.approx([-3, 0.5, 1, 1.5, 2, 2, 2.5, 7])


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize("row", [1e-15, 1, 1e15])
def test_a_sink_is_refuted_at_once_and_a_residue_is_not(unit, row):
    def run(sink):
        b = unit * np.array([2, 2, 0, row * sink])
        return pwl.solve(beside(0, 0), b, weights=[1, 1, 1, row])

    result = run(-1e-9)
    assert (result.status, result.nit) == ("infeasible", 0)
    assert result.certificate.tolist() == [0, 0, 0, -1]
    assert "row 3" in result.message
    assert run(-1e-16).success
    assert run(-1e-16).x / unit == pytest.approx([1, 1, 0, 0])


def test_a_penalty_excuses_no_sink():
    T = beside(0) + sparse.diags_array([1e30, 0, 0])
    assert pwl.solve(T, [1e30, 2, -1e-6]).status == "infeasible"


def test_bounds_l1_and_columns():
    Q, q = beside(0, 0, 0), np.array([-1, -1, 2, -2, 0.1])
    result = pwl.solve_qp(Q, np.c_[q, -q], lb=-3, ub=4, l1=[0, 0, 1, 1, 1])
    assert pytest.approx(np.array([[1, 1, -3, 4, 0], [-1, -1, 4, -3, 0]])) == result.x.T
    assert result.fun == pytest.approx(-16)
    assert result.dual[2:, 0] == pytest.approx(q[2:])
    assert pwl.solve_qp(Q, q).status == "unbounded"
    assert pwl.solve_lcp(Q, q).certificate.tolist() == [0, 0, 0, 1, 0]


def test_derivatives():
    solver = pwl.Solver.pwl(beside(0, 0, 2), weights=2, x0=-1.0)
    solver.solve([3, 3, 0, 1, 1])
    assert solver.adjoint(np.ones(5)).vector == pytest.approx([1 / 3, 1 / 3, 0, 0.5, 0.25])
    solver = pwl.Solver.qp(beside(0, 0), ub=2)
    solver.solve([-1, -1, 1, -1])
    found = solver.adjoint([1, 1, 5, 7])
    assert found.vector == pytest.approx([-1, -1, 0, 0])
    assert (found.lb.tolist(), found.ub.tolist()) == ([0, 0, 5, 0], [0, 0, 0, 7])


def test_a_singular_block_does_not_swamp_a_film():
    """The chain hangs by films on a wet cell. The last pair floats, and is dry."""
    n = 150
    D = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    chain = D.T @ sparse.diags_array(np.r_[1, np.full(n - 2, 1e-18)]) @ D
    T = sparse.block_diag([chain, [[1, -1], [-1, 1]]], format="csr")
    x = np.r_[1, 1, -np.linspace(1, 2, n - 2), -1, -1]
    result = pwl.solve(T, np.maximum(x, 0) + T @ x, x0=np.r_[2, 2, np.full(n, -3)])
    assert result.x[:n] == pytest.approx(x[:n])
    assert result.nit <= 4


def test_a_film_spoils_no_estimate_of_an_iteration():
    grid = wetting.Grid(20)
    x = 0.5 - grid.radius
    T = grid.laplacian(np.maximum(grid.highest(x), 1e-15))
    result = pwl.solve(T, np.maximum(x, 0) + T @ x, x0=x + 1e-3, linear_solver="krylov")
    assert np.abs(result.x - x).max() < 1e-8
    assert result.error_estimate < 1e-6


def test_an_iteration_that_was_too_slow_is_not_tried_on_the_next_pattern():
    grid = wetting.Grid(50)
    conductance = 1e4 * np.random.default_rng(0).lognormal(0, 3, len(grid.one))
    solver, counts = pwl.Solver.pwl(sparse.eye_array(grid.n)), []
    for radius in 1.1, 1.05:
        T = grid.laplacian(conductance * (grid.highest(grid.radius) < radius))
        solver.update(T)
        result = solver.solve(1 + grid.east + T @ grid.east)
        assert result.x == pytest.approx(
            sparse.linalg.spsolve(T + sparse.eye_array(grid.n), 1 + grid.east + T @ grid.east)
        )
        counts.append(result.stats.krylov_iterations)
    assert counts[0] > 0 == counts[1]


def test_the_tables_of_a_curve_are_built_once(monkeypatch):
    built, tables = [], graphs._tables
    monkeypatch.setattr(graphs, "_tables", lambda *given: built.append(1) or tables(*given))
    solver = pwl.Solver.pwl(WET, phi=pwl.PiecewiseLinear([0, 1], [0, 1]))
    for weight in 1, 3:
        solver.update(WET)
        assert solver.solve([4, 4], weights=weight).x == pytest.approx(4 / (1 + weight))
    assert len(built) == 1


def test_long_curves_give_the_same_answer_wherever_the_last_one_lay():
    grid, generator = wetting.Grid(12), np.random.default_rng(0)
    xs, ys = generator.uniform(0.1, 1, (2, grid.n, 40)).cumsum(axis=2)
    T = grid.laplacian(np.ones(len(grid.one)))
    solver = pwl.Solver.pwl(T, phi=pwl.PiecewiseLinear(xs, ys), method="multilevel")
    for x in generator.uniform(1, 15, (3, grid.n)):
        b = T @ x + [*map(np.interp, x, xs, ys)]
        assert solver.solve(b).x == pytest.approx(x)


@pytest.mark.parametrize("name", wetting.JOBS)
def test_the_benchmarks_agree_with_their_rivals(name):
    assert min(wetting.JOBS[name](True)) > 0
