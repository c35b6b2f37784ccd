"""The units in which a problem with constraints is measured, and the size of its data in them.

Ruiz's equilibration in the maximum norm (RAL-TR-2001-034) settles the units up to one factor, by
which x can grow as y shrinks. That factor is chosen so that q and the limits call for an x and a y
of one size, like the primal weight of PDLP (Applegate et al., NeurIPS 2021). The units therefore
depend on q, and `Gauge` of `kernels/optimality.pyx` computes them for each new one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..kernels.optimality import typical
from ..kernels.scaling import Entries, inverse
from .matrix import parts
from .types import Vector

#: The sweeps of geometric scaling, and then of equilibration.
_GEOMETRIC_SWEEPS, _SWEEPS = 6, 3
#: An entry this small beside the others in its row and its column may be a rounding error.
_NEGLIGIBLE = 1e-7
#: An entry this small beside its row is one, whatever its column holds.
_ROUNDING = 1e-14


class Units(NamedTuple):
    #: An unknown divided by this, and its row multiplied by it, are equilibrated.
    scale: Vector
    #: The equilibrated size of the x and the y that the data calls for.
    size: float
    #: The size of x that the data calls for, and the room that the bounds and limits give it, both
    #: in the units that equilibrate C alone.
    length: float
    room: float
    #: The terms below which an equation holds nothing but what is left of a cancellation.
    residues: Vector


class Magnitudes:
    """The entries of |C|, and the scaling that they call for."""

    def __init__(self, C: sparse.csr_array) -> None:
        self.entries = entries = Entries(*parts(C), n := C.shape[1])
        widths = entries.of_rows(np.ones(n))
        heights = entries.of_columns(rows := inverse(widths))
        #: The columns that may hold nothing but rounding errors.
        self.weak = heights < _NEGLIGIBLE
        # The maximum norm alone would leave much of the unknowns' own units in the matrix. So it
        # starts from Curtis and Reid's scaling (J. Inst. Math. Appl. 10, 1972).
        least = np.maximum(_NEGLIGIBLE * heights, _ROUNDING)
        columns, counts = entries.geometric(rows, least, _GEOMETRIC_SWEEPS), heights > _ROUNDING
        rows = inverse(entries.of_rows(columns))
        for _ in range(_SWEEPS):
            columns = np.sqrt(columns * inverse(entries.of_columns(rows) * counts))
            rows = inverse(entries.of_rows(columns))
        if not widths.all():
            rows[widths == 0] = typical(rows * (widths > 0)) or 1.0
        #: The factors of the columns and then of the rows, which equilibrate C alone.
        self.scale = np.concatenate([columns, rows])
