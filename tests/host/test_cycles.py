"""A factor or a hierarchy is freed when the call ends, and does not wait for the collector."""

import gc

import pytest
from scipy import sparse

import sparsepwl as pwl


def left_to_the_collector(call):
    """The names of the package's classes that have instances in dead reference cycles."""
    call()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        call()
        gc.collect()
        kinds = {type(each) for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    return {kind.__name__ for kind in kinds if str(kind.__module__).startswith("sparsepwl")}


@pytest.mark.parametrize("name", ["obstacle", "aquifer", "biggsb1", "chenhark", "lasso"])
@pytest.mark.parametrize("linear_solver", ["auto", "amg"])
def test_a_solve_leaves_no_cycle(name, linear_solver):
    problem = pwl.gallery.get(name, 400)
    assert not left_to_the_collector(lambda: problem.solve(linear_solver=linear_solver))


@pytest.mark.parametrize("linear_solver", ["auto", "amg"])
@pytest.mark.parametrize("rows", [1, 200])
def test_constraints_leave_no_cycle(rows, linear_solver):
    p = pwl.gallery.get("obstacle", 900)
    C = sparse.random(rows, len(p.vector), 0.01, random_state=0)
    keywords = {"lb": p.lb, "constraints": (C, None, 5), "linear_solver": linear_solver}
    assert not left_to_the_collector(lambda: pwl.solve_qp(p.matrix, p.vector, **keywords))
