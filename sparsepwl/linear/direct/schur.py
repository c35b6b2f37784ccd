"""Block elimination for [[Q, Cᵀ], [-C, D]], where C is dense or has few rows."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ...core.matrix import to_dense
from ...core.saddle import Saddle
from ...core.types import Indices, Mask, Vector
from ...kernels.matrix import same
from ..iterative.krylov import Krylov
from ..multigrid.backend import Multigrid
from ..projected import DEPENDENT, Projected
from ..protocol import Backend, Breakdown, Forwarding, SlowConvergence
from .dense import Dense
from .factorizing import NOT_DEFINITE, Direct, Solve
from .fill import Cost, Fill, require_memory

#: How far an iteration on Q goes. Refinement does the rest.
_LOOSE = 1e-3
#: The most rows for a projected iteration, which keeps a vector for each, whether it holds or not.
_FEW = 20


def responses(C: Vector, solve: Callable[[Vector], Vector], weight: Vector | None) -> Vector:
    """The solve of each row of C.

    A loose solve would drown what tells nearly parallel rows apart. So with a `weight` for each
    unknown, it is given rows that are orthogonal in that measure.
    """
    if weight is None or len(C) < 2:
        return np.array([solve(row) for row in C]).reshape(C.shape)
    gram = (C * weight**2) @ C.T
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    directions = np.linalg.eigh(gram / lengths / lengths[:, None])[1]
    return (lengths[:, None] * directions) @ responses((directions.T / lengths) @ C, solve, None)


class Schur(Forwarding):
    """Eliminates x by a back end for Q, so that C enters neither its factor nor its hierarchy.

    That takes a solve for each row. With multigrid or an operator, one projected iteration serves
    them all.
    """

    least_shift = 1e-12
    matrix: Saddle

    def __init__(self, matrix: Saddle, inner: Backend) -> None:
        self.matrix, self.current = matrix, inner
        self._system: tuple[Vector, Mask] | None = None
        self._projected: Projected | None = None
        self._projects = False

    def projected(self, inner: Krylov) -> Projected:
        """The iteration on this back end, with the responses that it has so far."""
        if not (self._projected and self._projected.inner is inner):
            require_memory(Cost(0.0, 16.0 * inner.matrix.n * self.matrix.constraints), "dense")
            C = np.ascontiguousarray(to_dense(self.matrix.C))
            self._projected = Projected(inner, C, self.matrix.Q.diagonal)
        return self._projected

    @property
    def strict(self) -> Backend:
        return self.current

    def update(self, matrix: Saddle) -> None:
        self.matrix, self._system, self._projected = matrix, None, None
        if self.current.matrix is not matrix.Q:
            self.current.update(matrix.Q)

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        n = self.matrix.Q.n
        shift = np.zeros(self.matrix.n) if shift is None else shift
        free = np.ones(self.matrix.n, dtype=bool) if free is None else free
        self.current.prepare(shift[:n], free[:n])
        inner = getattr(self.current, "current", None)
        self._projects = False
        suits = isinstance(inner, Multigrid) or self.matrix.matrix_free
        if (
            suits
            and isinstance(inner, Krylov)
            and inner.definite
            and self.matrix.constraints <= _FEW
        ):
            with inner.pool:
                self.projected(inner).prepare(shift[:n], free[:n])
            self.projected(inner).hold(free[n:], shift[n:])
            self._system, self._projects, self._asked = None, True, (shift, free)
        else:
            self._eliminate(shift, free)

    def _eliminate(self, shift: Vector, free: Mask) -> None:
        C, n = self.matrix.C, self.matrix.Q.n
        if self._system and same(shift, self._system[0]) and same(free, self._system[1]):
            return
        self._system, self._rows = None, np.flatnonzero(free[n:])
        require_memory(Cost(0.0, 24.0 * n * len(self._rows)), "dense")
        self._C = to_dense(C[self._rows])
        self._scale = np.sqrt(np.abs(self.matrix.Q.diagonal) + shift[:n])
        self._free = free[:n]
        weight = None if self.current.exact else self._free / self._scale
        self._W = responses(self._C, self._solve_inner, weight)
        complement = self._C @ self._W.T + np.diag(shift[n:][self._rows])
        if not self.current.exact:  # refinement raises the shift only for a factorization
            complement += np.diag(DEPENDENT * np.abs(complement.diagonal()))
        self._factor = lapack.dgetrf(complement)[:2] if len(self._rows) else None
        self._system = shift, free

    def _solve_projected(self, projected: Projected, rhs: Vector, tolerance: Vector) -> Vector:
        """Multigrid gains a few digits at a time. Plain CG would lose its pace at each restart."""
        n, (shift, free) = self.matrix.Q.n, self._asked
        if self.matrix.matrix_free:
            weight, goal = free[:n] / tolerance[:n], 1.0
        else:
            weight, goal = free[:n] / np.sqrt(np.abs(self.matrix.Q.diagonal) + shift[:n]), 0.0
        with projected.inner.pool:
            return np.append(*projected.correction(rhs[:n], rhs[n:], weight, goal))

    def _solve_inner(self, rhs: Vector) -> Vector:
        size = np.abs(rhs / self._scale).max(initial=0.0, where=self._free)
        return self.current.solve(rhs, (_LOOSE * size or 1.0) * self._scale)

    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        n, result = self.matrix.Q.n, np.zeros(len(rhs))
        if self._projects and self._projected:
            try:
                return self._solve_projected(self._projected, rhs, tolerance)
            except SlowConvergence:  # the back end of Q can tell whether it is to blame
                self._projects = False
                self._eliminate(*self._asked)
        x = result[:n] = self._solve_inner(rhs[:n])
        if self._factor:
            y = result[n + self._rows] = lapack.dgetrs(
                *self._factor, rhs[n + self._rows] + self._C @ x
            )[0]
            result[:n] -= y @ self._W
        return result


class Condensed(Direct):
    """Eliminates y, and factors the dense Q + Cᵀ D⁻¹ C. It suits more rows than unknowns."""

    name = "dense"
    least_shift = 1e-9
    matrix: Saddle
    price = staticmethod(Dense.price)

    def cost(self) -> Cost:
        return self.price(
            Fill(self.matrix.Q.n * self.matrix.n / 2, self.matrix.Q.n**2 * self.matrix.n)
        )

    def _factorize(self, shift: Vector | None, free: Mask | None) -> tuple[Solve, Indices | None]:
        Q, C, n = self.matrix.Q, self.matrix.C, self.matrix.Q.n
        assert shift is not None
        unknowns = np.arange(self.matrix.n) if free is None else np.flatnonzero(free)
        xs, ys = np.split(unknowns, [unknowns.searchsorted(n)])
        H, C = to_dense(Q.array[xs][:, xs]), to_dense(C[ys - n][:, xs])
        root = shift[ys] ** -0.5
        C = root[:, None] * C
        factor, info = lapack.dpotrf(H + C.T @ C + np.diag(shift[xs]))
        if info:
            raise Breakdown(NOT_DEFINITE)

        def solve(rhs: Vector) -> Vector:
            x, y = rhs[: len(xs)], root * rhs[len(xs) :]
            x = lapack.dpotrs(factor, x - y @ C)[0] if len(xs) else x
            return np.append(x, root * (y + C @ x))

        return solve, unknowns

    @property
    def strict(self) -> Backend:
        return Dense(self.matrix.Q, self.work, True)  # type: ignore[arg-type]
