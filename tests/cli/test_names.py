"""The user's names in the outputs and the summary, and the bounds in force."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from sparsepwl.io import read_vector
from sparsepwl.io._write import write_arrays

PLAN = """Maximize
 profit: 3 tables + 2 chairs
Subject To
 hours: tables + chairs <= 5
 steel: 2 tables + chairs <= 6
 spare: tables - chairs <= 9
{}End
"""


def names_in(path, key):
    if path.endswith("json"):
        return json.loads(Path(path).read_text())[key]
    if path.endswith("mat"):
        return list(scipy.io.loadmat(path, simplify_cells=True)[key])
    with np.load(path) if path.endswith("npz") else h5py.File(path) as file:
        return list(file[key] if path.endswith("npz") else file[key].asstr())


@pytest.mark.parametrize("suffix", ["json", "mat", "npz", "h5"])
def test_outputs_with_several_variables_hold_the_names(run, suffix):
    Path("plan.lp").write_text(PLAN.format(""))
    assert run(f"qp plan.lp --out x.{suffix}").status == 0
    x = dict(zip(names_in(f"x.{suffix}", "names"), read_vector(f"x.{suffix}:x"), strict=True))
    assert x == pytest.approx({"tables": 1, "chairs": 4})
    assert names_in(f"x.{suffix}", "row_names") == ["hours", "steel", "spare"]
    again = run(f"qp plan.lp --x0 x.{suffix} --json")
    assert again.json["x"] == pytest.approx(x)
    assert not again.err


@pytest.mark.parametrize("suffix", ["csv", "tsv", "txt"])
def test_text_has_names_only_if_asked(run, suffix):
    Path("plan.lp").write_text(PLAN.format(""))
    run(f"qp plan.lp --out x.{suffix}")
    assert np.loadtxt(f"x.{suffix}") == pytest.approx([1, 4])
    assert "chairs  4" in run(f"qp plan.lp --out x.{suffix} --names").out
    assert Path(f"x.{suffix}").read_text().startswith("tables")
    assert read_vector(f"x.{suffix}") == pytest.approx([1, 4])


@pytest.mark.parametrize("flags", ["", "--out x.mtx", "--out x.npy"])
def test_names_need_a_text_output(run, flags):
    result = run(f"qp missing.lp --names {flags}")
    assert result.status == 2
    assert "--names" in result.err


def test_a_name_stays_text(tmp_path):
    risky = ["=1+1", "+a", "-b", "@c", "\t=d", "007", "1e5", "1/2", "TRUE", "'e"]
    plain = ['a,"b"', "x[1,2]", "e1", "größe"]
    write_arrays(tmp_path / "x.csv", {"x": np.arange(14.0)}, column=risky + plain)
    with (tmp_path / "x.csv").open(encoding="utf-8", newline="") as file:
        assert [name for name, _ in csv.reader(file)] == ["'" + name for name in risky] + plain


def test_an_infeasible_model_names_the_rows_of_its_proof(run):
    Path("plan.lp").write_text(PLAN.format(" order: tables + chairs >= 7\n"))
    result = run("qp plan.lp --lb none --json")
    assert result.json["conflict"] == ["hours", "order"]
    assert "conflict   hours, order" in run("qp plan.lp --lb none").out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "x ≥ 0"),
        ("--lb none", "none"),
        ("--lb -1 --ub 2", "-1 ≤ x ≤ 2"),
        ("--lb none --ub 2", "x ≤ 2"),
        ("--lb q.npy", "2 lower (1 of them 0) and 0 upper"),
    ],
)
def test_the_summary_states_the_bounds(run, flags, words):
    np.save("Q.npy", np.eye(2))
    np.save("q.npy", [0.0, -1])
    assert f"bounds     {words}\n" in run(f"qp Q.npy q.npy {flags}").out


def test_the_default_bound_is_blamed_with_its_flag(run):
    np.savez("p.npz", A=np.eye(2), b=[1.0, 1], Aeq=[[1.0, 1]], beq=[-1.0])
    assert "--lb none" in run("nnls p.npz").out
    assert "--lb none" in run("nnls p.npz --ub -1").err
    Path("plan.lp").write_text(PLAN.format(" debt: tables + 3 chairs <= -1\n"))
    assert "x ≥ 0, which is the default, for tables" in run("qp plan.lp").out


def test_the_message_of_an_infeasible_model_has_its_names(run):
    Path("plan.lp").write_text(PLAN.format(" debt: tables + 3 chairs <= -1\n"))
    assert "row 'debt', and in the lower bounds of 'tables' and 'chairs'" in run("qp plan.lp").out
    np.savez("p.npz", A=np.eye(2), b=[1.0, 1], Aeq=[[1.0, 1]], beq=[-1.0])
    assert "row 1, and in the lower bounds of x1 and x2" in run("nnls p.npz --json").json["message"]
