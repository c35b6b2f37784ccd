"""`solve`, `solve_qp` and `Solver` on PETSc's distributed matrices and vectors.

Every rank of the matrix's communicator makes the same call, and holds only its own rows
throughout. PETSc options with the prefix `-sparsepwl_` tune the linear solves.
"""

from typing import Unpack

import numpy as np

from ...core.options import Keywords
from ...core.result import Result
from ...problems.graphs import PiecewiseLinear

try:
    from mpi4py import MPI  # noqa: F401
    from petsc4py import PETSc
except ImportError as error:
    raise ImportError(
        "distributed solves need petsc4py and mpi4py. In a clone of sparsepwl, run "
        "`make test-mpi` on Debian, or `pip install '.[petsc]'` with PETSC_DIR set"
    ) from error

from ._kinds import PWL, QP
from ._solver import Solver, solve_once

__all__ = ["Solver", "solve", "solve_qp"]


def solve(
    T: PETSc.Mat,
    b: PETSc.Vec,
    *,
    weights: PETSc.Vec | float = 1.0,
    clip: tuple[PETSc.Vec | float | None, PETSc.Vec | float | None] = (0.0, np.inf),
    phi: PiecewiseLinear | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Solve a piecewise linear system whose rows are distributed over MPI ranks.

        weights · clip(x) + T x = b

    By default this is x⁺ + T x = b. Every rank of the matrix's communicator makes the same call.

    Parameters
    ----------
    T : PETSc.Mat, shape (n, n)
        The assembled matrix.
    b : PETSc.Vec, size n
        The right-hand side, laid out like the rows of T.
    weights : float or PETSc.Vec, default 1
        The nonnegative factor of the clip in each row.
    clip : (lower, upper), default (0, inf)
        The limits of the clip. Each is a scalar, a Vec, or None for no limit.
    phi : PiecewiseLinear, optional
        A monotone curve φ that replaces the clip, so that weights · φ(x) + T x ∋ b. Each rank gives
        one curve for all of its rows, or one for each of them.
    **options
        Those of the serial function, without `near_nullspace`. `linear_solver` is "auto", "amg" or
        "krylov".

    Returns
    -------
    Result
        `x` is a Vec laid out like the rows of T, and `active_mask` is an array of this rank's
        entries.

    Raises
    ------
    InputError
        On every rank, if the input of any rank is invalid.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> from sparsepwl.interop import petsc
    >>> T = PETSc.Mat().createAIJ(4, nnz=1)
    >>> T.assemble()
    >>> T.shift(2.0)
    >>> b = T.createVecLeft()
    >>> b.set(6.0)
    >>> round(petsc.solve(T, b).x.sum(), 12)
    8.0
    """
    return solve_once(PWL, T, b, {"weights": weights, "clip": clip, "phi": phi, **options})


def solve_qp(
    Q: PETSc.Mat,
    q: PETSc.Vec,
    *,
    lb: PETSc.Vec | float | None = 0.0,
    ub: PETSc.Vec | float | None = np.inf,
    l1: PETSc.Vec | float = 0.0,
    assume_convex: bool = False,
    **options: Unpack[Keywords],
) -> Result:
    """Solve a convex QP with bounds whose rows are distributed over MPI ranks.

        minimize    ½ xᵀQ x + qᵀx + Σᵢ l1ᵢ |xᵢ|
        subject to  lb ≤ x ≤ ub

    Every rank of the matrix's communicator must make the same call.

    Parameters
    ----------
    Q : PETSc.Mat, shape (n, n)
        The assembled, symmetric positive semidefinite Hessian.
    q : PETSc.Vec, size n
        The linear term, laid out like the rows of Q.
    lb, ub : float, PETSc.Vec or None, default 0 and inf
        The bounds. None is no bound.
    l1 : float or PETSc.Vec, default 0
        The nonnegative weights of the l1 penalty.
    assume_convex : bool, default False
        Skip the check that Q is positive semidefinite.
    **options
        Those of the serial function, without `near_nullspace`. `linear_solver` is "auto", "amg" or
        "krylov".

    Returns
    -------
    Result
        `x`, `dual` and `certificate` are Vecs laid out like the rows of Q, and `active_mask` is an
        array of this rank's entries.

    Raises
    ------
    InputError
        On every rank, if the input of any rank is invalid.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> from sparsepwl.interop import petsc
    >>> Q = PETSc.Mat().createAIJ(4, nnz=1)
    >>> Q.assemble()
    >>> Q.shift(2.0)
    >>> q = Q.createVecLeft()
    >>> q.set(-6.0)
    >>> result = petsc.solve_qp(Q, q, ub=1.0)
    >>> result.success, result.x.sum(), result.fun
    (True, 4.0, -20.0)
    """
    own = {"lb": lb, "ub": ub, "l1": l1, "assume_convex": assume_convex}
    return solve_once(QP, Q, q, {**own, **options})
