"""The units in which a problem with constraints is measured, and the size of its data in them.

Ruiz's equilibration in the maximum norm (RAL-TR-2001-034) settles the units up to one factor, by
which x can grow as y shrinks. That factor is chosen so that q and the limits call for an x and a y
of one size, like the primal weight of PDLP (Applegate et al., NeurIPS 2021).
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..kernels.scaling import Entries, inverse, spread, typical
from .matrix import parts
from .types import Vector

#: The sweeps of geometric scaling, and then of equilibration.
_GEOMETRIC_SWEEPS, _SWEEPS = 6, 3
#: An entry this small beside the others in its row and its column may be a rounding error.
_NEGLIGIBLE = 1e-7
#: An entry this small beside its row is one, whatever its column holds.
_ROUNDING = 1e-14
#: Data is apart from the next smaller datum if it is this many times as large.
_APART = 1e3
#: Then either it is a big M, or the smaller is what is left of a cancellation. No ratio tells
#: which, so the caller's units decide: it is a big M if the product of the two exceeds this.
_BIG_M = 1e4
#: Limits and bounds this far below the step without them say nothing about the size of x.
_RESIDUE = 1e-7
#: A bound from here on stands for infinity.
_INFINITE = 1e19


class Units(NamedTuple):
    #: An unknown divided by this, and its row multiplied by it, are equilibrated.
    scale: Vector
    #: The equilibrated size of the x and the y that the data calls for.
    size: float
    #: The size of x that the data calls for, and the room that the bounds and limits give it, both
    #: in the units that equilibrate C alone.
    length: float
    room: float


class Magnitudes:
    """The entries of |C|, and the scaling that they call for."""

    def __init__(self, C: sparse.csr_array) -> None:
        self.entries = entries = Entries(*parts(C), n := C.shape[1])
        widths = entries.of_rows(np.ones(n))
        heights = entries.of_columns(rows := inverse(widths))
        #: The columns that may hold nothing but rounding errors, and the rows that are empty.
        self.weak, self.empty = np.flatnonzero(heights < _NEGLIGIBLE), np.flatnonzero(widths == 0)
        # The maximum norm alone would leave much of the unknowns' own units in the matrix. So it
        # starts from Curtis and Reid's scaling (J. Inst. Math. Appl. 10, 1972).
        least = np.maximum(_NEGLIGIBLE * heights, _ROUNDING)
        columns, counts = entries.geometric(rows, least, _GEOMETRIC_SWEEPS), heights > _ROUNDING
        rows = inverse(entries.of_rows(columns))
        for _ in range(_SWEEPS):
            columns = np.sqrt(columns * inverse(entries.of_columns(rows) * counts))
            rows = inverse(entries.of_rows(columns))
        if self.empty.size:
            rows[self.empty] = typical(rows * (widths > 0)) or 1.0
        #: The factors of the columns and then of the rows, which equilibrate C alone.
        self.scale, self.n = np.concatenate([columns, rows]), n


def units(C: Magnitudes, diagonal: Vector, at_origin: Vector) -> Units:
    """`at_origin` is what the kernel of that name finds."""
    scale, x, y = C.scale.copy(), slice(C.n), slice(C.n, None)
    if C.weak.size:  # such a column gets no unit that makes its cost stand out
        costs = scale[x] * (at_origin[0, x] + at_origin[1:3, x].min(axis=0))
        if usual := typical(np.delete(costs, C.weak)):
            scale[C.weak] /= np.maximum(costs[C.weak] / usual, 1.0)
    (violation, *slacks), bending = scale * at_origin[:3], diagonal * scale**2
    curvature, compliance = typical(bending[x]), typical(bending[y])
    (_, force), (_, driven) = spread(violation[x]), spread(violation[y])
    dual = max(force, _without_big_m(np.minimum(*slacks)[x], force))
    distances = np.concatenate([slacks[0][y], slacks[1][y], *at_origin[3:, x] / scale[x]])
    primal = max(driven, room := _without_big_m(distances, driven))
    if step := curvature and dual / curvature:
        lost = primal < _RESIDUE * step and primal * step < _BIG_M
        primal, room = (step, step) if lost else (max(driven, min(room, step)), room)
    length = primal
    # Curvature turns an x into a force, and the misfit of least squares turns a limit into a y.
    dual = max(dual, curvature * primal, primal / compliance if compliance else 0.0)
    primal, dual = sqrt(primal or dual or 1.0), sqrt(dual or primal or 1.0)
    scale[x] *= primal / dual
    scale[y] *= dual / primal
    # A semidefinite Q has its largest entries on the diagonal, which now joins the equilibration.
    root = np.sqrt(np.maximum(diagonal, 0.0))
    if (root * scale).max(initial=0.0) > 1:
        scale[x] = np.minimum(scale[x], 1 / root[x])
        largest = np.maximum(C.entries.of_rows(scale[x]), root[y])
        scale[y] = np.where(largest > 0, 1 / largest, scale[y])
    return Units(scale, primal * dual, length, room)


def _without_big_m(slacks: Vector, violation: float) -> float:
    """The size of the data that the origin satisfies, beside violated data of this size."""
    if not (slacks := slacks[(slacks > 0) & (slacks < _INFINITE)]).size:
        return 0.0
    powers = np.frexp(np.append(slacks[slacks > violation], violation or slacks.min()))[1]
    levels = 2.0 ** (np.flatnonzero(np.bincount(powers - powers[-1])) + powers[-1])
    small, large = levels[:-1], levels[1:]
    end = small[(large > _APART * small) & (large * small > _BIG_M)].min(initial=np.inf)
    return spread(slacks[slacks < end])[1]
