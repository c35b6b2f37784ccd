"""Rows of the coarse matrix Pᵀ T (A + S) T P, where T truncates P and S is a diagonal shift."""

import numpy as np

from ...core.types import Indices, Mask, Vector
from ...kernels.multigrid import Accumulators
from ..pool import Span, ThreadPool
from ..rows import Part, Rows

#: This many rows tell how long the others will be, and the room allows for this factor more.
_SAMPLE, _MARGIN = 200, 1.25


class Galerkin:
    """The product for one pair of levels. It lends accumulators to the threads."""

    def __init__(self, pool: ThreadPool, spans: list[Span], p: Rows, r: Rows, band: int) -> None:
        """`spans` share out the coarse rows, and `band` is the bandwidth of A."""
        self._pool, self._spans, self._p, self._r = pool, spans, p, r
        #: Among how many successive fine and coarse columns the terms of any one row lie.
        self._windows = np.max([self._reach(*span, band) for span in spans], axis=0)

    def product(self, a: Rows, room: float) -> Rows | None:
        """Pᵀ A P, unless it is likely to have over `room` entries."""
        n, idle = self._p.width, list[Accumulators]()

        def rows(start: int, stop: int, columns: Indices, values: Vector) -> list[Part]:
            """In as many parts as they need, of which the first fills these arrays."""
            parts, accumulators = list[Part](), self._borrow(idle)
            while True:
                parts.append(
                    accumulators.new_rows(start, stop, a, self._p, self._r, columns, values)
                )
                if (start := start + len(parts[-1][0])) == stop:
                    idle.append(accumulators)
                    return parts
                columns, values = _entries(2 * len(values))

        middle = Rows.stacked(rows(n // 2, min(n // 2 + _SAMPLE, n), *_entries(12 * _SAMPLE)), n)
        if (mean := np.diff(middle.starts).mean()) * n > room:
            return None
        # The caller allocates for all threads, since malloc keeps what another thread has had.
        each = int(_MARGIN * mean) + 1
        columns, values = _entries(each * n)

        def span(start: int, stop: int) -> list[Part]:
            own = slice(each * start, each * stop)
            return rows(start, stop, columns[own], values[own])

        parts = [part for parts in self._pool.map(span, self._spans) for part in parts]
        if len(parts) > len(self._spans):
            return Rows.stacked(parts, n)
        return Rows.packed(parts, columns, values, n)

    def rewrite(self, a: Rows, keep: np.ndarray, shift: Vector, wanted: Mask, out: Rows) -> None:
        """Recompute the `wanted` rows of a product in place."""
        idle = list[Accumulators]()

        def span(start: int, stop: int) -> None:
            accumulators = self._borrow(idle)
            accumulators.rewrite_rows(start, stop, a, self._p, self._r, keep, shift, wanted, out)
            idle.append(accumulators)

        self._pool.map(span, self._spans)

    def _borrow(self, idle: list[Accumulators]) -> Accumulators:
        try:
            return idle.pop()
        except IndexError:
            return Accumulators(*self._windows)

    def _reach(self, start: int, stop: int, band: int) -> tuple[int, int]:
        first, last = _range_of_columns(self._r, start, stop)
        first, last = max(first - band, 0), min(last + band, self._r.width)
        low, high = _range_of_columns(self._p, first, last)
        return last - first, high - low


def _range_of_columns(matrix: Rows, start: int, stop: int) -> Span:
    columns = matrix.columns[matrix.starts[start] : matrix.starts[stop]]
    return (int(columns.min()), int(columns.max()) + 1) if len(columns) else (0, 0)


def _entries(count: int) -> tuple[Indices, Vector]:
    return np.empty(count, np.int32), np.empty(count)
