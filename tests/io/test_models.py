"""Whole QPs in MPS, LP and QPLIB files."""

from contextlib import nullcontext

import highspy
import numpy as np
import pytest
from scipy import sparse

from sparsepwl import InputError
from sparsepwl.io import read_problem, read_vector
from tests.io.samples import LP, QPLIB, QPS, saved

INF = np.inf


def highs_model(n, seed):
    """A box QP with every kind of bound and many zero costs, and its arrays."""
    rng = np.random.default_rng(seed)
    band = rng.integers(-8, 8, n - 1) / 8
    Q = sparse.diags_array([band, rng.integers(3, 9, n) / 1.0, band], offsets=[-1, 0, 1]).tocsc()
    q = rng.integers(-1, 2, n) * 1.25
    kinds = np.array([[0, INF], [-INF, INF], [-INF, -3], [-1, 2], [2, 2], [1, INF], [0, 4]])
    lb, ub = kinds[rng.integers(7, size=n) if seed else np.full(n, 3)].T.copy()
    model, lower = highspy.Highs(), sparse.tril(Q, format="csc")
    model.setOptionValue("output_flag", False)
    model.addVars(n, lb, ub)
    model.changeColsCost(n, np.arange(n), q)
    model.changeObjectiveOffset(5)
    model.passHessian(n, lower.nnz, 1, lower.indptr[:-1], lower.indices, lower.data)
    return model, Q, q, lb, ub


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@pytest.mark.parametrize(("n", "seed"), [(12, 1), (30, 2), (9000, 0)])
def test_what_highs_writes(tmp_path, suffix, n, seed):
    model, Q, q, lb, ub = highs_model(n, seed)
    sign = -1 if seed == 2 else 1
    if sign < 0:
        model.changeObjectiveSense(highspy.ObjSense.kMaximize)
    model.addRow(-6, 20, 1, np.array([3]), np.array([-2.0]))
    lb[3], ub[3] = max(lb[3], -10), min(ub[3], 3)
    model.writeModel(path := str(tmp_path / f"p.{suffix}"))
    found = read_problem(path)
    assert not (found.matrix != sign * Q).nnz
    np.testing.assert_equal([found.vector, found.lb, found.ub], [sign * q, lb, ub])
    assert (found.constant, found.maximize, found.kind) == (sign * 5, sign < 0, "qp")

    assert found.constraints is None
    assert found.names in ([f"c{k}" for k in range(n)], [f"x{k + 1}" for k in range(n)])

    model.addRow(1, 1, 2, np.array([10, 1]), np.array([2.0, -3]))
    model.writeModel(path)
    C, lower, upper = read_problem(path).constraints
    assert (C[-1, 10], C[-1, 1], C[[-1]].nnz, lower[-1], upper[-1]) == (2, -3, 2, 1, 1)


def test_mps_ranges(tmp_path):
    text = (
        "NAME\nROWS\n N o\n E a\n E b\n L c\n G d\n G e\n L f\nCOLUMNS\n x a 1 b 2\n y a 3\n"
        "RHS\n r a 1 b 1\n r c 1 d 1\n r f inf\nRANGES\n r a 2 b -2\n r c -2 d -2\nENDATA\n"
    )
    C, *limits = read_problem(saved(tmp_path, text)).constraints
    assert C.toarray().tolist() == [[1, 3], [2, 0], *[[0, 0]] * 4]
    np.testing.assert_equal(limits, [[1, -1, -1, 1, 0, -INF], [3, 1, 1, 3, INF, INF]])
    with pytest.raises(InputError, match="'y' has a second entry in row 'a'"):
        read_problem(saved(tmp_path, text.replace("y a 3", "y a 3 a 4")))


def test_a_negative_upper_bound_in_mps_removes_a_lower_one_that_is_not_given(tmp_path):
    text = (
        "NAME\nROWS\n N o\nCOLUMNS\n v o 1\n w o 1\n x o 1\n y o 1\n z o 1\nBOUNDS\n"
        " UP b v -1\n LO b w -5\n UP b w -2\n UP b x -3\n LO b x -4\n UP b y 0\n UP b z 1\nENDATA\n"
    )
    found = read_problem(saved(tmp_path, text))
    np.testing.assert_equal([found.lb, found.ub], [[-INF, -5, -4, 0, 0], [-1, -2, -3, 0, 1]])


def test_lp_rows_with_constants_and_repeated_unknowns(tmp_path):
    text = "min\no: x\nst\n-1 <= x + 2 y + x + 1 <= 4\nc: x - y + 2 Constant = 5\nConstant = 1\nend"
    C, *limits = read_problem(saved(tmp_path, text)).constraints
    np.testing.assert_equal(
        [*C.T.toarray(), *limits], [[2, 1, 0], [2, -1, 0], [-2, 3, 0], [3, 3, 0]]
    )


def test_qplib_with_linear_constraints(tmp_path):
    text = "p/LCL/maximize/2/3/1/0/0/3/1 1 4/1 2 5/3 2 6/1e9/-1e9/1/3 -2/7/1/2 1e9/0/0/8/0/0/"
    found = read_problem(saved(tmp_path, text.replace("/", "\n")))
    C, *limits = found.constraints
    assert C.toarray().tolist() == [[4, 5], [0, 0], [0, 6]]
    np.testing.assert_equal([*limits, found.ub], [[-INF, -INF, -2], [7, INF, 7], [8, 8]])


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_integers_are_refused(tmp_path, suffix):
    model = highs_model(5, 0)[0]
    model.changeColIntegrality(2, highspy.HighsVarType.kInteger)
    model.writeModel(path := str(tmp_path / f"p.{suffix}"))
    with pytest.raises(InputError, match="integer variables"):
        read_problem(path)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {" N cost": " N cost\n N other", "ENDATA": "QSECTION other\n x x 9\nENDATA"},
            "QSECTION|kind N",
        ),
        ({" N cost": " N cost\n N other"}, "kind N are left out: 'other'"),
        ({" MI b y": " MI b y\n UP c x 9"}, "only the first set of BOUNDS"),
        ({" UP b x": " UP b x 9\n UP b x"}, "a bound more than once"),
        ({" rhs cost": " rhs cost 1\n rhs cost"}, "'cost' only the last"),
        ({"BOUNDS": "RANGES\n r cost 1\nBOUNDS"}, "range of the objective"),
        ({" x y 1": " * a remark\n x y 1"}, "line 14: .* taken for a comment"),
        ({"ENDATA": "ENDATA\n* fine\nQUADOBJ\n x x 2\nENDATA"}, "line 18: .*'QUADOBJ' and all"),
        ({"BOUNDS": " second cost 9\nBOUNDS"}, "only the first set of RHS"),
        ({" y cost 1\n": ""}, "'y' is not in COLUMNS"),
    ],
)
def test_mps_warnings(tmp_path, changes, cause):
    text = QPS
    for old, new in changes.items():
        text = text.replace(old, new)
    with pytest.warns(UserWarning, match=cause):
        found = read_problem(saved(tmp_path, text))
    assert (found.matrix.toarray().tolist(), found.constant) == ([[4, 1], [1, 2]], 7)
    assert (found.ub[0], found.names) == (0.5, ["x", "y"])


def test_stars_and_dollars_in_mps(tmp_path):
    text = (
        "OBJSENSE\n MAX\nNAME p\nROWS\n N *OBJ* $ the cost\n L $c\nCOLUMNS\n *x *OBJ* 1 $c 2\n"
        "* z $c 1\n y $c 3 $c2 is gone\n z $ empty\nRHS\n *RHS* $c 4\n"
        "BOUNDS\n UP *B* y 5 $ 6\nENDATA\n"
    )
    found = read_problem(saved(tmp_path, text))
    C, _, upper = found.constraints
    assert (found.names, found.row_names) == (["*x", "y", "z"], ["$c"])
    assert (C.toarray().tolist(), upper[0], found.ub[1]) == ([[2, 3, 0]], 4, 5)
    assert found.vector.tolist() == [-1, 0, 0]


@pytest.mark.parametrize("name", ["x[-1]", "to[Reno,San-Diego]", "t[12:00]", "x[1].y[+2]z", "end"])
def test_lp_names(tmp_path, name):
    text = f"min\no: a + [ {name}^2]/2\nst\n{name} - a >= 3\nc[1:2]: a + 2 {name} <= 9\nend\n"
    found = read_problem(saved(tmp_path, text))
    assert (found.names, found.row_names) == (["a", name], ["row 1", "c[1:2]"])
    assert (found.constraints[0].toarray().tolist(), found.matrix[1, 1]) == ([[-1, 1], [1, 2]], 1)


@pytest.mark.parametrize("text", [LP, QPLIB], ids=["lp", "qplib"])
def test_text_after_the_end_gets_a_warning(tmp_path, text):
    with pytest.warns(UserWarning, match="has ended, so 'x >= 1'"):
        read_problem(saved(tmp_path, text + "\nx >= 1\n"))


def test_qplib_names(tmp_path):
    text = "p/LCL/minimize/2/1/1/0/0/2/1 1 4/1 2 5/1e9/0/0/7/0/0/0/8/0/0/1/1 3/0/0/0/0/1/2 b/1/1 r/"
    found = read_problem(saved(tmp_path, text.replace("/", "\n")))
    assert (found.names, found.row_names) == (["1", "b"], ["r"])
    with pytest.warns(UserWarning, match="3 is not one of 1 to 2, so the rest"):
        assert (
            read_problem(saved(tmp_path, text.replace("2 b", "3 b").replace("/", "\n"))).ub[1] == 8
        )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("form", ["lp", "comment", "objsense"])
def test_what_pulp_writes(tmp_path, form):
    pulp, path = pytest.importorskip("pulp"), str(tmp_path / "p")
    model = pulp.LpProblem("p", pulp.LpMaximize)
    variable = getattr(model, "add_variable", pulp.LpVariable)
    a, b = variable("a", None, 3), variable("b", -1, 5)
    model += a + 2 * b
    model += a + 3 * b <= 4, "wood"
    if form == "lp":
        model.writeLP(path)
    else:
        model.writeMPS(path, with_objsense=form == "objsense")
    with pytest.warns(UserWarning, match="SENSE") if form == "comment" else nullcontext():
        found = read_problem(path)
    assert (found.maximize, found.names, found.row_names) == (True, ["a", "b"], ["wood"])
    np.testing.assert_equal([found.vector, found.lb, found.ub], [[-1, -2], [-INF, -1], [3, 5]])


@pytest.mark.parametrize(
    ("heading", "cost", "vector"),
    [
        ("*SENSE:Maximize", "2.000000000000e+00", -2),
        ("*SENSE:Maximize", "5.000000000000e-01", -0.5),
        ("*SENSE:Maximize", "-2.000000000000e0", -2),
        ("*SENSE:Maximize", "-5.000000000000e-1", -0.5),
        ("*SENSE:Maximize\nOBJSENSE\n MAX", "2.000000000000e0", -2),
        ("*SENSE:Minimize", "2.000000000000e0", 2),
    ],
)
def test_only_pulp_4_negates_the_costs_under_its_comment(tmp_path, heading, cost, vector):
    path = tmp_path / "p.mps"
    path.write_text(f"{heading}\nNAME p\nROWS\n N OBJ\nCOLUMNS\n a OBJ {cost}\nENDATA\n")
    doubt = heading.endswith("Maximize")
    with pytest.warns(UserWarning, match="SENSE") if doubt else nullcontext():
        found = read_problem(path)
    assert (found.maximize, found.vector.tolist()) == ("Max" in heading, [vector])


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("labels", [False, True])
def test_what_pyomo_writes(tmp_path, suffix, labels):
    pyomo, path = pytest.importorskip("pyomo.environ"), str(tmp_path / f"p.{suffix}")
    model = pyomo.ConcreteModel()
    model.a, model.b = pyomo.Var(bounds=(0, 5)), pyomo.Var(bounds=(1, 1))
    model.cost = pyomo.Objective(expr=7 - 3 * model.a - 2 * model.b)
    model.wood = pyomo.Constraint(expr=model.a + model.b <= 4)
    model.write(path, io_options={"symbolic_solver_labels": labels})
    doubt = suffix == "lp" and not labels
    with pytest.warns(UserWarning, match="Pyomo's constant") if doubt else nullcontext():
        found = read_problem(path)
    assert (found.vector.tolist(), found.constant, len(found.names)) == ([-3, -2], 7, 2)
    assert not labels or (found.names, found.row_names[0]) == (["a", "b"], "c_u_wood_")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (QPS.replace(" y y 2", " y x 1\n y y 2"), "QUADOBJ.*QMATRIX"),
        (QPS.replace(" N cost", " N cost\n L c").replace("QUADOBJ", "QSECTION c"), "quadratic"),
        (LP.replace("-2 x", "[ x^2 ]"), "line 6: .*quadratic constraints"),
        (QPLIB.replace("QCB", "QCQ"), "quadratic constraints"),
        (LP.replace("Subject To", "User Cuts"), "no section 'User Cuts'"),
        (LP.replace("+ y +", "y +"), "line 3: 'y .* does not belong in the objective"),
        (LP.replace("+ y +", "+ y^2 +"), "does not belong in the objective"),
        (LP.replace("4 x ^ 2", "4 x ^ 3"), "quadratic terms"),
        (LP.replace("4 x +", "4,5 x +"), "does not belong"),
        (LP.replace("y free", "y"), "line 8: 'y' does not belong in the bounds"),
        (LP.replace("End", ""), "truncated"),
        ("min\no: x\nst\nx + y >= 2 z\n- x + y <= 3\nend", "line 4: 'z' .* on the left"),
        (LP.replace("-2 x", "1e999 - 2 x"), "line 6: a constant .* is infinite"),
        ("min : x\nst\nx >= 2\nend", "line 1: .* does not belong"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_problem(saved(tmp_path, text))


def test_lp_as_other_programs_spell_it(tmp_path):
    text = (
        "\\* from a modelling tool *\\\nMAX\nobj:\n+4 v(a) - 0.5v(b) -.5 v(b)\n"
        "- [ 2 v(a)^2 + v(a) * v(b) ] - [ 2 v(b) * v(b) ] / 2\ns.t.\n"
        "bounds\n0.5 >= v(a)\n-Infinity <= v(b) <= +1e30\ngeneral\nend\n"
    )
    found = read_problem(saved(tmp_path, text))
    assert found.matrix.toarray().tolist() == [[4, 1], [1, 2]]
    np.testing.assert_equal([found.vector, found.lb, found.ub], [[-4, 1], [0, -INF], [0.5, INF]])


@pytest.mark.parametrize(
    ("one", "fixed"), [("Constant", "bounds\nConstant = 1"), ("ONE_VAR_CONSTANT", "st\nc: {} = 1")]
)
def test_lp_with_numbered_names_and_a_constant_as_an_unknown(tmp_path, one, fixed):
    text = f"min\no: 5 {one} + 3 x[10,0] + 2 x[2,1] + [ x[2,0]^2 ] / 2\n{fixed.format(one)}\nend\n"
    found = read_problem(saved(tmp_path, text))
    assert (found.vector.tolist(), found.matrix[0, 0], found.constant) == ([0, 2, 3], 1, 5)
    assert read_vector(saved(tmp_path, text.replace("= 1", "= 2"))).tolist() == [0, 2, 3, 5]


@pytest.mark.parametrize(
    ("remark", "entry"),
    [
        ("# nonzeros in upper triangle of H: row,column,value", 2),
        ("GALAHAD", 2),
        ("# number of quadratic terms in objective", 1),
        ("QPLIB", 1),
    ],
)
def test_the_remarks_of_a_qplib_file_tell_its_convention(tmp_path, remark, entry):
    text = QPLIB.replace("minimize", "Minimize")
    with pytest.warns(UserWarning, match="write QPLIB or GALAHAD"):
        assert read_problem(saved(tmp_path, text)).matrix[0, 1] == 1
    text = text.replace("\n3\n1 1 4\n", f"\n3 {remark}\n1 1 4   3 lines of entries\n")
    assert read_problem(saved(tmp_path, text)).matrix.toarray().tolist() == [[4, entry], [entry, 2]]
