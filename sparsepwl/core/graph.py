"""φ: for each unknown, a monotone polyline whose end segments go on for ever.

The segments are numbered from `first` to `last`, with 0 in the middle. Segment k runs from corner k
to corner k + 1. On a vertical one the unknown is *fixed*; on any other it is *free*, and its row
gets the slope as a diagonal shift. Throughout, `gradient` is A x + q, so that a solution has
-gradient in φ(x). The operations that only measure x also take one x in each row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.phi import Curve
from .cached import cached
from .types import Indices, Mask, Segments, Vector


class Graph(ABC):
    first, last = -1, 1
    #: The least and the greatest x at which φ is defined.
    lower: Vector
    upper: Vector
    #: A typical slope, for equilibration; None where there is none.
    slope: Vector | None = None
    has_verticals = True
    #: Where an l1 term has its kink, unless that is at zero.
    centre: Vector | None = None
    #: Whether each of several problems has its own, in a row of `lower` and `upper`.
    is_stacked = False

    @abstractmethod
    def corner(self, k: Segments | int) -> tuple[Vector, Vector]:
        """x and φ at the lower end of these segments. Either may be infinite."""

    @property
    @abstractmethod
    def compiled(self) -> Curve:
        """The graph in the form that kernels take."""

    def segments(self, x: Vector) -> Segments:
        """The segment that each unknown is on: at a corner the vertical one, if there is one."""
        return self.compiled.segments(x)

    def segments_near(
        self, x: Vector, gradient: Vector, slack: Vector | float, preferred: Segments | int
    ) -> Segments:
        """`segments`, except that at a corner a gradient beyond `slack` moves the unknown on.

        Within the slack it takes the segment that is nearest to the preferred one.
        """
        return self.compiled.segments_near(x, gradient, slack, preferred)

    def advance(self, segments: Segments, x: Vector, gradient: Vector) -> Segments:
        """The next segments after a Newton step on these ones has led to x, perhaps off the graph.

        Each unknown follows the graph until it reaches either x or the force -gradient. So it stops
        where the graph turns steeper, or where a vertical ends. Going on would make Newton cycle.
        """
        return self.compiled.advance(segments, x, gradient)

    @abstractmethod
    def jacobian(self, segments: Segments) -> tuple[Vector | None, Mask | None]:
        """The slopes and the free unknowns. None stands for no slope, or for all free."""

    def turns(self, old: Segments, new: Segments) -> int:
        """How many unknowns turn a corner between these segments."""
        return int(np.count_nonzero(old != new))

    def place(self, segments: Segments, x: Vector | float) -> Vector:
        """x, with the unknowns that these segments fix moved there."""
        return self.compiled.place(segments, x)

    def balance(self, segments: Segments, x: Vector, gradient: Vector) -> Vector:
        """gradient + φ(x), with φ continued linearly from these segments. It may be `gradient`."""
        return self.compiled.balance(segments, x, gradient)

    def distance(self, x: Vector, gradient: Vector) -> tuple[Vector, Mask]:
        """How far -gradient is from φ(x), and the rows that no vertical segment satisfies."""
        return self.compiled.distance(x, gradient)

    def add_terms(self, x: Vector, terms: Vector) -> Vector:
        """`terms`, with the size of φ(x) added in place."""
        self.compiled.add_terms(x, terms)
        return terms

    def resolvent(self, v: Vector, lengths: Vector) -> Vector:
        """The x with x + lengths φ(x) ∋ v."""
        return self.compiled.resolvent(v.ravel(), lengths.ravel())

    @abstractmethod
    def coarse(self, points: Indices, restrict: Callable[[Vector], Vector]) -> "Graph":
        """φ on these points of a coarser level, with the weights that `restrict` adds up."""

    def of(self, which: Any) -> "Graph":
        """That of one among several problems, or of some."""
        return self

    def energy(self, x: Vector) -> float:
        """What φ adds to an objective."""
        return 0.0

    def project(self, x: Vector) -> Vector:
        """The nearest point at which φ is defined."""
        result = np.maximum(x, self.lower)
        return np.minimum(result, self.upper, out=result)

    @cached
    def moves(self) -> Mask:
        return self.lower < self.upper

    @property
    @abstractmethod
    def acts(self) -> Mask:
        """The unknowns on which φ is not zero everywhere."""

    @cached
    def holds_zero(self) -> bool:
        """Whether φ is defined at zero, for every unknown."""
        return not np.count_nonzero((self.lower > 0) | (self.upper < 0))

    def sides(self, x: Vector) -> Segments:
        """-1 on the first segment, +1 on the last, and 0 between them."""
        low, high = x <= self.corner(self.first + 1)[0], x >= self.corner(self.last)[0]
        return (high & ~low).view(np.int8) - low.view(np.int8)

    def outer_forces(self) -> tuple[Vector, Vector]:
        """φ just inside its first and its last segment. In a QP those are -l1 and l1."""
        least, most = (self.corner(k)[1] for k in (self.first + 1, self.last))
        return np.broadcast_to(least, self.lower.shape), np.broadcast_to(most, self.lower.shape)

    def polylines(self) -> tuple[Vector, Vector, Vector]:
        """x and φ at all corners, and all slopes, with a column for each unknown."""
        numbers = np.arange(self.first, self.last + 2)[:, None]
        xs, ys, _ = np.broadcast_arrays(*self.corner(numbers), self.lower)
        slopes = self.jacobian(numbers[:-1])[0]
        return xs, ys, np.broadcast_to(0.0 if slopes is None else slopes, xs[1:].shape)
