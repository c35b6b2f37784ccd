"""The classes of problems: their keywords, and how the ranks pose one together."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.polyline import Curves, Polyline
from ...core.problem import Problem
from ...core.shapes import Box
from ...problems.graphs import PiecewiseLinear
from ...problems.lcp import lcp_problem
from ...problems.pwl import pwl_problem
from ...problems.qp import qp_problem
from ._inputs import as_hessian, as_matrix, bound, on_own_rows, part
from ._matrix import DistributedMatrix
from ._ranks import Ranks


class Kind(NamedTuple):
    #: What its right-hand side is called.
    vector: str
    read: Callable[..., DistributedMatrix]
    problem: Callable[..., Problem]
    #: Its own keywords.
    defaults: dict[str, Any]


_BOUNDS = {"lb": 0.0, "ub": np.inf}
_CLIP = {"weights": 1.0, "clip": (0.0, np.inf), "phi": None}
PWL = Kind("b", partial(as_matrix, "T"), pwl_problem, _CLIP)
QP = Kind("q", as_hessian, qp_problem, _BOUNDS | {"l1": 0.0, "assume_convex": False})
LCP = Kind("q", partial(as_matrix, "M"), lcp_problem, _BOUNDS)


def own_parts(matrix: DistributedMatrix, kind: Kind, keywords: dict[str, Any]) -> dict[str, Any]:
    """Copies of this rank's part of those keywords that are the class's own."""

    def local(name: str, value: Any) -> Any:
        if name == "clip" and isinstance(value, tuple | list):
            return [bound(name, limit) for limit in value]
        return (bound if name in _BOUNDS else part)(name, value)

    own = {name: value for name, value in keywords.items() if name in kind.defaults}
    return on_own_rows(matrix, lambda: {k: deepcopy(local(k, v)) for k, v in own.items()})


def pose(matrix: DistributedMatrix, kind: Kind, own: dict[str, Any]) -> Problem:
    """The problem with a zero vector."""
    comm = matrix.comm
    if "phi" in own:
        own = own | {"phi": _padded(own["phi"], comm)}
    problem = on_own_rows(matrix, lambda: kind.problem(matrix, np.zeros(matrix.n), **own))
    for name, given in ("phi", own.get("phi") is not None), ("assume_convex", problem.convex):
        if 0 < comm.sum(given) < comm.size:
            raise InputError(f"{name} must be given on every rank, or on none")
    if comm.any(isinstance(problem.graph, Polyline)) and isinstance(problem.graph, Box):
        # l1 is zero on this rank's rows. But to coarsen a polyline takes all ranks.
        curves = Curves.through(*problem.graph.polylines()[:2])
        return replace(problem, graph=Polyline(curves, np.ones(matrix.n)))
    return problem


def _padded(phi: Any, comm: Ranks) -> Any:
    """The curves with as many points as any rank's, since the methods steer by that number."""
    points = phi._x.shape[-1] if isinstance(phi, PiecewiseLinear) else 0
    most = int(comm.max(points))
    if points in (0, most):
        return phi
    repeated = np.minimum(np.arange(most), points - 1)
    return PiecewiseLinear(phi._x[..., repeated], phi._y[..., repeated])
