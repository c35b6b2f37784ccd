"""Workbooks, doubtful first lines, and the habits of other programs."""

import sys

import numpy as np
import openpyxl
import pytest

from sparsepwl import InputError
from sparsepwl.io import read_matrix, read_problem, read_vector
from tests.io.samples import saved


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    return path


def test_sheets_and_their_columns(tmp_path, monkeypatch):
    table = [["Loads"], [], [None, "a, b", "c"], ["x\ny", 1.234, 2], ["z", 3, 4]]
    path = workbook(tmp_path, K=table, gap=[[1], [], [2]], sum=[[1, "=A1"], [2, "=A2"]])
    for decimal in None, ",":
        assert read_matrix(f"{path}:K", decimal=decimal).toarray().tolist() == [[1.234, 2], [3, 4]]
    assert read_vector(f"{path}:K:c").tolist() == [2, 4]
    for name, cause in ("", "K, gap, sum"), (":gap", "line 2.*missing"), (":sum", "B1.*formula"):
        with pytest.raises(InputError, match=cause):
            read_matrix(f"{path}{name}")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"sparsepwl\[xlsx\]"):
        read_matrix(path)


@pytest.mark.parametrize(
    "top", ["town,2024,2023", "2001,2002", "size,10,20,30", "town,1999", "load\nMW", "3M,6M"]
)
def test_a_doubtful_line_gets_a_warning(tmp_path, top):
    row = "x," * top[0].isalpha() + ",".join(["7"] * max(1, top.count(",") + top[0].isdigit()))
    with pytest.warns(UserWarning, match="header|heading"):
        read_matrix(saved(tmp_path, f"{top}\n{row}\n{row}\n"))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("tenor,1W,2Y\n1W,1,2\n2Y,3,4\n", ["1W", "2Y"]),
        (',"a\r\nb",c\r\n"a\nb",1,2\r\nc,3,4\r\n', ["a b", "c"]),
    ],
)
def test_unusual_labels(tmp_path, text, names):
    found = read_problem(saved(tmp_path, text))
    assert found.matrix.toarray().tolist() == [[1, 2], [3, 4]]
    assert found.names == found.row_names == names


def test_writers_are_followed(tmp_path):
    mps = "NAME\nROWS\n N c\nLAZYCONS\n G r\nCOLUMNS\n x c 1 r 2\nRHS\n B c 3 r 8\nENDATA\n"
    lp = "Minimize\n o: x + y\nLazy Constraints 2\n r: x + y >= 1\nBounds\n x <= 2\nEnd\n"
    for text, constant, lower in (
        (mps, -3, 4),
        ("* Problem:\n* Class:      LP\n* Rows: 1\n" + mps, 3, 4),
        (lp.replace("Lazy", "\\* constant term = -2.5 *\\\nLazy"), -2.5, 0),
        ("\\ Generated\xa0by MPModelProtoExporter\n" + lp, 0, -np.inf),
    ):
        found = read_problem(saved(tmp_path, text))
        assert (found.constant, found.lb[0]) == (constant, lower)


def test_piqp_names(tmp_path):
    parts = {"A": [[1, 2]], "b": [3], "G": [[1, 1]], "h": [5], "x_lb": [0, -1e30]}
    np.savez(path := tmp_path / "p.npz", P=[[4, 1], [0, 4]], c=[1, 2], **parts)
    found = read_problem(path)
    assert found.matrix.toarray().tolist() == [[4, 1], [1, 4]]
    assert (found.lb.tolist(), found.constraints[1].tolist()) == ([0, -np.inf], [-np.inf, 3])


@pytest.mark.parametrize(
    ("text", "name"), [("// a\nmax: 2x;\nc: x <= 1;\n", "lp_solve"), ("PAR1\x15\0", "Parquet")]
)
def test_other_formats_are_named(tmp_path, text, name):
    with pytest.raises(InputError, match=f"{name}.*convert"):
        read_problem(saved(tmp_path, text))


def test_an_unknown_that_only_has_a_bound(tmp_path):
    text = "NAME\nROWS\n N c\nCOLUMNS\n x1 c 1\nBOUNDS\n UP B x2 5\nENDATA\n"
    with pytest.warns(UserWarning, match="'x2' has a bound"):
        assert read_problem(saved(tmp_path, text)).ub.tolist() == [np.inf, 5]


def test_a_workbook_that_unpacks_to_too_much(tmp_path, monkeypatch):
    monkeypatch.setattr("sparsepwl.io._limits.memory", lambda: 1000)
    with pytest.raises(InputError, match="unpack to more"):
        read_matrix(workbook(tmp_path, K=[[1]]))
