"""The cases, their preparation for peers, and a real worker."""

import math
from contextlib import closing

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

import sparsepwl as pwl
from bench.accuracy import judge
from bench.cases import from_gallery, spd_matrices
from bench.session import Session
from bench.solvers import DENSE_LU, Solver
from bench.solvers.prepare import scaled_qp
from bench.suites import spd, systems


@pytest.mark.parametrize("name", ["obstacle", "torsion", "aquifer"])
def test_the_qp_that_peers_get_has_the_same_solution(name):
    problem = from_gallery(name, 100).build()
    qp, recover = scaled_qp(problem, 3.0)
    x = recover(pwl.solve_qp(qp.A, qp.q, lb=qp.lb, ub=qp.ub).x)
    assert judge(problem, x).residual < 1e-11


def test_only_positive_definite_files_are_taken(tmp_path):
    matrices = {"yes": [[2, 1], [1, 2]], "saddle": [[1, 2], [2, 1]], "lopsided": [[2, 1], [0, 2]]}
    for name, entries in matrices.items():
        mmwrite(tmp_path / f"{name}.mtx", sparse.coo_array(np.array(entries, float)))
    (tmp_path / "notes.txt").write_text("no matrix here")
    assert list(spd_matrices(tmp_path, math.inf)) == ["yes"]


def test_only_the_qps_take_the_large_matrices_too(tmp_path):
    for folder in "small", "large-matrices":
        (tmp_path / folder).mkdir()
        mmwrite(tmp_path / folder / f"{folder[:5]}.mtx", sparse.eye_array(2))
    session = Session(tmp_path, matrices=tmp_path / "small")
    assert {case.name[:5] for case in spd.cases(session)} == {"small", "large"}
    assert {case.name[:5] for case in systems.cases(session)} == {"small"}


def test_a_worker_outlives_a_capped_run_and_its_answers_are_judged(tmp_path):
    case = from_gallery("paper", 200)
    ignores_bounds = Solver("unconstrained", "baselines", "linear_solve")
    with closing(Session(tmp_path)) as session:
        assert session.run(case, DENSE_LU, 1e-6).status == "capped"
        run = session.run(case, DENSE_LU, 60)
        wrong = session.run(from_gallery("torsion", 100), ignores_bounds, 60)
    problem = case.build()
    assert run.solved
    assert run.objective == pytest.approx(problem.energy(pwl.gallery.paper(200).solution)[0])
    assert wrong.status == "inaccurate"
