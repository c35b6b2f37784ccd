"""Large QPs with a diagonal Q, judged by qpbenchmark's test of the optimality conditions."""

from collections import Counter

import numpy as np
import pytest

import sparsepwl as pwl
from bench import sparse_qps
from bench.solvers.general import error_of


def solved(qp, **options):
    rows = qp.C, qp.lower, qp.upper
    result = pwl.solve_qp(qp.Q, qp.q, lb=qp.lb, ub=qp.ub, constraints=rows, **options)
    x, dual = result.x, result.dual
    z = -np.maximum(dual, 0) * (x == qp.lb) - np.minimum(dual, 0) * (x == qp.ub)
    assert result.success
    assert error_of(qp, x, result.multipliers, z) < 1e-9
    return result


@pytest.mark.parametrize("variant", range(3))
@pytest.mark.parametrize(
    ("family", "n"), [("regularized_transport", 8100), ("factor_portfolio", 1500)]
)
def test_few_rows_beside_many_unknowns_need_no_interior_steps(family, n, variant):
    steps = Counter(step.method for step in solved(getattr(sparse_qps, family)(n, variant)).history)
    assert 0 < steps["dual"] < 50
    assert not steps["interior"]


@pytest.mark.parametrize("weight", [0.0, 1e-7])
def test_a_nearly_linear_program_is_left_to_other_methods(weight):
    qp = sparse_qps.regularized_transport(8100, 2)
    solved(qp._replace(Q=weight * qp.Q))


def test_masses_that_do_not_balance_are_refuted():
    qp = sparse_qps.regularized_transport(8100)
    masses = qp.lower + 0.01 * (np.arange(180) < 90)
    with pytest.warns(pwl.ConvergenceWarning):
        result = pwl.solve_qp(qp.Q, qp.q, constraints=(qp.C, masses, masses))
    assert result.status == "infeasible"
    assert (result.certificate @ qp.C).min() > -1e-12
    assert result.certificate @ masses < -1e-3


def test_a_kink_and_two_sided_rows_agree_with_the_interior_method():
    qp = sparse_qps.factor_portfolio(1500)
    given = {"lb": -0.01, "l1": 0.01, "constraints": (qp.C, qp.lower - 0.001, qp.upper)}
    result = pwl.solve_qp(qp.Q, qp.q, **given)
    assert {step.method for step in result.history} == {"dual", "newton"}
    assert result.nit < 20
    other = pwl.solve_qp(qp.Q, qp.q, method="interior", linear_solver="superlu", **given)
    np.testing.assert_allclose(result.x, other.x, atol=1e-11)


@pytest.mark.parametrize("family", ["poisson_control", "grid_flows", "monotone_table"])
def test_sparse_rows_take_one_analysis_and_few_factorizations(family):
    stats = solved(getattr(sparse_qps, family)(5000, 2)).stats
    assert (stats.linear_solver, stats.analyses) == ("ldl", 1)
    assert stats.factorizations < 25
