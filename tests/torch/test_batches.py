"""A leading batch dimension, rows that fail, and the gradients of soft and centred terms."""

import pytest
import torch

import sparsepwl as pwl
from sparsepwl.interop import torch as layers


def random(*shape):
    generator = torch.Generator().manual_seed(sum(shape))
    return torch.randn(*shape, generator=generator, dtype=torch.float64)


@pytest.mark.parametrize("matrices", [(), (3,)])
def test_every_argument_may_have_a_batch(matrices):
    def layer(A, q, lb, centre, G, hi, l1, l2, ub, first=True):
        Q, rows = A.mT @ A + torch.eye(4), [pwl.Soft(G, None, hi, l1, l2), ([1.0] * 4, None, 9)]
        terms = {"lb": lb, "ub": ub, "l1": 0.7, "l1_center": centre, "constraints": rows}
        return layers.solve_qp(Q, q, **terms, batch_first=first)

    given = [
        random(*matrices, 5, 4),
        4 * random(3, 4),
        -random(3, 4).abs(),
        random(3, 4).flip(0) / 5,
    ]
    given += [
        random(*matrices, 2, 4),
        random(3, 2) - 1,
        random(2).abs(),
        random(2) ** 2,
        random(4) ** 2,
    ]
    own = [each[1] if len(each) == 3 else each for each in given]
    assert torch.allclose(layer(*given)[1], layer(*own, False))
    assert torch.autograd.gradcheck(
        layer, [each.requires_grad_() for each in given], fast_mode=True
    )


@pytest.mark.parametrize("matrices", [(), (4,)])
@pytest.mark.parametrize("bad", [[1], [0, 1, 2], [0, 1, 2, 3]])
def test_a_failure_gives_nan_in_its_own_row(matrices, bad):
    Q, q = torch.eye(2).repeat(*matrices, 1, 1).requires_grad_(), -torch.ones(4, 2).requires_grad_()
    upper, good = torch.ones(4, 1), [j for j in range(4) if j not in bad]
    upper[bad] = -1
    keywords = {
        "constraints": (torch.ones(1, 2), None, upper.requires_grad_()),
        "batch_first": True,
    }
    with pytest.raises(RuntimeError, match="infeasible"):
        layers.solve_qp(Q, q, **keywords)
    x = layers.solve_qp(Q, q, **keywords, on_failure="nan")
    assert x[bad].isnan().all()
    assert torch.allclose(x[good], torch.tensor(0.5))
    (x**2).sum().backward()
    assert upper.grad.flatten().tolist() == pytest.approx([float(j in good) for j in range(4)])
    assert Q.grad.isfinite().all()


def test_a_batch_of_one_keeps_its_dimension_and_sizes_must_agree():
    assert layers.nnls(torch.eye(2), torch.ones(1, 2), batch_first=True).shape == (1, 2)
    with pytest.raises(pwl.InputError, match="size of the batch"):
        layers.solve_qp(torch.eye(2).repeat(3, 1, 1), torch.ones(4, 2), batch_first=True)
