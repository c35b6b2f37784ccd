"""The levels, built once from the matrix, and the V-cycle for any shift and free unknowns.

A fixed unknown's row of P is zeroed (Kornhuber's truncation, Numer. Math. 69, 1994), and a
shifted one's is damped. Only the coarse rows that such a change reaches are recomputed.
That is done in place: the levels down to the *top*, whose system is being solved, hold the plain
Galerkin matrices, and those below it the truncated ones.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.matrix import StoredMatrix
from ...core.types import Mask, Vector
from ...kernels import multigrid as kernels
from ..pool import ThreadPool
from ..rows import Rows, damped_diagonal
from .level import ALL, NONE, ROUNDING, Coarsening, Level
from .strength import STRONG, Affinity

#: Coarsening stops before the levels hold this many times the entries of the matrix.
_MOST_ENTRIES = 5
#: The mean relative change of the entries up to which the interpolation is kept.
_DRIFT = 0.1
#: The cycle ignores a shift that changes no diagonal entry of any level by more than this share.
_FAINT = 0.01


class Vectors(NamedTuple):
    """What a cycle writes to on one level. The finest has its caller's right-hand side."""

    x: Vector
    residual: Vector
    rhs: Vector


class Hierarchy:
    def __init__(
        self,
        matrix: StoredMatrix,
        alive: Mask,
        coarsening: Coarsening,
        pool: ThreadPool,
        mixed: bool = False,
    ) -> None:
        """`mixed` says that the unknowns may be of several kinds."""
        self.pool, rows, affinity = pool, _rows(matrix), Affinity()
        self._symmetric = matrix.symmetric
        room = min(_MOST_ENTRIES * len(rows.values), 2**30)
        with pool:
            self.levels = [level := Level(pool, rows)]
            # Smooth functions are smooth only in the mesh's own unknowns, so those are coarsened.
            changed = matrix.changed_from
            model = Level(pool, _rows(changed[0])) if changed else level
            while True:
                pool.work.check_time()
                followed, threshold = affinity(model) if mixed else model.matrix, np.empty(model.n)
                model.map(kernels.thresholds, followed, model.diagonal, alive, STRONG, threshold)
                transfer = coarsening(model, followed, alive, threshold)
                if changed and model is not level:
                    transfer = transfer._replace(p=_changed(transfer.p, changed[1], alive))
                if not (coarser := level.coarsen(transfer, room)):
                    break
                model.coarse, coarsening = level.coarse, transfer.following or coarsening
                self.levels.append(model := (level := coarser))
                alive, room = np.ones(level.n, dtype=bool), room - len(level.matrix.values)
        #: None while the coarse matrices are in no known state.
        self._top: int | None = len(self.levels) - 1
        self._built_on, self.levels[0].diagonal = rows, matrix.diagonal
        with np.errstate(all="ignore"):
            least = min(np.fmin.reduce(v.diagonal / v.floor, initial=np.inf) for v in self.levels)
        for level in () if self._symmetric else self.levels:
            level.interleaved = False  # a sweep may follow the flow
            damped = damped_diagonal(level.matrix, level.diagonal)
            level.damping = np.divide(level.diagonal, damped, out=damped, where=damped > 0)
        #: A shift within this share of the diagonal is small beside the energy of every function.
        self._faint = _FAINT * ROUNDING * least

    def update(self, matrix: StoredMatrix) -> bool:
        """Take new values if they are near those that it was built on. Returns whether they are.

        The cycle is then that of the new matrix on the old interpolation.
        """
        old, new, level = self._built_on, _rows(matrix), self.levels[0]
        if not (
            np.array_equal(old.starts, new.starts) and np.array_equal(old.columns, new.columns)
        ):
            return False
        drift = np.abs(new.values - old.values) / (np.abs(new.values) + np.abs(old.values) + 1e-300)
        if not 2 * drift.mean() <= _DRIFT:
            return False
        level.matrix, level.diagonal, self._top = new, matrix.diagonal, None
        self._faint = 0.0
        return True

    def select(self, top: int, shift: Vector | None, free: Mask | None) -> None:
        """Make level `top`, with this shift and these free unknowns, the system of the cycle."""
        if (top > 0) if self._top is None else (top > self._top):
            self.restore()
        self._truncate(top, shift, free)
        for level in self.levels[top:]:
            level.steps = level.inverse if level.damping is None else level.inverse * level.damping

    def restore(self) -> None:
        """Give all levels their plain matrices."""
        if self._top != (last := len(self.levels) - 1):
            self._truncate(top := self._top or 0, None, None)
            self._top = None
            for level in self.levels[top + 1 :]:
                level.map(kernels.diagonal, level.matrix, level.diagonal)
            self._top = last

    def _truncate(self, top: int, shift: Vector | None, free: Mask | None) -> None:
        """The top must not be coarser than it was."""
        previous, self._top = self._top, None  # in case this is interrupted
        level = self.levels[top]
        if previous is None:
            level.keep.fill(np.nan)  # every row counts as changed
            for coarser in self.levels[1:]:
                coarser.shift = NONE
        if shift is None or (shift <= self._faint * level.diagonal).all():
            shift = NONE
        changed = level.truncate(shift, ALL if free is None else free)
        for index, coarser in enumerate(self.levels[top + 1 :], top + 1):
            finer, changed = changed, np.zeros(coarser.n, dtype=bool)
            released = coarser.truncate(NONE, ALL) if index == previous else False
            if finer.any():
                a = level.matrix
                level.map(kernels.affected_rows, finer, a, level.spread, self._symmetric, changed)
                level.galerkin.rewrite(a, level.keep, level.shift, changed, coarser.matrix)
            level = coarser
            level.map(kernels.invert, level.matrix, changed, level.floor, level.inverse, level.keep)
            changed |= released
        self._top = top

    def floats(self, share: float) -> bool:
        """Whether a coarse basis function that the truncation leaves whole has next to no energy.

        That is this share of what the diagonal alone would give it. The function is then
        a null vector of the finest level's system, as a constant is if nothing is held.
        """
        if self._faint > _FAINT * share:  # not even the plain levels have one
            return False
        kept = np.array(self.levels[0].floor)
        for finer, level in pairwise(self.levels):
            kept, energy = finer.restrict(kept, finer.keep), np.zeros(level.n)
            level.map(kernels.diagonal, level.matrix, energy)
            whole = kept > 0.5 * level.floor
            if (whole & (np.abs(energy) < share / ROUNDING * level.floor)).any():
                return True
        return False

    @cached_property
    def work(self) -> list[Vectors]:
        """Those of each level. A residual is spent once it is restricted, so all share one array.

        Its far end, which no coarse residual reaches, holds as many coarse x as it can.
        """
        n = self.levels[0].n
        shared, end = np.empty(n), n
        found = [Vectors(np.empty(n), shared, NONE)]
        for level in self.levels[1:]:
            fits = end - level.n >= self.levels[1].n
            x = shared[end - level.n : end] if fits else np.empty(level.n)
            found.append(Vectors(x, shared[: level.n], np.empty(level.n)))
            end -= level.n * fits
        return found

    def release(self) -> None:
        """Free the work vectors, until a cycle needs them again."""
        vars(self).pop("work", None)

    def cycle(self, index: int, rhs: Vector) -> Vector:
        """One V-cycle from zero, which is positive semidefinite if the matrix is symmetric.

        The result is a work vector, which the next cycle overwrites.
        """
        level = self.levels[index]
        system, (x, residual, _) = (level.matrix, level.shift, level.steps), self.work[index]
        if self._symmetric:
            level.map(lambda start, stop: np.copyto(residual[start:stop], rhs[start:stop]))
            level.sweep(kernels.first_sweep, *system, residual, x, level.interleaved, back=False)
        else:
            x.fill(0.0)
            level.sweep(kernels.sweep, *system, rhs, x, level.interleaved, back=False)
            level.map(kernels.product, level.matrix, level.shift, level.inverse, x, residual, rhs)
        if level is not self.levels[-1]:
            coarse = level.restrict(residual, level.keep, self.work[index + 1].rhs)
            below = self.cycle(index + 1, coarse)
            level.map(kernels.add_interpolated, level.p, level.keep, below, x)
        level.sweep(kernels.sweep, *system, rhs, x, level.interleaved, back=True)
        return x


def _changed(p: Rows, change: sparse.csr_array, alive: Mask) -> Rows:
    """The interpolation of the unknowns t = `change` x, where p is that of x."""
    rows = sparse.csr_array(sparse.diags_array(1.0 * alive) @ change @ p.scipy(), dtype=np.float32)
    return Rows.of(rows.sorted_indices())


def _rows(matrix: StoredMatrix) -> Rows:
    return Rows.of(matrix.array if matrix.is_sparse else matrix.csr)
