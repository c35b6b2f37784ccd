"""Any monotone polyline: a table of curves, and for each unknown its curve and its weight."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.curves import segments
from ..kernels.phi import Curve
from .cached import cached
from .graph import Graph
from .shapes import Box
from .stacked import Stacked
from .types import TINY, Indices, Mask, Segments, Vector

#: With more segments than this, reading many curves waits for memory.
_SHORT = 8


class Curves(NamedTuple):
    """A column for each curve. Its corners may coincide, and may lie at infinity."""

    #: A row for each corner.
    xs: Vector
    ys: Vector
    #: A row for each segment: its slope, which is 0 if it is vertical, and its point nearest zero.
    slopes: Vector
    x0: Vector
    y0: Vector
    #: Which segments are not vertical, and whether there are others.
    free: Mask
    has_verticals: bool
    #: Each curve's mean slope where it has one, or None if no curve has.
    typical: Vector | None

    @classmethod
    def through(cls, xs: Vector, ys: Vector, first: Any = 0.0, last: Any = 0.0) -> "Curves":
        """From at least three corners, and the slopes of the first and the last segment."""
        xs, ys = (np.array(each, float, order="C") for each in np.broadcast_arrays(xs, ys))
        ends = (np.full(xs.shape[1], slope, float) for slope in (first, last))
        slopes, x0, y0 = segments(xs, ys, *ends)
        free, typical = xs[:-1] < xs[1:], None
        if slopes.any():
            typical = slopes.sum(axis=0) / np.maximum(np.count_nonzero(slopes, axis=0), 1)
        if len(slopes) > _SHORT and xs.shape[1] > 1 and 5 * xs.size < 2**31:
            xs, ys, slopes, x0, y0 = _interleaved(xs, ys, slopes, x0, y0)
        return cls(xs, ys, slopes, x0, y0, free, not free.all(), typical)


def _interleaved(*tables: Vector) -> list[Vector]:
    """The same tables, stored curve by curve, with all that describes a segment side by side."""
    records = np.zeros((*tables[0].T.shape, len(tables)))
    views = [records[:, : len(table), k].T for k, table in enumerate(tables)]
    for view, table in zip(views, tables, strict=True):
        view[...] = table
    return views


class Polyline(Graph):
    def __init__(
        self,
        curves: Curves,
        weights: Vector,
        curve: Indices | None = None,
        centre: Vector | None = None,
    ) -> None:
        """The weights are positive. `curve` is each unknown's column, by default the obvious."""
        count, width = curves.slopes.shape
        self.curves, self.weights, self.centre = curves, weights, centre
        self.curve = curve if curve is not None else 0 if width == 1 else np.arange(width)
        self.first, self.last = -(count // 2), (count - 1) // 2
        self.lower, self.upper = (
            np.broadcast_to(curves.xs[k, self.curve], weights.shape) for k in (0, -1)
        )
        self._free, self.has_verticals = curves.free, curves.has_verticals
        if curves.typical is not None:
            self.slope = weights * curves.typical[self.curve]

    @cached
    def compiled(self) -> Curve:
        curve = np.atleast_1d(self.curve)
        return Curve(len(self.weights), None, None, self.weights, self.curves, curve)

    @cached
    def acts(self) -> Mask:  # type: ignore[override]
        return np.broadcast_to(np.take(self.curves.ys.any(axis=0), self.curve), self.weights.shape)

    def _at(self, table: np.ndarray, k: Segments | int) -> np.ndarray:
        if isinstance(k, int) or not table.flags.c_contiguous:
            return table[k - self.first, self.curve]
        return table.take((k - self.first) * np.intp(table.shape[1]) + self.curve)

    def corner(self, k: Segments | int) -> tuple[Vector, Vector]:
        return self._at(self.curves.xs, k), self.weights * self._at(self.curves.ys, k)

    def jacobian(self, segments: Segments) -> tuple[Vector | None, Mask | None]:
        slopes = (
            None if self.slope is None else self.weights * self._at(self.curves.slopes, segments)
        )
        return slopes, self._at(self._free, segments) if self.has_verticals else None

    def turns(self, old: Segments, new: Segments) -> int:
        """Without jumps, each counts by its relative change of slope: a gentle bend is no front."""
        if self.has_verticals:
            return super().turns(old, new)
        moved = np.flatnonzero(old != new)
        curve = self.curve if isinstance(self.curve, int) else self.curve[moved]
        first, second = (self.curves.slopes[k[moved] - self.first, curve] for k in (old, new))
        steeper = np.maximum(first, second)
        return round(float(np.sum(1 - np.minimum(first, second) / (steeper + TINY))))

    def energy(self, x: Vector) -> float:
        """Only Σ l1 |x - centre| enters an objective, and that is (x - centre) φ(x)."""
        way = x if self.centre is None else x - self.centre
        return float(np.vdot(way, self.balance(self.segments(x), x, np.zeros(x.shape))))

    def coarse(self, points: Indices, restrict: Callable[[Vector], Vector]) -> "Polyline":
        curve = None if isinstance(self.curve, int) else self.curve[points]
        centre = None if self.centre is None else self.centre[points]
        return Polyline(self.curves, restrict(self.weights), curve, centre)


def kinked_graph(
    lower: Vector,
    upper: Vector,
    below: Vector,
    above: Vector,
    n: int = 0,
    centre: Vector | None = None,
    slopes: Vector | None = None,
) -> Graph:
    """The force `below` the centre and that `above` it, between bounds. One may serve all n.

    Where one of the two `slopes` is positive, φ goes on beyond that bound with this slope. Arrays
    with a row for each of several problems give a stacked graph.
    """
    if lower.ndim > 1 or (centre is not None and centre.ndim > 1):
        shape = np.broadcast_shapes(lower.shape, np.shape(centre))  # type: ignore[arg-type]

        def flat(values: Any) -> Any:
            return None if values is None else np.broadcast_to(values, shape).ravel()

        outer = None if slopes is None else np.array([*map(flat, slopes)])
        parts = flat(lower), flat(upper), flat(below), flat(above)
        return Stacked(kinked_graph(*parts, 0, flat(centre), outer), shape)
    if slopes is None and not (below.any() or above.any()):
        return Box(lower, upper)
    middle, least, most = 0.0 if centre is None else centre, lower, upper
    if slopes is not None:
        least, most = np.where(slopes > 0, [[-np.inf], [np.inf]], [lower, upper])
    # Bounds that exclude one side leave no jump.
    below = np.where(least < middle, below, above)
    above = np.where(most > middle, above, below)
    kink = np.where(below < above, middle, lower)
    xs = np.array([least, lower, kink, kink, upper, most])
    ends = np.where(np.isfinite(lower), -np.inf, below), np.where(np.isfinite(upper), np.inf, above)
    ys = np.array([ends[0], below, below, above, above, ends[1]])
    curves = Curves.through(xs, ys, *(() if slopes is None else slopes))
    return Polyline(curves, np.broadcast_to(1.0, n or len(lower)), None, centre)


def with_bounds(graph: Graph, lower: Vector, upper: Vector) -> Graph:
    """The l1 term of a QP's graph, between other bounds."""
    return kinked_graph(lower, upper, *graph.outer_forces(), centre=graph.centre)
