"""Names for the array types, and the precision, used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

EPSILON = float(np.finfo(np.float64).eps)
#: An equation whose error is within this share of its terms holds to rounding.
ROUNDING = 16 * EPSILON
#: Terms below this have lost digits to underflow.
TINY = float(np.finfo(np.float64).tiny) / EPSILON

Vector: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]
#: For each unknown, the number of the segment of φ that it is on.
Segments: TypeAlias = NDArray[np.signedinteger[Any]]
