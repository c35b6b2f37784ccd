"""The two common graphs, stored as their two corners."""

from collections.abc import Callable

import numpy as np

from ..kernels.phi import Curve
from .cached import cached
from .graph import Graph
from .types import Indices, Mask, Segments, Vector


class Box(Graph):
    """The normal cone of lower ≤ x ≤ upper: vertical, flat at zero, and vertical."""

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper

    @cached
    def compiled(self) -> Curve:
        return Curve(len(self.lower), self.lower, self.upper, None)

    def project(self, x: Vector) -> Vector:
        return self.compiled.project(x)

    @cached
    def acts(self) -> Mask:  # type: ignore[override]
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def sides(self, x: Vector) -> Segments:
        return self.segments(x).astype(np.int8)

    def corner(self, k: Segments | int) -> tuple[Vector, Vector]:
        x = np.where(k <= 0, self.lower, self.upper)
        return x, np.where(np.isfinite(x), np.array([-np.inf, 0, 0, np.inf])[k + 1], 0.0)

    def outer_forces(self) -> tuple[Vector, Vector]:
        return (zeros := np.zeros(len(self.lower))), zeros

    def jacobian(self, segments: Segments) -> tuple[None, Mask]:
        return None, segments == 0

    def balance(self, segments: Segments, x: Vector, gradient: Vector) -> Vector:
        return gradient

    def add_terms(self, x: Vector, terms: Vector) -> Vector:
        return terms

    def coarse(self, points: Indices, restrict: Callable[[Vector], Vector]) -> "Box":
        return Box(self.lower[points], self.upper[points])


class Clip(Graph):
    """weights * clip(x, left, right): flat, sloping, and flat."""

    has_verticals = False

    def __init__(self, left: Vector, right: Vector, weights: Vector) -> None:
        self.left, self.right, self.weights, self.slope = left, right, weights, weights
        self.lower, self.upper = (np.broadcast_to(end, left.shape) for end in (-np.inf, np.inf))

    @cached
    def compiled(self) -> Curve:
        return Curve(len(self.left), self.left, self.right, self.weights)

    def corner(self, k: Segments | int) -> tuple[Vector, Vector]:
        x = np.where(k <= 0, self.left, self.right)
        return np.where(k < 0, -np.inf, np.where(k > 1, np.inf, x)), self.weights * x

    @cached
    def acts(self) -> Mask:  # type: ignore[override]
        return self.weights > 0

    def project(self, x: Vector) -> Vector:
        return x

    def jacobian(self, segments: Segments) -> tuple[Vector, None]:
        return self.weights * (segments == 0), None

    def coarse(self, points: Indices, restrict: Callable[[Vector], Vector]) -> "Clip":
        return Clip(self.left[points], self.right[points], restrict(self.weights))
