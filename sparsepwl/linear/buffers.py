"""Has the BLAS map its work space while there is room.

OpenBLAS maps a buffer in its first call and keeps it. If a limit on memory refuses that, it retries
for ever or ends the process. The pages cost nothing until they are used.
"""

from contextlib import suppress
from functools import cache

import numpy as np
from scipy.linalg import lapack

from ..core.memory import mappable_memory

#: NumPy's and SciPy's wheels each bring a BLAS, whose buffer has 32 MB.
_BUFFERS = 72 << 20


@cache
def reserve_buffers() -> None:
    if mappable_memory() < _BUFFERS:
        raise MemoryError("the limit on memory leaves no room for the work space of the BLAS")
    np.linalg.cholesky(np.eye(2))
    lapack.dpotrf(np.eye(2))


with suppress(MemoryError):  # each solve then tries again
    reserve_buffers()
