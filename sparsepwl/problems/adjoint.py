"""The derivatives of a solution with respect to its data."""

from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..core.errors import InputError
from ..core.problem import Problem
from ..core.squares import LeastSquares
from ..core.types import Vector
from ..reductions.task import Derivatives
from .inputs import checked_sparse


class Outer(NamedTuple):
    """The matrix left rightᵀ, which is never formed where a sparse matrix has no entries."""

    left: Vector
    right: Vector

    def like(self, given: Any) -> Any:
        """Its entries, in the shape, the format and the stored pattern of the caller's matrix."""
        if isinstance(given, LinearOperator):
            raise InputError("a LinearOperator has no entries to differentiate by")
        if not sparse.issparse(given):
            return (self.left @ self.right.T).reshape(np.shape(given))
        checked_sparse("the matrix", given)
        given = given.copy()  # without the spare room that its arrays may have
        entries = given.tocoo(copy=True)
        rows, values = entries.row, np.zeros(len(entries.data))
        for left, right in zip(self.left.T, self.right.T, strict=True):
            values += left[rows] * right[entries.col]
        result = given if given.format in ("csr", "csc") else entries
        result.data = values
        if given.format == "bsr":
            return result.tobsr(given.blocksize)
        return result.asformat(given.format)


class _Fields(NamedTuple):
    vector: Vector
    lb: Vector
    ub: Vector


class Adjoint(_Fields):
    """What `Solver.adjoint(v)` returns: the derivatives of vᵀx at the last solution x.

    It unpacks into `vector`, `lb` and `ub`. If x has many columns, `vector` has one for each, and
    the other derivatives are sums over the columns. But `lb`, `ub` and `l1_center` keep their
    columns if one of those arguments has columns, and so do `l` and `u`.

    Attributes
    ----------
    vector : ndarray, with the shape of b or q
        Those with respect to b or q.
    lb, ub : ndarray, shape (n,)
        Those with respect to each lower and upper bound, or each limit of the clip.
    matrix : ndarray or sparse matrix
        Those with respect to each stored entry of the matrix, in its shape and format. They are
        computed when first read. For a QP they are symmetric, since only (Q + Qᵀ)/2 counts.
    C : ndarray, sparse matrix or None
        The same for the constraints. Several blocks are stacked in order.
    l, u : ndarray, shape (p,), or None
        Those with respect to the limits of each row. For an equality, take `l + u`.
    l1_center : ndarray, shape (n,), or None
        Those with respect to the centre of the l1 term.
    soft_l1, soft_l2 : ndarray, shape (p,), or None
        Those with respect to the weights of each soft constraint. A hard one has zero.

    Examples
    --------
    >>> import sparsepwl as pwl
    >>> solver = pwl.Solver.pwl([[3]])
    >>> _ = solver.solve([8])
    >>> d = solver.adjoint([1])
    >>> d.vector.round(12), d.matrix.round(12)
    (array([0.25]), array([[-0.5]]))
    """

    l: Vector | None = None  # noqa: E741
    u: Vector | None = None
    l1_center: Vector | None = None
    soft_l1: Vector | None = None
    soft_l2: Vector | None = None
    #: The derivatives by the linear term, with a column for each vector.
    _by_q: Vector
    #: Those by the matrix and by C, and the caller's own matrices.
    _outers: tuple[Outer | None, Outer | None] = None, None
    _given: tuple[Any, Any] = None, None

    @cached_property
    def matrix(self) -> Any:
        return self._outers[0] and self._outers[0].like(self._given[0])

    @cached_property
    def C(self) -> Any:
        return self._outers[1] and self._outers[1].like(self._given[1])

    @classmethod
    def _of(
        cls, problem: Problem, found: Derivatives, point: tuple[Vector, ...], given: tuple[Any, Any]
    ) -> Self:
        """`point` holds x, y, the right-hand side and v, each with a column for each problem.

        A change of the matrix acts as a change of q by its product with x. A change of C also
        moves each row's limit.
        """
        (x, y, b, v), p = point, found.q
        vector, matrix = -p if problem.equation else p, Outer(p, x)
        if isinstance(problem, LeastSquares):
            images, misfits = (np.array([*map(problem.gram.forward, v.T)]).T for v in (p, x))
            vector, matrix = -images, Outer(np.hstack([misfits - b, images]), np.hstack([p, x]))
        elif problem.minimize:
            matrix = Outer(np.hstack([p, x]) / 2, np.hstack([x, p]))
        graph, constraints, rows = problem.graph, problem.constraints, None

        def each(values: Vector, stacked: bool) -> Vector:
            return values if stacked else values.sum(-1)

        self = cls(
            vector if x.shape[1] > 1 else vector[:, 0], *each(found.bounds, graph.is_stacked)
        )
        if constraints:
            self.l, self.u = each(found.limits, constraints.lower.ndim > 1)
            rows = Outer(np.hstack([y, -found.limits.sum(0)]), np.hstack([p, x]))
        if (
            constraints and constraints.weights is not None
        ):  # a weight acts as a force along its row
            moved = constraints.C @ p * (np.abs(y) >= constraints.weights[0, :, None])
            self.soft_l1 = (moved * np.sign(y)).sum(1)
            self.soft_l2 = (moved * constraints.violations(x.T).T).sum(1)
        if problem.minimize:  # to move a held unknown is to move the origin
            held = ((0.0 if graph.centre is None else graph.centre) == x.T) & np.less(
                *graph.outer_forces()
            )
            moved = np.zeros(x.shape)
            if held.any():
                moved += v + np.array([*map(problem.product, np.ascontiguousarray(p.T))]).T
                moved -= constraints.C.T @ found.limits.sum(0) if constraints else 0.0
            self.l1_center = each(moved * held.T, graph.is_stacked)
        self._by_q, self._outers, self._given = p, (matrix, rows), given
        return self
