"""What a program may do around a solve: share a Solver, hand in odd data, and use HiGHS itself."""

import ctypes
import pickle
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import sparsepwl as pwl
from sparsepwl.linear import pool
from sparsepwl.linear.protocol import Work
from sparsepwl.methods.simplex.serial import linprog

EYE, ONES = np.eye(3), np.ones(3)
CALLS = {
    "solve": lambda solver: solver.solve(-ONES),
    "update": lambda solver: solver.update(2 * EYE),
    "adjoint": lambda solver: solver.adjoint(ONES),
}


@pytest.mark.parametrize("call", [*CALLS.values(), pickle.dumps])
def test_a_second_thread_waits(call):
    solver, begun, later = pwl.Solver.qp(EYE), threading.Event(), []

    def second():
        begun.set()
        call(solver)

    def callback(_):
        later.append(threads.submit(second))
        begun.wait()
        with pytest.raises(TimeoutError):
            later[0].result(0.05)

    with ThreadPoolExecutor(1) as threads:
        assert solver.solve([-1, 2, -3], callback=callback).x == pytest.approx([1, 0, 3])
        later[0].result()


@pytest.mark.parametrize("call", CALLS.values())
def test_a_call_from_the_callback_is_refused(call):
    solver = pwl.Solver.qp(EYE)
    with pytest.raises(pwl.InputError, match="own callback"):
        solver.solve(-ONES, callback=lambda _: call(solver))
    assert solver.solve(-2 * ONES).x == pytest.approx(2 * ONES)


def test_a_solver_takes_what_only_converts_to_an_array():
    class OnDisk:
        def __init__(self, array):
            self.array, self.handle = array, threading.Lock()

        def __array__(self, dtype=None, copy=None):
            return self.array

    solver = pwl.Solver.qp(OnDisk(EYE), constraints=[(OnDisk(EYE), None, 0.5)])
    assert solver.solve(memoryview(-ONES)).x == pytest.approx(ONES / 2)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array, sparse.coo_array])
@pytest.mark.parametrize(
    "call",
    [
        lambda v: pwl.solve_qp(EYE, v),
        lambda v: pwl.solve_qp(EYE, ONES, ub=v),
        lambda v: pwl.solve_qp(EYE, ONES, near_nullspace=v),
        lambda v: pwl.Solver.qp(EYE, near_nullspace=ONES).solve(ONES, near_nullspace=v),
    ],
)
def test_every_sparse_argument_is_checked(form, call):
    column = form(ONES[:, None])
    (column.row if column.format == "coo" else column.indices)[1] = 10**9
    with pytest.raises(pwl.InputError, match="not a valid sparse"):
        call(column)


def test_lists_of_unequal_length_are_refused():
    Q = sparse.lil_array(EYE)
    Q.data[2] += [1.0] * 5
    with pytest.raises(pwl.InputError, match="not a valid sparse"):
        pwl.solve_qp(Q, ONES)


def test_the_estimator_checks_samples_and_labels():
    pytest.importorskip("sklearn")
    pd = pytest.importorskip("pandas")
    from sparsepwl.interop.sklearn import ConstrainedRegression

    X, broken = pd.DataFrame(EYE, [*"pqr"], [*"abc"]), sparse.csc_array(EYE)
    broken.indices[0] = -(10**9)
    with pytest.raises(pwl.InputError, match="not a valid sparse"):
        ConstrainedRegression().fit(EYE, ONES).predict(broken)
    with pytest.warns(UserWarning, match="columns and ub are in another order"):
        ConstrainedRegression(ub=pd.Series(ONES, [*"bac"])).fit(X, ONES)
    with pytest.warns(UserWarning, match="rows and sample_weight are in another order"):
        ConstrainedRegression().fit(X, ONES, pd.Series(ONES, [*"qpr"]))


def test_a_solver_compares_labels_in_every_call():
    pd = pytest.importorskip("pandas")
    Q, turned = pd.DataFrame(EYE, [*"abc"], [*"abc"]), pd.Series(ONES, [*"bac"])
    solver = pwl.Solver.qp(Q, constraints=[(ONES, None, 9), (Q, None, 5)])
    solver.solve(-ONES, limits=(None, pd.Series(4.0, [*"sabc"])))
    for call in (
        lambda: solver.solve(-ONES, limits=(None, pd.Series(4.0, [*"sbac"]))),
        lambda: solver.solve(-ONES, x0=turned),
        lambda: solver.adjoint(turned),
        lambda: solver.update(Q.iloc[::-1, ::-1]),
        lambda: pwl.solve(Q, ONES, clip=(0, turned)),
    ):
        with pytest.warns(UserWarning, match="in another order"):
            call()


def test_no_thread_works_without_room_for_its_buffers(monkeypatch):
    monkeypatch.setattr(pool, "mappable_memory", lambda: 30 << 20)
    before = threading.active_count()
    with (threads := pool.ThreadPool(Work(threads=2))):
        assert threads.map(lambda *_: threading.active_count(), [(0, 1), (1, 2)]) == [before] * 2


def test_highs_runs_without_workers_and_leaves_no_scheduler(monkeypatch):
    core = pytest.importorskip("scipy.optimize._highspy._core")

    def can_have_workers(*_):
        highs = core._Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        return highs.run() != core.HighsStatus.kError

    def in_a_new_thread():
        assert linprog([1.0], bounds=(2, 3)).x == [2]
        monkeypatch.setattr("scipy.optimize.linprog", can_have_workers)
        return linprog(), can_have_workers()

    with ThreadPoolExecutor(1) as threads:
        assert threads.submit(in_a_new_thread).result() == (False, True)


def test_an_unbuilt_checkout_says_what_to_do(tmp_path):
    (tmp_path / "sparsepwl/kernels").mkdir(parents=True)
    for name in "__init__.py", "_built.py", "kernels/phi.pyi":
        shutil.copy(Path(pwl.__file__).parent / name, tmp_path / "sparsepwl" / name)
    command = [sys.executable, "-c", "import sparsepwl"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in run.stderr


@pytest.mark.filterwarnings("ignore::sparsepwl.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", "interior"])
@pytest.mark.parametrize("linear_solver", ["auto", "superlu", "amg", "krylov"])
def test_a_time_limit_that_passes_during_planning_gives_a_result(method, linear_solver):
    T = sparse.diags_array([-1.5, 2.0, -0.5], offsets=[-1, 0, 1], shape=(160, 160))
    M = sparse.csr_array(sparse.kronsum(T, T))
    solver = pwl.Solver.lcp(M, method=method, linear_solver=linear_solver, time_limit=1e-9)
    for _ in range(2):
        assert solver.solve(np.sin(np.arange(160**2))).status == "time_limit"
        solver.update(2 * M)


@pytest.mark.skipif(sys.platform == "win32", reason="it flushes the C library's streams")
def test_cholmod_is_silent_about_a_singular_matrix(capfd):
    pytest.importorskip("sksparse.cholmod")
    D = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(199, 200))
    q = np.sin(np.arange(200))
    assert pwl.solve_qp(D.T @ D, q, lb=-1, ub=1, linear_solver="cholmod").success
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr() == ("", "")
