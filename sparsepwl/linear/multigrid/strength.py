"""Which couplings a coarsening follows.

Row i depends *strongly* on j when -a_ij is at least a quarter of the row's largest negative
coupling. Unknowns that are not `alive` are fixed for good, and are treated as absent.

In a system such as elasticity a displacement must interpolate only from displacements in the same
direction, and the sizes of the entries do not show which those are. After a few Gauss–Seidel
sweeps on A x = 0 from random starts, such neighbours are correlated and the others are not. This
is the affinity of Livne and Brandt (SIAM J. Sci. Comput. 34, 2012).
"""

import numpy as np

from ...core.jit import LANES, add_row, kernel, loop
from ...core.types import Indices, Mask, Vector
from .level import Level
from .rows import Rows

STRONG = 0.25
#: The number of random starts.
_SAMPLES = LANES
#: The sweeps on the finest level, and on each of the others, which inherit smooth samples.
_FIRST_SWEEPS, _SWEEPS = 8, 4
#: The least correlation between unknowns of one kind.
_ALIKE = 0.7
#: The length to which each unknown's samples are scaled before they are rounded to bytes.
_LENGTH = 127.0


@loop
def thresholds(start: int, stop: int, a: Rows, diagonal: Vector, alive: Mask, out: Vector) -> None:
    """The value at or below which a coupling of each row is strong.

    A row that its diagonal dominates by far has no strong coupling: smoothing alone solves it.
    """
    starts, columns, values = a
    for i in range(np.uint64(start), np.uint64(stop)):
        least = pull = 0.0
        for k in range(starts[i], starts[i + np.uint64(1)]):
            if values[k] < 0 and columns[k] != i and alive[columns[k]]:
                least, pull = min(least, values[k]), pull - values[k]
        out[i] = STRONG * least if alive[i] and pull > 0.1 * diagonal[i] > 0 else -np.inf


class Affinity:
    """Is called with each level in turn, and returns its matrix without the other couplings."""

    _finer: Level | None = None
    _samples: np.ndarray

    def __call__(self, level: Level) -> Rows:
        if self._finer is None:
            signs = np.random.default_rng(0).integers(-127, 128, (level.n, _SAMPLES), np.int8)
            samples, sweeps = signs.astype(np.float32), _FIRST_SWEEPS
        else:
            samples, sweeps = self._samples[self._finer.coarse], _SWEEPS
        self._finer, self._samples = level, samples
        for sweep in range(sweeps):
            level.pool.work.check_time()
            back = sweep % 2 == 1
            level.sweep(_relax, level.matrix, level.diagonal, samples, back=back)
        directions = np.empty(samples.shape, np.int8)
        level.map(_normalize, samples, directions)
        return Rows.stacked(level.map(_alike, level.matrix, directions))


@kernel
def _relax(start: int, stop: int, a: Rows, diagonal: Vector, x: np.ndarray, back: bool) -> None:
    total = np.empty((1, _SAMPLES), np.float32)
    for step in range(stop - start):
        i = np.uint64(stop - 1 - step if back else start + step)
        if diagonal[i] > 0:
            inverse = 1 / diagonal[i]
            for m in range(_SAMPLES):
                total[0, m] = 0.0
            for k in range(a.starts[i], a.starts[i + np.uint64(1)]):
                add_row(total, 0, a.values[k] * inverse, x, a.columns[k])
            add_row(x, i, -1.0, total, 0)


@kernel
def _normalize(start: int, stop: int, x: np.ndarray, out: np.ndarray) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        square = 0.0
        for m in range(_SAMPLES):
            square += np.float64(x[i, m]) ** 2
        usable = 0 < square < np.inf
        factor = _LENGTH / np.sqrt(square)
        for m in range(_SAMPLES):
            out[i, m] = x[i, m] * factor if usable else 0.0


@kernel
def _alike(
    start: int, stop: int, a: Rows, directions: np.ndarray
) -> tuple[Indices, Indices, Vector]:
    """The rows with the other couplings added to the diagonal, which keeps their sums."""
    room = a.starts[stop] - a.starts[start] + np.uint32(stop - start)
    lengths = np.empty(stop - start, np.uint32)
    columns, values, count = np.empty(room, np.uint32), np.empty(room), 0
    for i in range(np.uint64(start), np.uint64(stop)):
        first, diagonal = count, 0.0
        for k in range(a.starts[i], a.starts[i + np.uint64(1)]):
            j, product = a.columns[k], np.int32(0)
            for m in range(directions.shape[1]):
                product = np.int32(product + directions[i, m] * directions[j, m])
            if j != i and product >= _ALIKE * _LENGTH**2:
                columns[count], values[count] = j, a.values[k]
                count += 1
            else:
                diagonal += a.values[k]
        columns[count], values[count] = i, diagonal
        count += 1
        lengths[np.int64(i) - start] = count - first
    return lengths, columns[:count], values[:count]
