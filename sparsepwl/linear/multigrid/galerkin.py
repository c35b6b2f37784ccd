"""Rows of the coarse matrix Pᵀ T (A + S) T P, where T truncates P and S is a diagonal shift."""

from typing import Any

import numpy as np

from ...core.jit import loop
from ...core.types import Indices, Mask, Vector
from .rows import Rows

#: For each index its sum and whether it has been met, and the list of those met.
Accumulator = tuple[Vector, np.ndarray, Indices]


class Galerkin:
    """Lends `coarse_rows` its accumulators, which it leaves clear. Each thread needs a pair."""

    def __init__(self, n: int) -> None:
        self._n, self._idle = n, list[tuple[Accumulator, ...]]()

    def new_rows(
        self, start: int, stop: int, *factors: Rows
    ) -> list[tuple[Indices, Indices, Vector]]:
        """The lengths, columns and values of rows of Pᵀ A P, in as many parts as they need."""
        parts, room = [], 12 * (stop - start)
        nothing = np.empty(0), np.empty(0), np.empty(0, bool)
        while start < stop:
            out = Rows(np.empty(stop - start, np.uint32), np.empty(room, np.uint32), np.empty(room))
            lengths = out.starts[: self(start, stop, *factors, *nothing, out) - start]
            parts.append((lengths, out.columns[: lengths.sum()], out.values[: lengths.sum()]))
            start, room = start + len(lengths), 2 * room
        return parts

    def __call__(self, start: int, stop: int, *arguments: Any) -> int:
        try:
            pair = self._idle.pop()
        except IndexError:
            n = self._n
            pair = tuple(
                (np.zeros(n), np.zeros(n, np.uint8), np.empty(n + 1, np.uint32)) for _ in range(2)
            )
        result = coarse_rows(start, stop, pair, *arguments)
        self._idle.append(pair)
        return int(result)


@loop
def coarse_rows(
    start: int,
    stop: int,
    accumulators: tuple[Accumulator, ...],
    a: Rows,
    p: Rows,
    r: Rows,
    keep: Vector,
    shift: Vector,
    wanted: Mask,
    out: Rows,
) -> int | np.int64:
    """Rewrite the `wanted` rows of `out` in place; or if that is empty, fill it with new rows.

    New rows have their lengths in the place of their starts. Returns the first that has no room.

    A row's columns come in the order in which they are met, whatever T and S are. `keep` is the
    diagonal of T and `shift` that of S, and are read only when rewriting.
    """
    fresh = len(wanted) == 0
    a_starts, a_columns, a_values = a
    p_starts, p_columns, p_values = p
    r_starts, r_columns, r_values = r
    (fine_sum, fine_met, fine_index), (coarse_sum, coarse_met, coarse_index) = accumulators
    one, filled = np.uint64(1), np.uint64(0)
    for row in range(np.uint64(start), np.uint64(stop)):
        children = range(r_starts[row], r_starts[row + one])
        if not fresh:
            if not wanted[row]:
                continue
            filled, kept = np.uint64(out.starts[row]), 0.0
            for k in children:
                kept += keep[r_columns[k]]
            if kept == 0:
                for k in range(filled, np.uint64(out.starts[row + one])):
                    out.values[k] = 0.0
                continue

        met = np.uint64(0)
        for k in children:
            i = r_columns[k]
            weight = r_values[k] * (1.0 if fresh else keep[i])
            for m in range(a_starts[i], a_starts[i + one]):
                j = a_columns[m]
                fine_sum[j] += weight * a_values[m]
                if not fine_met[j]:
                    fine_index[met], fine_met[j] = j, 1
                    met += one
            if len(shift) and fine_met[i]:
                fine_sum[i] += weight * shift[i]
        length = np.uint64(0)
        for k in range(met):
            j = fine_index[k]
            weight = fine_sum[j] * (1.0 if fresh else keep[j])
            fine_sum[j], fine_met[j] = 0.0, 0
            for m in range(p_starts[j], p_starts[j + one]):
                column = p_columns[m]
                coarse_sum[column] += weight * p_values[m]
                if not coarse_met[column]:
                    coarse_index[length], coarse_met[column] = column, 1
                    length += one

        fits = filled + length <= len(out.values)
        for k in range(length):
            column = coarse_index[k]
            if fits:
                out.values[filled + k] = coarse_sum[column]
                if fresh:
                    out.columns[filled + k] = column
            coarse_sum[column], coarse_met[column] = 0.0, 0
        if not fits:
            return np.int64(row)
        if fresh:
            out.starts[np.int64(row) - start] = length
        filled += length
    return stop


@loop
def affected_rows(
    start: int, stop: int, changed: Mask, a: Rows, p: Rows, symmetric: bool, affected: Mask
) -> None:
    """Mark the coarse rows that a change in these fine rows and columns reaches."""
    one = np.uint64(1)
    for i in range(np.uint64(start), np.uint64(stop)):
        if symmetric and not changed[i]:
            continue  # its changed neighbours look after it
        reached = changed[i]
        for k in range(a.starts[i], a.starts[i + one]):
            j = a.columns[k]
            reached |= changed[j]
            if symmetric and not changed[j]:
                for m in range(p.starts[j], p.starts[j + one]):
                    affected[p.columns[m]] = True
        if reached:
            for m in range(p.starts[i], p.starts[i + one]):
                affected[p.columns[m]] = True
