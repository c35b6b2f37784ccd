"""The kernels of a V-cycle.

`inverse` is the reciprocal of the shifted diagonal, and 0 on a fixed row, which is skipped.
`keep` is the share of the shifted diagonal that is not the shift. An empty `shift` is no shift.
"""

import numpy as np

from ...core.jit import inlined, loop
from ...core.types import Mask, Vector
from .rows import Rows


@inlined
def row_product(a: Rows, i: int | np.uint64, x: Vector) -> float:
    total = 0.0
    for k in range(a.starts[i], a.starts[i + np.uint64(1)]):
        total += a.values[k] * x[a.columns[k]]
    return total


@inlined
def _shifted_product(a: Rows, shift: Vector, i: int | np.uint64, x: Vector) -> float:
    return row_product(a, i, x) + (shift[i] * x[i] if len(shift) else 0.0)


@loop
def diagonal(start: int, stop: int, a: Rows, out: Vector) -> int:
    """Fill in the diagonal. Returns the bandwidth."""
    band = 0
    for i in range(np.uint64(start), np.uint64(stop)):
        for k in range(a.starts[i], a.starts[i + np.uint64(1)]):
            band = max(band, abs(int(np.int64(a.columns[k]) - np.int64(i))))
            if a.columns[k] == i:
                out[i] = a.values[k]
    return band


@loop
def truncate(
    start: int,
    stop: int,
    shift: Vector,
    free: Mask,
    diagonal: Vector,
    floor: Vector,
    old_shift: Vector,
    inverse: Vector,
    keep: Vector,
    changed: Mask,
) -> None:
    """Set the top level's `inverse`, and the share of each row of P to `keep`."""
    for i in range(np.uint64(start), np.uint64(stop)):
        added, kept = shift[i] if len(shift) else 0.0, 0.0
        inverse[i] = 0.0
        if (len(free) == 0 or free[i]) and diagonal[i] + added > floor[i]:
            inverse[i], kept = 1 / (diagonal[i] + added), diagonal[i] / (diagonal[i] + added)
        changed[i] = kept != keep[i] or added != (old_shift[i] if len(old_shift) else 0.0)
        keep[i] = kept


@loop
def invert(
    start: int, stop: int, a: Rows, wanted: Mask, floor: Vector, inverse: Vector, keep: Vector
) -> None:
    """The same for the recomputed rows of a coarser level, where a row is kept whole or not."""
    for i in range(np.uint64(start), np.uint64(stop)):
        if wanted[i]:
            inverse[i] = keep[i] = 0.0
            for k in range(a.starts[i], a.starts[i + np.uint64(1)]):
                if a.columns[k] == i and a.values[k] > floor[i]:
                    inverse[i], keep[i] = 1 / a.values[k], 1.0


@loop
def sweep(
    start: int, stop: int, a: Rows, shift: Vector, inverse: Vector, b: Vector, x: Vector, back: bool
) -> None:
    """A Gauss–Seidel sweep."""
    for step in range(stop - start):
        i = np.uint64(stop - 1 - step if back else start + step)
        if inverse[i] != 0:
            x[i] += inverse[i] * (b[i] - _shifted_product(a, shift, i, x))


@loop
def kept_residual(
    start: int, stop: int, a: Rows, shift: Vector, keep: Vector, b: Vector, x: Vector, out: Vector
) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        out[i] = keep[i] * (b[i] - _shifted_product(a, shift, i, x)) if keep[i] != 0 else 0.0


@loop
def restrict(start: int, stop: int, r: Rows, fine: Vector, coarse: Vector) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        coarse[i] = row_product(r, i, fine)


@loop
def add_interpolated(
    start: int, stop: int, p: Rows, keep: Vector, coarse: Vector, x: Vector
) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        if keep[i] != 0:
            x[i] += keep[i] * row_product(p, i, coarse)


@loop
def product(
    start: int, stop: int, a: Rows, shift: Vector, inverse: Vector, x: Vector, image: Vector
) -> None:
    """image = (A + S) x on the free rows."""
    for i in range(np.uint64(start), np.uint64(stop)):
        image[i] = _shifted_product(a, shift, i, x) if inverse[i] != 0 else 0.0
