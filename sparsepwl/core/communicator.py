"""Reductions over everyone who holds a part of the vectors.

The methods never reduce an array directly, so the same loops run on a distributed problem.
"""

from collections.abc import Callable

import numpy as np

from .types import Mask, Vector


class Communicator:
    """A single process. A distributed one overrides `max`, `maxima`, `sum` and `any`."""

    #: Seeds what must differ between the parts of a vector.
    rank = 0

    def once(self, action: Callable[[], object]) -> None:
        """Print or warn, on behalf of everyone."""
        action()

    def max(self, value: float) -> float:
        return float(value)

    def maxima(self, values: tuple[float, ...]) -> tuple[float, ...]:
        """`max` of several values at once."""
        return values

    def sum(self, value: float) -> float:
        return float(value)

    def any(self, flag: bool | np.bool_) -> bool:
        return bool(flag)

    def count(self, mask: Mask) -> int:
        return int(self.sum(float(np.count_nonzero(mask))))

    def dot(self, u: Vector, v: Vector) -> float:
        return self.sum(float(np.vdot(u, v)))

    def largest(self, v: Vector) -> float:
        """The largest entry, at least 0. NaN counts as infinite."""
        value = np.maximum.reduce(v, None, initial=0.0)
        return self.max(value if value == value else np.inf)
