"""Sparse piecewise linear systems x⁺ + T x = b, and the problems that reduce to them.

Public are the names below and the modules `io`, `gallery` and `interop`. The rest is private.
"""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import _built  # noqa: F401
from .core.errors import ConvergenceWarning, InputError
from .core.result import Result, Stats, Status, Step
from .problems.adjoint import Adjoint
from .problems.ave import solve_ave
from .problems.constraints import Soft
from .problems.diagnosis import Diagnosis, diagnose
from .problems.graphs import PiecewiseLinear
from .problems.lcp import solve_lcp
from .problems.nnls import nnls, project_cone
from .problems.nonlinear.minimize import minimize
from .problems.nonlinear.ncp import solve_ncp
from .problems.pwl import solve
from .problems.qp import solve_qp
from .problems.solver import Solver

__version__ = "0.3.0"
__all__ = [
    "Adjoint",
    "ConvergenceWarning",
    "Diagnosis",
    "InputError",
    "PiecewiseLinear",
    "Result",
    "Soft",
    "Solver",
    "Stats",
    "Status",
    "Step",
    "diagnose",
    "minimize",
    "nnls",
    "project_cone",
    "solve",
    "solve_ave",
    "solve_lcp",
    "solve_ncp",
    "solve_qp",
]

# A pickle then names each class by its public name, which stays wherever the class may move.
for _class in Adjoint, Diagnosis, PiecewiseLinear, Result, Soft, Solver, Stats, Status, Step:
    _class.__module__ = __name__


def __getattr__(name: str) -> _ModuleType:
    """The edge modules load on first use."""
    if name in ("io", "gallery", "interop"):
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
