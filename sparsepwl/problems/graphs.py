"""Turns what callers say of φ into a graph: bounds, an l1 term, a clip, or a curve of their own."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.graph import Graph
from ..core.polyline import Curves, Polyline, kinked_graph
from ..core.shapes import Box, Clip
from ..core.types import Vector
from .inputs import alike, as_bounds, as_floats, as_stacked, as_stacked_bounds, as_weights

DEFAULT_BOUND = "the default bound x ≥ 0, which lb=None removes"


class PiecewiseLinear:
    """The monotone polyline through the points (x[k], y[k]), for `solve(T, b, phi=...)`.

    A repeated x is a vertical jump. The end segments go on for ever, so a vertical one is a bound.

    Parameters
    ----------
    x, y : array_like, shape (k,) or (n, k)
        The coordinates of the points, both nondecreasing. Shape (k,) gives one curve for all
        unknowns, and (n, k) gives each unknown its own.

    Raises
    ------
    InputError
        If the shapes do not match, a coordinate decreases or is not finite, or a curve has fewer
        than two distinct points.

    Examples
    --------
    Melting with latent heat 3: the first unknown stays at the melting point.

    >>> import sparsepwl as pwl
    >>> enthalpy = pwl.PiecewiseLinear([-1, 0, 0, 1], [-1, 0, 3, 5])
    >>> pwl.solve([[1, 0], [0, 1]], [2, 9], phi=enthalpy).x
    array([0., 2.])
    """

    def __init__(self, x: ArrayLike, y: ArrayLike) -> None:
        self._x, self._y = _coordinates("x", x), _coordinates("y", y)
        shapes = self._x.shape, self._y.shape
        if shapes[0] != shapes[1] and shapes[0][-1:] != shapes[1] and shapes[1][-1:] != shapes[0]:
            raise InputError(
                f"x and y must have the same shape, but have {shapes[0]} and {shapes[1]}"
            )
        single = (self._x[..., 0] == self._x[..., -1]) & (self._y[..., 0] == self._y[..., -1])
        if single.any():
            curve = f"curve {single.argmax()}" if single.ndim else "a curve"
            point = (
                np.broadcast_to(v[..., 0], single.shape).flat[single.argmax()]
                for v in (self._x, self._y)
            )
            raise InputError(
                f"{curve} needs two distinct points, but has only ({{:g}}, {{:g}})".format(*point)
            )
        with np.errstate(all="ignore"):
            dx, dy = np.diff(self._x), np.diff(self._y)
            steep = ~np.isfinite(dx + dy) | ((dx > 0) & np.isinf(dy / dx))
        if steep.any():
            raise InputError(f"the slope after point {_place(steep)} is beyond the range of floats")

    @cached_property
    def _tables(self) -> dict[bool, Curves]:
        """Its tables, without and with a last curve that is zero, once they have been needed."""
        return {}

    def __deepcopy__(self, _: object) -> Self:
        return self  # it never changes, so copies may share the tables

    def __reduce__(self) -> tuple[type, tuple[Vector, Vector]]:
        return type(self), (self._x, self._y)

    def __repr__(self) -> str:
        x, y = (np.array2string(each, separator=", ", threshold=20) for each in (self._x, self._y))
        return f"PiecewiseLinear({x}, {y})"


def _coordinates(name: str, value: ArrayLike) -> Vector:
    array = np.array(as_floats(name, value))
    if array.ndim not in (1, 2) or not array.shape[-1]:
        raise InputError(f"{name} must have the shape (k,) or (n, k), but has {array.shape}")
    if (bad := ~np.isfinite(array)).any():
        value = "NaN" if np.isnan(array[bad][0]) else "infinite"
        raise InputError(f"{name}{_place(bad)} is {value}; every point must be finite")
    falls = np.zeros(array.shape, dtype=bool)
    falls[..., 1:] = array[..., 1:] < array[..., :-1]
    if falls.any():
        k = falls.argmax()
        raise InputError(
            f"the curve is not monotone: {name}{_place(falls)} is {array.flat[k]:g}, "
            f"after {array.flat[k - 1]:g}"
        )
    return array


def _place(wrong: np.ndarray) -> str:
    return str(np.argwhere(wrong)[0].tolist())


def _tables(phi: PiecewiseLinear, zero: bool) -> Curves:
    """The curves with their ends at infinity, followed by φ = 0 if `zero`."""
    points = np.array(np.broadcast_arrays(*np.atleast_2d(phi._x, phi._y)))
    if points.shape[2] == 2:
        points = points[:, :, [0, 0, 1]]
    if zero:
        points = np.hstack([points, np.zeros((2, 1, points.shape[2]))])
        points[0, -1, -1] = 1.0
    every, slopes, ends = np.arange(points.shape[1]), [], []
    for view in points, points[:, :, ::-1]:
        end, repeated = view[:, :, :1], (view == view[:, :, :1]).all(axis=0)
        following = view[:, every, repeated.sum(axis=1)][:, :, None]
        dx, dy = way = end - following
        slopes.append(np.divide(dy, dx, out=np.zeros_like(dx), where=dx != 0)[:, 0])
        ends.append(np.where(way == 0, end, np.copysign(np.inf, way)))
        # Repeats of an end point move into its segment, so that the end segment has a length.
        view[:, :, 1:] = np.where(repeated[:, 1:], following + way / 2, view[:, :, 1:])
    points[:, :, :1], points[:, :, -1:] = ends
    return Curves.through(points[0].T, points[1].T, *slopes)


def weighted_graph(weights: Any, clip: Any, phi: Any, n: int) -> Graph:
    """weights * clip(x), or weights * phi(x). Where the weight is zero there is no term at all."""
    weights = as_weights("weights", weights, n)
    try:
        low, high = clip
    except (TypeError, ValueError):
        raise InputError("clip must be a pair (lower, upper)") from None
    left, right = as_bounds(("clip[0]", "clip[1]"), low, high, n)
    zero = not weights.all()
    if phi is None:
        ends = (np.where(weights > 0, end, 0.0) if zero else end for end in (left, right))
        return Clip(next(ends), next(ends), weights)
    if not isinstance(phi, PiecewiseLinear):
        raise InputError(f"phi must be a PiecewiseLinear(x, y), not {type(phi).__name__}")
    if left.any() or np.isfinite(right).any():
        raise InputError("phi takes the place of clip; give only one of them")
    count = np.broadcast_shapes(phi._x.shape, phi._y.shape)[:-1]
    if count not in ((), (1,), (n,)):
        raise InputError(f"phi has {count[0]} curves, but there are {n} unknowns")
    if zero not in phi._tables:
        phi._tables[zero] = _tables(phi, zero)
    curves = phi._tables[zero]
    if not zero:
        return Polyline(curves, weights)
    last = curves.xs.shape[1] - 1
    curve = np.where(weights > 0, np.arange(last), last)
    return Polyline(curves, np.where(weights > 0, weights, 1.0), curve)


def is_default_bound(lb: Any) -> bool:
    return type(lb) is float and lb == 0


def bounds_graph(lb: Any, ub: Any, l1: Any, n: int, centre: Any = 0.0) -> Graph:
    """The subdifferential of Σ l1 |x - centre| on lb ≤ x ≤ ub."""
    try:
        lower, upper = as_stacked_bounds(("lb", "ub"), lb, ub, n)
    except InputError as error:
        if not (str(error).startswith("lb > ub") and is_default_bound(lb)):
            raise
        raise InputError(f"{error}, against {DEFAULT_BOUND}") from None
    plain = centre is None or (type(centre) is float and centre == 0)
    centre = None if plain else as_stacked("l1_center", centre, n)
    if lower.ndim > 1 or (centre is not None and (centre.ndim > 1 or centre.any())):
        if centre is not None:
            lower, upper, centre = alike({"lb": lower, "ub": upper, "l1_center": centre})
        return kinked_graph(lower, upper, -(l1 := as_weights("l1", l1, n)), l1, centre=centre)
    if (isinstance(l1, float) and l1 == 0) or not (l1 := as_weights("l1", l1, n)).any():
        return Box(lower, upper)
    if not any(vector.strides[0] for vector in (lower, upper, l1)):  # one curve serves all
        lower, upper, l1 = lower[:1], upper[:1], l1[:1]
    return kinked_graph(lower, upper, -l1, l1, n)
