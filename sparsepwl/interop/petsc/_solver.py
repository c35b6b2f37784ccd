"""Repeated solves on one distributed matrix. The functions make one, for a single call."""

import time
from dataclasses import replace
from typing import Any, Self

from petsc4py import PETSc

from ...core.errors import InputError
from ...core.result import Result
from ...problems.call import warn_if_unsolved
from ...problems.inputs import as_vector
from ...reductions.task import Task
from ._driver import Driver
from ._inputs import as_options, check_same_rows, on_own_rows, part, ranks_of
from ._kinds import LCP, PWL, QP, Kind, own_parts, pose
from ._matrix import DistributedMatrix, Scope


class Solver:
    """Solves one class of problem many times on MPI ranks, keeping the preconditioner.

    Make one with `Solver.pwl`, `.qp` or `.lcp`. It keeps copies of the matrix and the keywords, and
    each solve has a warm start from the last answer. Every rank of the matrix's communicator makes
    the same calls. `destroy`, or the end of a `with` block, releases its PETSc objects.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> from sparsepwl.interop import petsc
    >>> Q = PETSc.Mat().createAIJ(4, nnz=1)
    >>> Q.assemble()
    >>> Q.shift(2.0)
    >>> q = Q.createVecLeft()
    >>> q.set(-6.0)
    >>> with petsc.Solver.qp(Q, l1=2.0) as solver:
    ...     round(solver.solve(q).x.sum(), 12), solver.solve(q, ub=1.0).x.sum()
    (8.0, 4.0)
    """

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError("make a Solver with Solver.pwl, Solver.qp or Solver.lcp")

    @classmethod
    def pwl(cls, T: PETSc.Mat, **keywords: Any) -> Self:
        """For weights * clip(x) + T x = b, or weights * φ(x) + T x ∋ b, as in `solve`.

        Parameters
        ----------
        T : PETSc.Mat, shape (n, n)
            The assembled matrix.
        **keywords
            Those of `solve`, for every call.

        Returns
        -------
        Solver
        """
        return cls._make(PWL, T, keywords)

    @classmethod
    def qp(cls, Q: PETSc.Mat, **keywords: Any) -> Self:
        """For min ½ xᵀQ x + qᵀx + Σ l1 |x| with lb ≤ x ≤ ub, as in `solve_qp`.

        Parameters
        ----------
        Q : PETSc.Mat, shape (n, n)
            The assembled, symmetric positive semidefinite Hessian.
        **keywords
            Those of `solve_qp`, for every call.

        Returns
        -------
        Solver
        """
        return cls._make(QP, Q, keywords)

    @classmethod
    def lcp(cls, M: PETSc.Mat, **keywords: Any) -> Self:
        """For x ≥ 0 complementary to M x + q ≥ 0, as in the serial `solve_lcp`.

        Parameters
        ----------
        M : PETSc.Mat, shape (n, n)
            The assembled matrix, which need not be symmetric.
        **keywords
            `lb`, `ub` and the options, as in `solve_qp`, for every call.

        Returns
        -------
        Solver
        """
        return cls._make(LCP, M, keywords)

    @classmethod
    def _make(cls, kind: Kind, mat: Any, keywords: dict[str, Any], copy: bool = True) -> Self:
        self = object.__new__(cls)
        self._open(kind, mat, keywords, copy)
        return self

    def _open(self, kind: Kind, mat: Any, keywords: dict[str, Any], copy: bool) -> None:
        self._kind, self._comm, self._destroyed = kind, ranks_of(mat), False
        options: Any = {k: v for k, v in keywords.items() if k not in kind.defaults}
        self._options, self._linear_solver = options, as_options(options, self._comm).linear_solver
        with Scope() as scope:
            matrix = kind.read(mat, self._comm, scope, copy)
            self._own = own_parts(matrix, kind, kind.defaults | keywords)
            #: The problem with those keywords, into which each call puts its own vector.
            self._posed = pose(matrix, kind, self._own)
            self._start = _checked_start(matrix, self._options.pop("x0", None))
            #: Owns the matrix.
            self._scope = scope.pop_all()
        self._driver = Driver(matrix)

    def solve(self, vector: PETSc.Vec, /, **keywords: Any) -> Result:
        """Solve for this b or q, with a warm start from the last answer.

        Parameters
        ----------
        vector : PETSc.Vec, size n
            b or q, laid out like the rows of the matrix.
        **keywords
            Those that the Solver was made with, for this call alone. `x0=None` makes a cold start.
            `linear_solver` cannot change.

        Returns
        -------
        Result
            Its Vecs are new, and belong to the caller. Its `stats` count only this call's work.

        Raises
        ------
        InputError
            On every rank, if the input of any rank is invalid. The Solver can still be used.
        """
        return self._solve(vector, keywords, time.perf_counter())

    def _solve(self, vector: Any, keywords: dict[str, Any], started: float) -> Result:
        matrix, kind, problem = self._matrix(), self._kind, self._posed
        given = {k: v for k, v in keywords.items() if k not in kind.defaults}
        options = as_options(self._options | {"x0": self._start} | given, self._comm)
        if options.linear_solver != self._linear_solver:
            raise InputError("linear_solver is fixed when the Solver is made")
        if self._comm.any(len(given) < len(keywords)):
            problem = pose(matrix, kind, self._own | own_parts(matrix, kind, keywords))
        problem = problem.with_vector(_checked(matrix, kind.vector, vector, scalar=False))
        x0 = _checked_start(matrix, options.x0)
        result = self._driver.solve(Task(problem, options, x0), started)
        self._start = result.x if result.certificate is None else None
        warn_if_unsolved(result, self._comm)
        vectors = {name: getattr(result, name) for name in ("x", "dual", "certificate")}
        return replace(result, **{k: matrix.vec(v) for k, v in vectors.items() if v is not None})

    def update(self, matrix: PETSc.Mat, /) -> None:
        """Take another matrix, or the same one with new values.

        If its pattern is the same, the preconditioner stays for as long as it serves.

        Parameters
        ----------
        matrix : PETSc.Mat
            The assembled matrix, with the same communicator and the same rows on each rank.

        Raises
        ------
        InputError
            On every rank, if it is laid out differently or has an entry that is not finite. The
            Solver then keeps the matrix that it had.
        """
        check_same_rows(matrix, self._matrix())
        with Scope() as scope:
            new = self._kind.read(matrix, self._comm, scope, True)
            self._driver.update(new)
            old, self._scope = self._scope, scope.pop_all()
        self._posed = replace(self._posed, matrix=new)
        old.close()

    def destroy(self) -> None:
        """Release the PETSc objects, on all ranks together. Earlier results stay valid."""
        self._destroyed = True
        self._driver.release()
        self._scope.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()

    def _matrix(self) -> DistributedMatrix:
        if self._destroyed:
            raise InputError("this Solver has been destroyed")
        return self._driver.matrix


def solve_once(kind: Kind, mat: Any, vector: Any, keywords: dict[str, Any]) -> Result:
    """Nothing outlives the call, so the matrix needs no copy."""
    started = time.perf_counter()
    with Solver._make(kind, mat, keywords, copy=False) as solver:
        return solver._solve(vector, {}, started)


def _checked(matrix: DistributedMatrix, name: str, value: Any, scalar: bool) -> Any:
    """A copy of this rank's part of a vector."""
    return on_own_rows(
        matrix, lambda: as_vector(name, part(name, value), matrix.n, scalar=scalar).copy()
    )


def _checked_start(matrix: DistributedMatrix, x0: Any) -> Any:
    return None if x0 is None else _checked(matrix, "x0", x0, scalar=True)
