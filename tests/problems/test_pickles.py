"""What a release pickled still loads and solves, and a new pickle holds only public names."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest

import sparsepwl as pwl

SAMPLE = Path(__file__).parents[1] / "io" / "version_0_2" / "solvers.pickle"
#: For the second differences of three points, and the vector (4, -3, 1).
ANSWERS = {
    "pwl": [0, -1, 0],
    "qp": [0, 1, 0],
    "lcp": [0, 5 / 3, 1 / 3],
    "nnls": [61 / 35, 0, 19 / 35],
}


@pytest.mark.parametrize("name", ANSWERS)
def test_format_version_2_loads_and_solves(name):
    pytest.importorskip("numpy", minversion="2", reason="NumPy 2 pickled the sample's arrays")
    stored = pickle.loads(SAMPLE.read_bytes())
    solver, result = stored["solvers"][name], stored["results"][name]
    assert result.status == pwl.Status.solved
    np.testing.assert_allclose(result.x, ANSWERS[name], atol=1e-12)
    assert np.isfinite(solver.adjoint([1.0, 1, 1])[0]).all()
    np.testing.assert_allclose(solver.solve([4.0, -3, 1], x0=None).x, ANSWERS[name], atol=1e-12)


def test_a_pickle_names_nothing_private():
    solver = pwl.Solver.qp(np.eye(2), constraints=(np.ones((1, 2)), 1, 1))
    solver.solve([-1.0, 0])
    stored = pickle.dumps(solver, protocol=2)
    names = {word for op, word, _ in pickletools.genops(stored) if op.name == "GLOBAL"}
    assert {name for name in names if "sparsepwl" in name} <= {
        f"sparsepwl {name}" for name in pwl.__all__
    }
    np.testing.assert_allclose(pickle.loads(stored).solve([0.0, -1]).x, [0, 1], atol=1e-12)


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
def test_pickles_of_format_version_3():
    pytest.importorskip("sklearn")
    pytest.importorskip("numpy", minversion="2", reason="NumPy 2 pickled the sample's arrays")
    kept = pickle.loads((Path(__file__).parents[1] / "io/version_0_3/solvers.pickle").read_bytes())
    # Its last solve had the limit 2 in the place of 3, which that row then bears.
    np.testing.assert_allclose(kept["qp"].adjoint([1, 0, 0]).u[0], 0.5)
    np.testing.assert_allclose(kept["qp"].solve([-3, -2, 1]).x, [1.5, 1.5, 0])
    assert kept["nnls"].solve([0.5, 3]).nit == 0
    np.testing.assert_allclose(kept["estimator"].predict([[3]]), 7)
    np.testing.assert_allclose(kept["estimator"].fit([[0], [1]], [0, 4]).coef_, 4)


def test_a_copy_differentiates_with_the_limits_of_its_last_solve():
    solver = pwl.Solver.qp(np.eye(2), constraints=([1, 1], None, 9))
    solver.solve([-3, -2], limits=(None, 2))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(solver)).adjoint([1, 0]).u, 0.5)
