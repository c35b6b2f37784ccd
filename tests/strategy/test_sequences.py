"""What a Solver with constraints gains from the calls before."""

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.linear.protocol import Work
from sparsepwl.strategy.experience import Experience
from sparsepwl.strategy.table import Rule


def tracking(n, shuffled):
    """A point that follows a target, with limits on its steps."""
    order = np.random.default_rng(0).permutation(n) if shuffled else np.arange(n)
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")
    Q = (sparse.eye_array(n) + steps.T @ steps).tocsr()[order][:, order]
    targets = [2 * np.sin(np.arange(n) / 7 + 0.05 * k)[order] for k in range(8)]
    return Q, (steps[:, order], -0.2, 0.2), targets


def assert_optimal(result, Q, q, C, lower, upper):
    """The optimality conditions, with x between -1.7 and 1.7."""
    x, y = result.x, result.multipliers
    assert result.success
    np.testing.assert_allclose((x - (Q @ x + q + C.T @ y)).clip(-1.7, 1.7), x, atol=1e-11)
    np.testing.assert_allclose((C @ x + y).clip(lower, upper), C @ x, atol=1e-11)


@pytest.mark.parametrize("shuffled", [False, True])
def test_warm_band_takes_the_compiled_active_set_method(shuffled):
    Q, rows, targets = tracking(150, shuffled)
    solver, used = pwl.Solver.qp(Q, lb=-1.7, ub=1.7, constraints=rows), []
    for target in targets:
        assert_optimal(result := solver.solve(-target), Q, -target, *rows)
        used.append(result.stats.linear_solver)
    assert used.count("dense") >= 6


def test_warm_central_path_is_shorter():
    Q, rows, targets = tracking(800, False)
    data = {"lb": -1.7, "ub": 1.7, "constraints": rows, "method": "interior"}
    warm, cold = pwl.Solver.qp(Q, **data), pwl.Solver.qp(Q, **data)
    counts = np.zeros(2)
    for target in targets:
        results = warm.solve(-target), cold.solve(-target, x0=None)
        assert_optimal(results[0], Q, -target, *rows)
        counts += [result.nit for result in results]
    assert counts[0] < 0.95 * counts[1]


def test_a_method_that_keeps_failing_is_put_off_and_tried_again_later():
    work, tries = Work(), []
    experience, plan = Experience(work), [Rule(name, print, None) for name in ("quick", "sure")]
    for call in range(60):
        for rule in experience.arranged(iter(plan)):
            work.factorizations += 5 if rule.name == "quick" else 10
            if rule.name == "sure":
                break
            tries.append(call)
        experience.note_success()
    assert 3 <= len(tries) <= 8
    assert tries[-1] > 40
