"""Differentiable PyTorch layers. Each solves its problem, and returns x as a tensor."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

try:
    import torch
    from torch import Tensor
except ImportError as error:
    raise ImportError("this needs PyTorch: pip install torch") from error

from ..core.errors import ConvergenceWarning, InputError, warn
from ..core.result import Status
from ..core.types import Vector
from ..problems.adjoint import Adjoint, Outer
from ..problems.constraints import blocks_of, is_listed
from ..problems.solver import Solver

__all__ = ["nnls", "solve", "solve_qp"]


def solve(T: Any, b: Any, **keywords: Any) -> Tensor:
    """Solve a piecewise linear system as `sparsepwl.solve` does, with gradients.

        weights · clip(x) + T x = b

    Parameters
    ----------
    T : Tensor, shape (n, n)
        A dense or sparse matrix on the CPU.
    b : Tensor, shape (n,) or (n, k)
        The right-hand side, or one in each column.
    **keywords
        Those of `sparsepwl.solve`. `weights` and both limits of `clip` may be tensors.

    Returns
    -------
    Tensor, with the shape of b
        The solution x. It backpropagates to every tensor among the arguments except `x0`.

    Raises
    ------
    RuntimeError
        If the problem is not solved. One that is `almost_solved` only gets a warning.
    InputError
        If an argument is not valid, or in the backward pass if x has no derivative.

    Examples
    --------
    >>> import torch
    >>> from sparsepwl.interop import torch as layers
    >>> b = torch.tensor([8.0], requires_grad=True)
    >>> layers.solve(torch.tensor([[3.0]]), b).sum().backward()
    >>> b.grad
    tensor([0.2500])
    """
    return _Call("pwl", T, b, keywords).apply()


def solve_qp(Q: Any, q: Any, **keywords: Any) -> Tensor:
    """Solve a QP as `sparsepwl.solve_qp` does, with gradients. By default x ≥ 0.

        minimize    ½ xᵀQ x + qᵀx + Σᵢ l1ᵢ |xᵢ|
        subject to  lb ≤ x ≤ ub,  l ≤ C x ≤ u

    Parameters
    ----------
    Q : Tensor, shape (n, n)
        A dense or sparse matrix on the CPU. Only (Q + Qᵀ)/2 counts, so give both triangles.
    q : Tensor, shape (n,) or (n, k)
        The linear term, or one in each column.
    **keywords
        Those of `sparsepwl.solve_qp`. `lb`, `ub`, `l1` and each part of `constraints` may be
        tensors.

    Returns
    -------
    Tensor, with the shape of q
        The solution x. It backpropagates to every tensor among the arguments except `x0`.

    Raises
    ------
    RuntimeError
        If the problem is not solved. One that is `almost_solved` only gets a warning.
    InputError
        If an argument is not valid, or in the backward pass if x has no derivative.

    Examples
    --------
    >>> import torch
    >>> from sparsepwl.interop import torch as layers
    >>> q = torch.tensor([-4.0, 1.0], requires_grad=True)
    >>> layers.solve_qp(2 * torch.eye(2), q).sum().backward()
    >>> q.grad + 0
    tensor([-0.5000,  0.0000])
    """
    return _Call("qp", Q, q, keywords).apply()


def nnls(A: Any, b: Any, **keywords: Any) -> Tensor:
    """Solve least squares as `sparsepwl.nnls` does, with gradients. By default x ≥ 0.

        minimize    ½‖A x - b‖² + ½ ridge ‖x‖² + Σᵢ l1ᵢ |xᵢ|
        subject to  lb ≤ x ≤ ub,  l ≤ C x ≤ u

    Parameters
    ----------
    A : Tensor, shape (m, n)
        A dense or sparse matrix on the CPU.
    b : Tensor, shape (m,) or (m, k)
        The data, or one set in each column.
    **keywords
        Those of `sparsepwl.nnls`. `lb`, `ub`, `ridge`, `l1` and each part of `constraints` may be
        tensors.

    Returns
    -------
    Tensor, shape (n,) or (n, k)
        The solution x. It backpropagates to every tensor among the arguments except `x0`.

    Raises
    ------
    RuntimeError
        If the problem is not solved. One that is `almost_solved` only gets a warning.
    InputError
        If an argument is not valid, or in the backward pass if x has no derivative.

    Examples
    --------
    >>> import torch
    >>> from sparsepwl.interop import torch as layers
    >>> layers.nnls(torch.eye(2), torch.tensor([2.0, -1.0]))
    tensor([2., 0.])
    """
    return _Call("nnls", A, b, keywords).apply()


#: Where an argument stands: its name, and its places within tuples and lists.
_Place = tuple[Any, ...]


class _Call:
    """One solve, with the tensors among its arguments and the arrays that stand for them."""

    def __init__(self, kind: str, matrix: Any, vector: Any, keywords: dict[str, Any]) -> None:
        self.kind = kind
        #: The values of each tensor, which for a sparse one are its stored entries.
        self.tensors: dict[_Place, Tensor] = {}
        self.arrays: dict[_Place, Any] = {}
        given = {"matrix": matrix, "vector": vector} | keywords
        #: How long the place of a whole argument is, where that lies inside a tuple.
        self._depths = {"clip": 2, "constraints": 2 + is_listed(keywords.get("constraints"))}
        self.keywords = {name: self._converted(value, (name,)) for name, value in given.items()}
        self.matrix, self.vector = self.keywords.pop("matrix"), self.keywords.pop("vector")

    def apply(self) -> Tensor:
        return _Layer.apply(self, *self.tensors.values())

    def _converted(self, value: Any, place: _Place) -> Any:
        if type(value) in (tuple, list):
            return type(value)(self._converted(v, (*place, k)) for k, v in enumerate(value))
        if not isinstance(value, Tensor):
            return value
        if value.device.type != "cpu":
            raise InputError(f"{place[0]} is on {value.device}; move it to the CPU with .cpu()")
        values, array = _values(value, place[0])
        if place[0] not in ("x0", "near_nullspace") and values.requires_grad:
            if len(place) > self._depths.get(place[0], 1):
                raise InputError(f"{place[0]} is a list of tensors; join them with torch.stack")
            self.arrays[place] = array
        self.tensors[place] = values if place in self.arrays else values.detach()
        return array

    def solve(self) -> Tensor:
        matrix = self.matrix
        if self.kind == "qp" and ("matrix",) in self.tensors and matrix.shape == matrix.T.shape:
            matrix = (matrix + matrix.T) / 2
        self.solver = Solver._make(self.kind, matrix, self.keywords)
        result = self.solver._solve(self.vector, None, {})
        if result.status == Status.almost_solved:
            warn(f"{result.status}: {result.message}", ConvergenceWarning)
        elif not result.success:
            raise RuntimeError(f"the problem is not solved; {result.status}: {result.message}")
        self.x = result.x if result.x.ndim == 2 else result.x[:, None]
        kinds = [t.dtype for p, t in self.tensors.items() if p[0] in ("matrix", "vector")]
        kinds = [kind for kind in kinds if kind.is_floating_point] or [torch.float64]
        column = np.ndim(self.vector) == 2 and np.shape(self.vector)[1] == 1
        x = self.x if column else result.x
        return torch.tensor(x, dtype=torch.promote_types(kinds[0], kinds[-1]))

    def gradients(self, v: Tensor) -> Iterator[Tensor | None]:
        d = self.solver.adjoint(v.detach().double().numpy())
        for place, tensor in self.tensors.items():
            if place not in self.arrays:
                yield None
                continue
            found, array = self._derivative(d, place), self.arrays[place]
            if isinstance(found, Outer):
                found = found.like(array)
            elif sparse.issparse(array):
                found = found.reshape(array.shape)[array.row, array.col]
            found = found.data if sparse.issparse(found) else found
            found = found.sum() if tensor.numel() == 1 else found
            yield torch.tensor(found, dtype=tensor.dtype).reshape(tensor.shape)

    def _derivative(self, d: Adjoint, place: _Place) -> Any:
        """A term of the objective or of the equation acts as a change of q."""
        match place:
            case ("matrix",):
                return d._outers[0]
            case ("vector",) | ("lb",) | ("ub",):
                return getattr(d, place[0])
            case ("clip", end):
                return (d.lb, d.ub)[end]
            case ("ridge",):
                return (d._by_q * self.x).sum(axis=1)
            case ("l1",):
                return (d._by_q * np.sign(self.x)).sum(axis=1)
            case ("weights",):
                return (d._by_q * self._curve()).sum(axis=1)
            case ("constraints", *path) if (outer := d._outers[1]) and d.l is not None:
                blocks = blocks_of(self.keywords["constraints"])
                block, part = path if len(path) == 2 else (0, *path)
                ends = np.cumsum([0, *(np.prod(np.shape(b[0])) // len(self.x) for b in blocks)])
                rows = slice(int(ends[block]), int(ends[block + 1]))
                return (
                    Outer(outer.left[rows], outer.right)
                    if not part
                    else np.array([d.l, d.u])[part - 1, rows]
                )
        raise InputError(f"there is no derivative with respect to {place[0]}")

    def _curve(self) -> Vector:
        """φ(x) without its weights."""
        if self.keywords.get("phi") is None:
            low, high = self.keywords.get("clip", (0.0, None))
            low, high = (None if end is None else np.reshape(end, (-1, 1)) for end in (low, high))
            return self.x if low is None and high is None else np.clip(self.x, low, high)
        b = self.vector.toarray() if sparse.issparse(self.vector) else np.asarray(self.vector)
        weights = np.reshape(self.keywords["weights"], (-1, 1))
        return (b.reshape(self.x.shape) - self.matrix @ self.x) / np.where(weights, weights, np.inf)


class _Layer(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, call: _Call, *_: Tensor) -> Tensor:
        context.call = call
        return call.solve()

    @staticmethod
    def backward(context: Any, v: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():
            raise RuntimeError("these layers have no second derivatives; leave out create_graph")
        return None, *context.call.gradients(v)


def _values(tensor: Tensor, name: str) -> tuple[Tensor, Any]:
    """Its differentiable values, and a copy as an array or as a sparse matrix in their order."""
    if tensor.layout != torch.strided and tensor.ndim != 2:
        tensor = tensor.to_dense()
    places = None
    if tensor.layout == torch.sparse_coo:
        tensor = tensor.coalesce()
        places = tensor.indices()
    elif tensor.layout in (torch.sparse_csr, torch.sparse_csc):
        by_rows = tensor.layout == torch.sparse_csr
        starts = tensor.crow_indices() if by_rows else tensor.ccol_indices()
        inner = tensor.col_indices() if by_rows else tensor.row_indices()
        outer = torch.repeat_interleave(starts.diff())
        places = torch.stack([outer, inner] if by_rows else [inner, outer])
    elif tensor.layout != torch.strided:
        raise InputError(f"{name} has the layout {tensor.layout}; use COO, CSR or CSC")
    values = tensor if places is None else tensor.values()
    plain = values.detach()
    array = (plain.float() if plain.dtype == torch.bfloat16 else plain).numpy().copy()
    if places is None:
        return values, array
    return values, sparse.coo_array((array, tuple(places.numpy())), shape=tuple(tensor.shape))
