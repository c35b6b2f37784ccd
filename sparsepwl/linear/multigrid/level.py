"""One level of a hierarchy."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...core.types import Mask, Vector
from ...kernels.multigrid import diagonal, restrict_to, truncate
from ..pool import ThreadPool, split_rows
from ..rows import Rows
from .galerkin import Galerkin

#: Stand for no shift, and for all rows.
NONE, ALL = np.empty(0), np.empty(0, dtype=bool)
#: The share of a diagonal entry that is rounding error.
ROUNDING = 1e-15
#: The entries of a short row, and the bandwidth, as a share of n, of a mesh numbered in order.
_SHORT, _NARROW = 10, 0.1


#: Makes the transfer to the next level. It is given a level, the couplings to follow, the
#: unknowns that can move and the thresholds of strength.
Coarsening: TypeAlias = Callable[["Level", Rows, Mask, Vector], "Transfer"]


class Transfer(NamedTuple):
    #: The points that stand for the unknowns of the next level, if those are values at points.
    points: Mask | None
    #: The interpolation, and the restriction unless that is its transpose.
    p: Rows
    r: Rows | None = None
    #: What coarsens the next level, if it differs.
    following: Coarsening | None = None


class Level:
    """One matrix, and the transfer to the next coarser one if there is one."""

    p: Rows
    r: Rows
    #: The transpose of r.
    spread: Rows
    galerkin: Galerkin
    #: Which of the points stand for the unknowns of the next level. Perhaps none does.
    coarse: Mask
    #: The share of its full step that a sweep takes in each row, and that times `inverse`.
    damping: Vector | None = None
    steps: Vector

    def __init__(self, pool: ThreadPool, matrix: Rows, floor: Vector = NONE) -> None:
        """Only a coarse matrix has the rounding errors that call for a `floor` of its own."""
        self.pool, self.matrix, self.n = pool, matrix, len(matrix.starts) - 1
        self.spans = split_rows(self.n, len(matrix.values))
        self.diagonal = np.zeros(self.n)
        self._band = max(self.map(diagonal, matrix, self.diagonal))
        # Every other span can be swept at the same time, if no row between them is within the
        # bandwidth of both.
        spans = split_rows(self.n, len(matrix.values), 2 * self._band + 1)
        self._colours = spans[::2], spans[1::2]
        #: Whether sweeps gain by interleaving. They do where a short row waits for the one before.
        self.interleaved = len(matrix.values) <= _SHORT * self.n and self._band < _NARROW * self.n
        self._floor = floor
        # The system that the cycle solves, as `Hierarchy.select` leaves it.
        self.shift, self.inverse, self.keep = NONE, np.zeros(self.n), np.ones(self.n, np.float32)
        np.divide(1.0, self.diagonal, out=self.inverse, where=self.diagonal > self.floor)

    @property
    def floor(self) -> Vector:
        """A diagonal entry below this is rounding error: its basis function has no energy."""
        return self._floor if len(self._floor) else ROUNDING * np.abs(self.diagonal)

    def map(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self.pool.map(kernel, self.spans, *arguments)

    def sweep(self, kernel: Callable[..., Any], *arguments: Any, back: bool) -> None:
        """The kernel takes `back` after the arguments."""
        for spans in self._colours[::-1] if back else self._colours:
            self.pool.map(kernel, spans, *arguments, back)

    def truncate(self, shift: Vector, free: Mask) -> Mask:
        """Take this shift and these free unknowns. Returns the rows that it changes."""
        changed, own = np.empty(self.n, dtype=bool), (self.shift, self.inverse, self.keep)
        self.map(truncate, shift, free, self.diagonal, self._floor, *own, changed)
        self.shift = shift
        return changed

    def restrict(
        self, fine: Vector, keep: np.ndarray | None = None, out: Vector | None = None
    ) -> Vector:
        result = np.empty(len(self.r.starts) - 1) if out is None else out
        self.pool.map(restrict_to, self.coarse_spans, self.r, keep, fine, result)
        return result

    def coarsen(self, transfer: Transfer, room: float) -> "Level | None":
        """The next level, unless it is hardly smaller or would have over `room` entries."""
        points, self.p, r, _ = transfer
        self.coarse, n = np.zeros(self.n, dtype=bool) if points is None else points, self.p.width
        if not 0 < n < 0.9 * self.n:
            return None
        self.r = Rows.of(self.p.scipy().T.tocsr()) if r is None else r
        self.spread = self.p if r is None else Rows.of(r.scipy().T.tocsr())
        self.coarse_spans = split_rows(n, len(self.matrix.values))
        self.galerkin = Galerkin(self.pool, self.coarse_spans, self.p, self.r, self._band)
        if (matrix := self.galerkin.product(self.matrix, room)) is None:
            return None
        return Level(self.pool, matrix, np.abs(self.restrict(self.floor)))
