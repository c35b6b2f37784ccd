"""Differentiable PyTorch layers. Each solves its problem, and returns x as a tensor."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NoReturn, cast

import numpy as np
from scipy import sparse

try:
    import torch
    from torch import Tensor
except ImportError as error:
    raise ImportError("this needs PyTorch: pip install torch") from error

from ...core.errors import ConvergenceWarning, InputError, warn
from ...core.result import Status
from ...core.types import Vector
from ...problems.adjoint import Adjoint, Outer
from ...problems.constraints import blocks_of, is_listed
from ...problems.inputs import has_columns
from ...problems.solver import Solver
from ._batches import Place, in_batches, mapped

__all__ = ["nnls", "solve", "solve_qp"]


@torch.compiler.disable
def solve(
    T: Any, b: Any, *, batch_first: bool = False, on_failure: str = "raise", **keywords: Any
) -> Tensor:
    """Solve a piecewise linear system as `sparsepwl.solve` does, with gradients.

        weights · clip(x) + T x = b

    Parameters
    ----------
    T : Tensor, shape (n, n)
        A dense or sparse matrix on the CPU.
    b : Tensor, shape (n,) or (n, k)
        The right-hand side, or one in each column.
    batch_first : bool, default False
        Whether arguments may have a leading dimension with an entry for each problem. x has it too.
    on_failure : "raise" or "nan", default "raise"
        With "nan", a problem that is not solved gives NaN and no gradient, and the others go on.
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
    return _layer("pwl", T, b, keywords, batch_first, on_failure)


@torch.compiler.disable
def solve_qp(
    Q: Any, q: Any, *, batch_first: bool = False, on_failure: str = "raise", **keywords: Any
) -> Tensor:
    """Solve a QP as `sparsepwl.solve_qp` does, with gradients. By default x ≥ 0.

        minimize    ½ xᵀQ x + qᵀx + Σᵢ l1ᵢ |xᵢ|
        subject to  lb ≤ x ≤ ub,  l ≤ C x ≤ u

    Parameters
    ----------
    Q : Tensor, shape (n, n)
        A dense or sparse matrix on the CPU. Only (Q + Qᵀ)/2 counts, so give both triangles.
    q : Tensor, shape (n,) or (n, k)
        The linear term, or one in each column.
    batch_first : bool, default False
        Whether arguments may have a leading dimension with an entry for each problem. x has it too.
    on_failure : "raise" or "nan", default "raise"
        With "nan", a problem that is not solved gives NaN and no gradient, and the others go on.
    **keywords
        Those of `sparsepwl.solve_qp`. `lb`, `ub`, `l1`, `l1_center` and each part of
        `constraints` may be tensors.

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
    return _layer("qp", Q, q, keywords, batch_first, on_failure)


@torch.compiler.disable
def nnls(
    A: Any, b: Any, *, batch_first: bool = False, on_failure: str = "raise", **keywords: Any
) -> Tensor:
    """Solve least squares as `sparsepwl.nnls` does, with gradients. By default x ≥ 0.

        minimize    ½‖A x - b‖² + ½ ridge ‖x‖² + Σᵢ l1ᵢ |xᵢ|
        subject to  lb ≤ x ≤ ub,  l ≤ C x ≤ u

    Parameters
    ----------
    A : Tensor, shape (m, n)
        A dense or sparse matrix on the CPU.
    b : Tensor, shape (m,) or (m, k)
        The data, or one set in each column.
    batch_first : bool, default False
        Whether arguments may have a leading dimension with an entry for each problem. x has it too.
    on_failure : "raise" or "nan", default "raise"
        With "nan", a problem that is not solved gives NaN and no gradient, and the others go on.
    **keywords
        Those of `sparsepwl.nnls`. `lb`, `ub`, `ridge`, `l1`, `l1_center` and each part of
        `constraints` may be tensors.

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
    return _layer("nnls", A, b, keywords, batch_first, on_failure)


_NUMPY_FLOATS = torch.float16, torch.float32, torch.float64


def _layer(kind: str, matrix: Any, vector: Any, keywords: dict[str, Any], *modes: Any) -> Tensor:
    def layer(given: dict[str, Any]) -> Tensor:
        return _Call(kind, given.pop("matrix"), given.pop("vector"), given).apply()

    _refuse_transforms()
    unknowns = np.shape(matrix)[-1:] if modes[1] == "nan" else ()
    nan = torch.full(unknowns, np.nan, dtype=_result_type(matrix, vector))
    return in_batches(
        layer, {"matrix": matrix, "vector": vector} | keywords, modes[0], modes[1], nan
    )


class _Call:
    """One solve, with the tensors among its arguments and the arrays that stand for them."""

    def __init__(self, kind: str, matrix: Any, vector: Any, keywords: dict[str, Any]) -> None:
        self.kind = kind
        self.dtype = _result_type(matrix, vector)
        #: The rounding that the matrix came with, by which a semidefinite Q may look indefinite.
        #: The types that NumPy lacks count as float32, since theirs would excuse too much.
        came = _result_type(matrix)
        self.precision = torch.finfo(came if came in _NUMPY_FLOATS else torch.float32).eps
        #: The values of each tensor, which for a sparse one are its stored entries.
        self.tensors: dict[Place, Tensor] = {}
        self.arrays: dict[Place, Any] = {}
        given = {"matrix": matrix, "vector": vector} | keywords
        #: How long the place of a whole argument is, where that lies inside a tuple.
        self._depths = {"clip": 2, "constraints": 2 + is_listed(keywords.get("constraints"))}
        self.keywords = mapped(self._converted, given)
        self.matrix, self.vector = self.keywords.pop("matrix"), self.keywords.pop("vector")

    def apply(self) -> Tensor:
        return _Layer.apply(self, *self.tensors.values())

    def _converted(self, value: Any, place: Place) -> Any:
        if not isinstance(value, Tensor):
            return value
        values, array = _values(value, place[0])
        if place[0] in ("x0", "near_nullspace"):
            return array
        if values.requires_grad:
            if len(place) > self._depths.get(place[0], 1):
                raise InputError(f"{place[0]} is a list of tensors; join them with torch.stack")
            self.arrays[place] = array
        self.tensors[place] = values
        return array

    def solve(self) -> Tensor:
        self.solver = self._solver()
        result = self.solver._solve(self.vector, None, {})
        if result.status == Status.almost_solved:
            warn(f"{result.status}: {result.message}", ConvergenceWarning)
        elif not result.success:
            error = RuntimeError(f"the problem is not solved; {result.status}: {result.message}")
            vars(error)["statuses"] = result.statuses
            raise error
        self.x = result.x if result.x.ndim == 2 else result.x[:, None]
        column = np.ndim(self.vector) == 2 and np.shape(self.vector)[1] == 1
        x = self.x if column else result.x
        return torch.tensor(x, dtype=self.dtype)

    def _solver(self) -> Solver:
        Q = self.matrix
        if self.kind != "qp" or ("matrix",) not in self.tensors or Q.shape != Q.T.shape:
            return Solver._make(self.kind, self.matrix, self.keywords)
        solver = Solver._make("qp", Q / 2 + Q.T / 2, self.keywords)
        solver._prepared.matrix.precision = self.precision
        return solver

    def gradients(self, v: Tensor) -> Iterator[Tensor | None]:
        """A column of v that is not finite gives NaN to all that its problem depends on."""
        columns = v.double().numpy(force=True).reshape(self.x.shape)
        lost = ~np.isfinite(columns).all(axis=0)
        columns = np.where(lost, 0.0, columns)
        # What overflows must do so in the last product, and not within the solve.
        scale = 2.0**128 if np.abs(columns).max(initial=0.0) > 2.0**896 else 1.0
        d = self.solver.adjoint(columns / scale)
        for place, tensor in self.tensors.items():
            if place not in self.arrays:
                yield None
                continue
            found, array = self._derivative(d, place), self.arrays[place]
            matrix = isinstance(found, Outer)
            if (
                lost.any()
                and not matrix
                and (place == ("vector",) or array.shape[1:] == lost.shape != (1,))
            ):
                found = np.where(lost, np.nan, found)
            elif lost.any():
                yield torch.full_like(tensor, torch.nan)
                continue
            if isinstance(found, Outer):
                found = found.like(array)
            elif sparse.issparse(array):
                found = found.reshape(array.shape)[array.row, array.col]
            found = found.data if sparse.issparse(found) else found
            if found.size > tensor.numel() > 1:  # it serves all columns, or all rows
                shared = tuple(k for k, size in enumerate((*tensor.shape, 1)[:2]) if size == 1)
                found = found.sum(axis=shared if tensor.shape != (1, len(found)) else 1)
            found = found.sum() if tensor.numel() == 1 else found
            yield (scale * torch.tensor(found)).to(tensor.dtype).reshape(tensor.shape)

    def _derivative(self, d: Adjoint, place: Place) -> Any:
        """A term of the objective or of the equation acts as a change of q."""
        match place:
            case ("matrix",):
                return d._outers[0]
            case ("vector",) | ("lb",) | ("ub",) | ("l1_center",):
                return getattr(d, place[0])
            case ("clip", end):
                return (d.lb, d.ub)[end]
            case ("ridge",):
                return (d._by_q * self.x).sum(axis=1)
            case ("l1",):
                centre = np.asarray(self.keywords.get("l1_center", 0.0), float)
                centre = centre if has_columns(centre, len(self.x)) else centre.reshape(-1, 1)
                return (d._by_q * np.sign(self.x - centre)).sum(axis=1)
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
                    else cast(Vector, (d.l, d.u, d.soft_l1, d.soft_l2)[part - 1])[rows]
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
    @torch.compiler.disable
    def backward(context: Any, v: Tensor) -> tuple[Tensor | None, ...]:
        _refuse_transforms(v)
        if torch.is_grad_enabled():
            raise RuntimeError("these layers have no second derivatives; leave out create_graph")
        _ = context.saved_tensors  # Raises PyTorch's own error if the graph has been freed.
        gradients = None, *context.call.gradients(v)
        # Autograd frees only saved tensors, and their hooks would drop whatever rode on one.
        if not torch._C._autograd._get_current_graph_task_keep_graph():
            del context.call
        return gradients

    @staticmethod
    def jvp(context: Any, *_: Tensor) -> NoReturn:
        raise NotImplementedError("these layers have no forward mode; use backward()")


def _refuse_transforms(v: Tensor | None = None) -> None:
    """The solver reads plain arrays, which a transform hides and a trace would freeze."""
    if torch.jit.is_tracing():
        raise NotImplementedError("these layers do not support torch.jit.trace; use torch.compile")
    if torch._C._are_functorch_transforms_active():
        raise NotImplementedError(
            "these layers do not support vmap or the other transforms of torch.func; "
            "use batch_first=True, and differentiate with backward() or torch.autograd.grad"
        )
    if v is not None and torch._C._functorch.is_legacy_batchedtensor(v):
        raise NotImplementedError(
            "these layers do not support vmap in the backward pass; "
            "leave out vectorize and is_grads_batched"
        )


def _result_type(*data: Any) -> torch.dtype:
    kinds = [each.dtype for each in data if isinstance(each, Tensor) and each.is_floating_point()]
    return reduce(torch.promote_types, kinds or [torch.float64])


def _values(tensor: Tensor, name: str) -> tuple[Tensor, Any]:
    """Its differentiable values, and a copy as an array or as a sparse matrix in their order."""
    if tensor.device.type != "cpu":
        raise InputError(f"{name} is on {tensor.device}; move it to the CPU with .cpu()")
    if tensor.is_complex():
        raise InputError(f"{name} is complex; it needs real numbers")
    if tensor.layout == torch.strided:
        return tensor, _array(tensor)
    if tensor.layout == torch.sparse_coo:
        _check_places(name, tensor._indices(), tensor._values(), tensor.shape)
        # Repeated entries are summed, which must not round or wrap. For bool the sum is "or".
        tensor = (tensor if tensor.dtype == torch.bool else tensor.double()).coalesce()
        if tensor.ndim != 2 or tensor.dense_dim():
            return _values(tensor.to_dense(), name)
        places = tensor.indices()
    elif tensor.layout in (torch.sparse_csr, torch.sparse_csc):
        places = _compressed_places(tensor, name)
    else:
        raise InputError(f"{name} has the layout {tensor.layout}; use COO, CSR or CSC")
    values = tensor.values()
    entries = _array(values.double()), tuple(places.numpy())
    return values, sparse.coo_array(entries, shape=tuple(tensor.shape), copy=True)


def _array(tensor: Tensor) -> Any:
    """A copy in double precision. A single integer or bool stays one, since it may be an option."""
    wide = tensor.double() if tensor.ndim or tensor.is_floating_point() else tensor
    return wide.numpy(force=True).copy()


def _compressed_places(tensor: Tensor, name: str) -> Tensor:
    """The checked rows and columns of the entries of a CSR or CSC tensor."""
    if tensor.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has shape {tuple(tensor.shape)}")
    by_rows = tensor.layout == torch.sparse_csr
    starts = (tensor.crow_indices() if by_rows else tensor.ccol_indices()).long()
    inner = (tensor.col_indices() if by_rows else tensor.row_indices()).long()
    count = tensor.shape[0 if by_rows else 1] + 1
    if (
        starts.shape != (count,)
        or starts[0] != 0
        or inner.shape != (int(starts[-1]),)
        or (starts[1:] < starts[:-1]).any()
    ):
        raise InputError(
            f"{name} is not a valid sparse tensor: it needs {count} compressed indices "
            f"that rise from 0 to {inner.numel()}, the number of its other indices"
        )
    outer = torch.repeat_interleave(starts.diff())
    places = torch.stack([outer, inner] if by_rows else [inner, outer])
    _check_places(name, places, tensor.detach().values(), tensor.shape)
    return places


def _check_places(name: str, places: Tensor, values: Tensor, shape: torch.Size) -> None:
    """PyTorch builds sparse tensors unchecked, and its own kernels trust their indices."""
    fault = f"{name} is not a valid sparse tensor"
    if values.shape != (places.shape[1], *shape[len(places) :]):
        raise InputError(
            f"{fault}: it has indices for {places.shape[1]} entries, "
            f"but values of shape {tuple(values.shape)}"
        )
    for axis, (indices, size) in enumerate(zip(places, shape, strict=False)):
        if len(outside := indices[(indices < 0) | (indices >= size)]):
            raise InputError(
                f"{fault}: the index {int(outside[0])} is outside axis {axis}, of size {size}"
            )
