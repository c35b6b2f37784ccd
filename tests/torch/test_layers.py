"""The PyTorch layers, against finite differences. `make test-torch` runs these."""

import doctest
import re
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck

import sparsepwl as pwl
from sparsepwl.interop import torch as layers

pytestmark = pytest.mark.filterwarnings("ignore:Sparse")
LAYOUTS = [torch.strided, torch.sparse_coo, torch.sparse_csr, torch.sparse_csc]


def leaves(*arrays):
    return [torch.tensor(np.array(each, float), requires_grad=True) for each in arrays]


def stored(matrix, layout):
    """The matrix without its corners, so that the pattern is not full."""
    mask = torch.ones_like(matrix)
    mask[0, -1] = mask[-1, 0] = 0
    return matrix if layout == torch.strided else (matrix * mask).to_sparse(layout=layout)


def data(seed, columns, m=5):
    rng = np.random.default_rng(seed)
    return (
        rng,
        0.3 * rng.standard_normal((m, 5)) + 2 * np.eye(m, 5),
        2 * rng.standard_normal((m, *columns)),
    )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("columns", [(), (1,), (3,)])
def test_solve(layout, columns):
    rng, T, b = data(0, columns)

    def layer(T, b, weights, low, high):
        return layers.solve(stored(T, layout), b, weights=weights, clip=(low, high))

    inputs = leaves(T, b, rng.random(5), -0.1, rng.uniform(0.2, 0.5, 5))
    assert layer(*inputs).shape == b.shape
    assert gradcheck(layer, inputs)


def test_the_weights_of_a_curve():
    rng, T, b = data(1, (2,))
    phi = pwl.PiecewiseLinear([-1, 0, 0, 1], [-1, 0, 1, 3])
    assert gradcheck(
        lambda T, b, w: layers.solve(T, b, weights=w, phi=phi), leaves(T, b, 1 + rng.random(5))
    )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("columns", [(), (4,)])
@pytest.mark.parametrize("kind", ["solve_qp", "nnls"])
def test_minimizers_with_every_input(kind, layout, columns):
    rng, A, b = data(2, columns, 5 if kind == "solve_qp" else 7)

    def layer(A, b, lb, ub, l1, ridge, C, upper, row, total):
        rows = [(stored(C, layout), -upper, upper), (row, total, total)]
        more = {"ridge": ridge} if kind == "nnls" else {}
        given = {"lb": lb, "ub": ub, "l1": l1, "constraints": rows}
        return getattr(layers, kind)(stored(A, layout), b, **given, **more)

    C, row = rng.standard_normal((2, 5)), rng.random(5)
    inputs = leaves(A, b, -rng.random(5), 0.7, 0.2, rng.random(5), C, [0.2, 0.3], row, 0.1)
    assert gradcheck(layer, inputs)


def test_a_sparse_leaf_gets_a_gradient_on_its_pattern():
    Q = torch.eye(3).to_sparse().requires_grad_()
    x = layers.solve_qp(Q, torch.tensor([-1.0, -2, 1]))
    x.sum().backward()
    assert x.dtype == torch.float32
    assert Q.grad.is_sparse
    assert Q.grad.to_dense().tolist() == [[-1, 0, 0], [0, -2, 0], [0, 0, 0]]


def test_a_later_change_of_an_input_does_not_reach_the_gradient():
    (q,), Q = leaves([-4.0]), torch.tensor([[2.0]], dtype=torch.float64)
    x = layers.solve_qp(Q, q)
    Q += 5
    x.sum().backward()
    assert q.grad.item() == pytest.approx(-0.5)


def test_an_unsolved_problem_and_bad_input_raise():
    with pytest.raises(RuntimeError, match=r"infeasible.*lb=None"):
        layers.solve_qp(torch.eye(2), torch.ones(2), constraints=(torch.ones(2), -1, -1))
    with pytest.raises(pwl.InputError, match="move it to the CPU"):
        layers.nnls(torch.eye(2, device="meta"), torch.ones(2))
    (t,) = leaves([-1.0, -2])
    with pytest.raises(RuntimeError, match="no second derivatives"):
        torch.autograd.functional.hessian(lambda q: layers.solve_qp(np.eye(2), q).sum(), t)
    with pytest.raises(pwl.InputError, match="list of tensors"):
        layers.solve_qp(np.eye(2), t, constraints=(np.eye(2), [t[0], t[1]], None))


def test_the_docstrings():
    failed, tried = doctest.testmod(layers)
    assert tried > 10
    assert not failed


def test_the_page(capsys):
    page = (Path(__file__).parents[2] / "docs" / "pytorch.md").read_text(encoding="utf-8")
    code, printed = re.findall(r"(?s)```\w+\n(.*?)```", page)
    exec(code, {})
    assert capsys.readouterr().out == printed


def test_an_almost_solved_problem_gives_a_warning_and_gradients():
    Q = torch.tensor(np.eye(20) + np.exp(-(np.subtract.outer(*[np.arange(20.0)] * 2) ** 2)))
    q = torch.tensor(-2 - np.sin(np.arange(20)) / 9, requires_grad=True)
    with pytest.warns(pwl.ConvergenceWarning, match="almost_solved"):
        x = layers.solve_qp(Q, q, tol=1e-30)
    x.sum().backward()
    torch.testing.assert_close(q.grad, -torch.linalg.inv(Q).sum(0))
