"""φ for several problems that each have their own, with one problem in each row of an array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.phi import Curve
from .graph import Graph
from .types import Indices, Mask, Segments, Vector


class Stacked(Graph):
    """The graphs stand one after the other in `flat`, which is how the kernels take them."""

    is_stacked = True

    def __init__(self, flat: Graph, shape: tuple[int, ...]) -> None:
        self.flat, self.first, self.last = flat, flat.first, flat.last
        self.lower, self.upper = flat.lower.reshape(shape), flat.upper.reshape(shape)
        self.centre = None if flat.centre is None else flat.centre.reshape(shape)

    @property
    def compiled(self) -> Curve:
        return self.flat.compiled

    @property
    def acts(self) -> Mask:
        return self.flat.acts.reshape(self.lower.shape)

    def _shaped(self, parts: tuple[Any, Any]) -> tuple[Any, Any]:
        first, second = (None if each is None else each.reshape(self.lower.shape) for each in parts)
        return first, second

    def corner(self, k: Segments | int) -> tuple[Vector, Vector]:
        return self._shaped(self.flat.corner(k if isinstance(k, int) else k.ravel()))

    def jacobian(self, segments: Segments) -> tuple[Vector | None, Mask | None]:
        return self._shaped(self.flat.jacobian(segments.ravel()))

    def energy(self, x: Vector) -> float:
        return self.flat.energy(x.ravel())

    def coarse(self, points: Indices, restrict: Callable[[Vector], Vector]) -> Graph:
        raise NotImplementedError("each problem is coarsened by itself")

    def of(self, which: Any) -> Graph:
        points = np.arange(len(self.lower))[which, None] * (n := self.lower.shape[1]) + np.arange(n)
        part = self.flat.coarse(flat := points.ravel(), lambda weights: weights[flat])
        return part if points.ndim == 1 else Stacked(part, points.shape)
