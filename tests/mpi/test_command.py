"""The command line under mpiexec."""

import json
import re

import numpy as np
import pytest
from scipy.io import mmwrite

import sparsepwl as pwl
from tests import reference
from tests.docs.manual import assert_prints, blocks, shell
from tests.mpi.launch import LOCAL, mpiexec

A, LOAD = reference.laplacian(7, 7), np.sin(np.arange(49))
SAVE = """
import os, sys
from petsc4py import PETSc
from tests.mpi import spread
from tests.mpi.test_command import A, LOAD
mat, vec = spread.mat(A), spread.vec(LOAD)
for name, things in {"A": [mat], "b": [vec], "both": [mat, vec]}.items():
    viewer = PETSc.Viewer().createBinary(os.path.join(sys.argv[1], name + ".petsc"), "w")
    for thing in things:
        thing.view(viewer)
    viewer.destroy()
"""


def command(ranks, *arguments):
    return mpiexec(ranks, "-m", "sparsepwl", *arguments, "--distributed", timeout=60)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The binary files are written by PETSc itself."""
    folder = tmp_path_factory.mktemp("distributed")
    assert mpiexec(2, "-c", SAVE, folder, timeout=60).returncode == 0
    mmwrite(folder / "A.mtx", A)
    np.save(folder / "b.npy", LOAD)
    np.save(folder / "nan.npy", np.append(LOAD[1:], np.nan))
    np.savez(folder / "tiny.npz", Q=[[4, 1], [1, 2]], q=[-4, 1])
    np.savez(folder / "rows.npz", H=np.eye(2), f=[-4, 1], Aeq=[[1, 1]], beq=1)
    whole = (folder / "A.petsc").read_bytes()
    (folder / "cut.petsc").write_bytes(whole[:-9])
    last = 4 * (4 + 49 + A.nnz)
    (folder / "wild.petsc").write_bytes(whole[: last - 4] + (49).to_bytes(4) + whole[last:])
    return folder


@pytest.mark.parametrize(
    ("ranks", "names"),
    [(1, "A.petsc b.petsc"), (2, "A.mtx b.petsc"), (3, "A.mtx b.npy"), (3, "both.petsc")],
)
def test_qp(files, tmp_path, ranks, names):
    paths = [files / name for name in names.split()]
    job = command(ranks, "qp", *paths, "--lb", "-1e-1", "--json", "--out", tmp_path / "x.npy")
    assert job.returncode == 0, job.stderr
    serial = pwl.solve_qp(A, LOAD, lb=-0.1)
    assert json.loads(job.stdout)["fun"] == pytest.approx(serial.fun)
    assert np.allclose(np.load(tmp_path / "x.npy"), serial.x, rtol=0, atol=1e-10)


def test_solve_prints_once_and_writes_a_petsc_file(files, tmp_path):
    job = command(3, "solve", files / "both.petsc", "--verbose", "--out", tmp_path / "x.petsc")
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("solved") == job.stdout.count("step   1 ") == 1
    assert (tmp_path / "x.petsc").read_bytes()[:8] == (files / "b.petsc").read_bytes()[:8]
    x = np.fromfile(tmp_path / "x.petsc", ">f8", offset=8)
    assert np.allclose(x, pwl.solve(A, LOAD).x, rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", ["qp", "solve"])
def test_a_planted_solution(files, kind):
    assert json.loads(command(2, kind, files / "A.petsc", "--json").stdout)["error"] < 1e-10


def test_more_ranks_than_rows(files):
    report = json.loads(command(3, "qp", files / "tiny.npz", "--json").stdout)
    assert report["fun"] == pytest.approx(-2)


def test_an_unsolved_run_exits_with_1(files):
    job = command(2, "qp", files / "both.petsc", "--max-iter", "0")
    assert (job.returncode, job.stdout.count("iteration_limit")) == (1, 1)


@pytest.mark.parametrize("words", ["qp --l1 0.5 --lb none", "solve --phi curve.npy"])
def test_l1_and_phi(files, tmp_path, words):
    points = np.array([[-1, 0, 0, 1], [-1, 0, 0.5, 2]])
    np.save(files / "curve.npy", points.T)
    name, *flags = (files / word if "npy" in word else word for word in words.split())
    job = command(2, name, files / "both.petsc", *flags, "--out", tmp_path / "x.npy")
    assert job.returncode == 0, job.stderr
    if name == "qp":
        serial = pwl.solve_qp(A, LOAD, l1=0.5, lb=None)
    else:
        serial = pwl.solve(A, LOAD, phi=pwl.PiecewiseLinear(*points))
    assert np.allclose(np.load(tmp_path / "x.npy"), serial.x, rtol=0, atol=1e-10)
    planted = command(2, name, files / "A.petsc", *flags, "--json")
    assert json.loads(planted.stdout)["error"] < 1e-10


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent.mtx", "absent.mtx"),
        ("cut.petsc", "truncated"),
        ("wild.petsc", "out of range"),
        ("A.petsc nan.npy", "is NaN"),
        ("A.mtx --l1 -1", "l1 must not be negative"),
        ("rows.npz", "linear constraints"),
        ("A.mtx --frobnicate", "unrecognized"),
        ("A.mtx b.npy --out b.npy", "not written over"),
    ],
)
def test_bad_input_is_reported_once(files, words, cause):
    job = command(3, "qp", *(files / word if "." in word else word for word in words.split()))
    assert (job.returncode, job.stdout) == (2, "")
    assert job.stderr.count("sparsepwl: ") == 1
    assert cause in job.stderr


def test_the_manuals_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, code, shown in blocks("docs/distributed.md"):
        if language == "python":
            script = code
        else:
            for name in re.findall(r"\w+\.py\b", code):
                (tmp_path / name).write_text(script)
            assert_prints(shown, shell(code, **LOCAL))
