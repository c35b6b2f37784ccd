"""The layers behave like PyTorch's own operations, or say that they do not."""

import gc
import weakref

import pytest
import torch
from torch.autograd import forward_ad
from torch.autograd.functional import jacobian
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

import sparsepwl as pwl
from sparsepwl.interop import torch as layers

pytestmark = pytest.mark.filterwarnings("ignore:Sparse", "ignore:.*torch.jit")
M, B = torch.tensor([[3.0, 1.0], [1.0, 2.0]]), torch.tensor([5.0, 4.0])
GRADIENT = M.inverse().sum(0)


def fit(b):
    return layers.nnls(M, b)


@pytest.mark.parametrize("bad", [torch.inf, torch.nan])
@pytest.mark.parametrize("layer", [layers.solve, layers.solve_qp, layers.nnls])
def test_a_gradient_that_is_not_finite_spoils_only_its_own_problem(layer, bad):
    A, b = M.to_sparse().requires_grad_(), torch.stack([B, -B], 1).requires_grad_()
    x, v = layer(A, b), torch.ones(2, 2)
    (clean,) = torch.autograd.grad(x, b, v, retain_graph=True)
    v[0, 0] = bad
    x.backward(v)
    assert b.grad[:, 0].isnan().all()
    assert_close(b.grad[:, 1], clean[:, 1])
    assert A.grad.coalesce().values().isnan().all()
    b = B.clone().requires_grad_()
    layer(M, b).backward(v[:, 0])
    assert b.grad.isnan().all()


def test_a_finite_gradient_may_overflow():
    q = -B.double().requires_grad_()
    x = layers.solve_qp(torch.tensor([[0.25, 0], [0, 4]]), q)
    (found,) = torch.autograd.grad(x, q, torch.full_like(x, 1.6e308))
    assert found.tolist() == pytest.approx([-torch.inf, -4e307])


@pytest.mark.filterwarnings("ignore:The .grad attribute")
def test_both_passes_inside_a_compiled_function():
    def step(b):
        fit(2 * b).sum().backward()

    b = B.clone().requires_grad_()
    torch.compile(step, backend="eager")(b)
    assert_close(b.grad, 2 * GRADIENT)


def test_backward_frees_the_solver_unless_the_graph_is_retained():
    b = B.clone().requires_grad_()
    x = fit(b)
    solver, loss = weakref.ref(x.grad_fn.call.solver), x.sum()
    loss.backward(retain_graph=True)
    loss.backward()
    gc.collect()
    assert solver() is None
    assert_close(b.grad, 2 * GRADIENT)
    with pytest.raises(RuntimeError, match="second time"):
        x.backward(B)


@pytest.mark.parametrize("reentrant", [False, True])
def test_checkpoints(reentrant):
    b = B.clone().requires_grad_()
    checkpoint(fit, b, use_reentrant=reentrant).sum().backward()
    assert_close(b.grad, GRADIENT)


@pytest.mark.parametrize(
    ("dtype", "entry"), [(torch.bool, 1), (torch.int8, 100), (torch.half, 60000)]
)
def test_narrow_types_are_widened_first(dtype, entry):
    Q, q = (entry * torch.eye(2)).to(dtype), -entry * B
    for given in Q, Q.to_sparse(), Q.to_sparse_csr():
        assert_close(layers.solve_qp(given, q), B)
    twice = torch.sparse_coo_tensor([[0, 0, 1, 1]] * 2, Q.diag().repeat(2), check_invariants=True)
    assert_close(layers.solve_qp(twice, q), B if dtype == torch.bool else B / 2)


@pytest.mark.parametrize("dtype", [torch.float32, torch.half])
def test_a_widened_matrix_may_be_indefinite_by_its_own_rounding(dtype):
    Q = torch.tensor([[1, 1], [1, 1 - torch.finfo(dtype).eps]], dtype=dtype)
    q = torch.tensor([-1.0, 1.0])
    assert_close(layers.solve_qp(Q, q), torch.tensor([1.0, 0.0]))
    with pytest.raises((RuntimeError, pwl.InputError), match=r"convex|semidefinite"):
        layers.solve_qp(Q.double(), q)


def test_forward_mode_is_refused():
    with forward_ad.dual_level():
        with pytest.raises(NotImplementedError, match="no forward mode"):
            layers.nnls(M, B, ub=forward_ad.make_dual(B, B))
        assert_close(layers.nnls(M.to_sparse_csr(), B), M.inverse() @ B)


@pytest.mark.parametrize(
    "transformed",
    [
        lambda: torch.vmap(fit)(M),
        lambda: torch.func.jacrev(fit)(B),
        lambda: torch.func.jacfwd(fit)(B),
        lambda: jacobian(fit, B, vectorize=True),
        lambda: torch.jit.trace(lambda b: fit(b), B),
    ],
)
def test_transforms_are_refused(transformed):
    with pytest.raises(NotImplementedError, match="these layers do not support"):
        transformed()


@pytest.mark.parametrize("layout", [torch.sparse_csr, torch.sparse_csc])
@pytest.mark.parametrize(
    ("starts", "inner"),
    [
        ([0, 1, 2], [0, 2]),
        ([0, 1, 2], [-1, 1]),
        ([0, 9, 2], [0, 1]),
        ([0, 1, 9], [0, 1]),
        ([1, 1, 2], [0, 1]),
        ([0, 2], [0, 1]),
    ],
)
def test_bad_compressed_indices(layout, starts, inner):
    A = torch.sparse_compressed_tensor(
        starts, inner, [1.0, 1.0], (2, 2), layout=layout, check_invariants=False
    )
    with pytest.raises(pwl.InputError, match="matrix is not a valid sparse tensor"):
        layers.solve(A, B)


@pytest.mark.parametrize("index", [-1, 2, 2**40])
def test_bad_coordinates(index):
    A = torch.sparse_coo_tensor([[0, 1], [index, 0]], B, (2, 2), check_invariants=False)
    b = torch.sparse_coo_tensor([[0, index]], B, (2,), check_invariants=False)
    for given in (A, B), (M, b):
        with pytest.raises(pwl.InputError, match=f"index {index} is outside"):
            layers.solve_qp(*given)
