"""Checks what the ranks pass. Whatever one of them finds wrong, all of them raise."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from petsc4py import PETSc

from ...core.errors import InputError, warn
from ...core.matrix import entry_rows
from ...core.options import Keywords, Options
from ...core.result import Result
from ._matrix import DistributedMatrix, Scope, local_rows, plus_transpose
from ._ranks import Ranks

Value = TypeVar("Value")

#: The options that steer the run, and so must be the same on every rank.
_AGREED = ("method", "linear_solver", "tol", "max_iter")


def ranks_of(mat: Any) -> Ranks:
    """The matrix's ranks. Without a matrix, the best guess at who else made this call."""
    return Ranks(mat.getComm() if isinstance(mat, PETSc.Mat) and mat else PETSc.COMM_WORLD)


def as_options(keywords: Keywords, comm: Ranks) -> Options:
    def parse() -> Options:
        for name in sorted({"constraints", "limits"} & set(keywords)):
            raise InputError(f"{name}= works in one process only; on PETSc, use bounds")
        return Options.parse(keywords)

    options = comm.together(parse)
    mine = {name: getattr(options, name) for name in _AGREED}
    first = comm.mpi.bcast(mine)

    def check() -> None:
        for name, value in mine.items():
            if value != first[name]:
                raise InputError(
                    f"{name} must be the same on every rank, but is {first[name]!r} on rank 0 "
                    f"and {value!r} on rank {comm.rank}"
                )
        if options.linear_solver not in ("auto", "amg", "krylov"):
            raise InputError(
                f"linear_solver={options.linear_solver!r} works in one process only; use 'auto', "
                "'amg' or 'krylov', or choose PETSc's solver with -sparsepwl_pc_type"
            )
        if options.near_nullspace is not None:
            raise InputError("near_nullspace works in one process only")
        if options.x0 is None and started:
            raise InputError(f"x0 must be given on every rank, but rank {comm.rank} has none")

    started = comm.any(options.x0 is not None)
    comm.together(check)
    return replace(options, verbose=comm.any(bool(options.verbose)) and comm.rank == 0)


def as_matrix(name: str, mat: Any, comm: Ranks, scope: Scope, copy: bool) -> DistributedMatrix:
    """With `copy`, the caller may go on to change or destroy the Mat."""
    comm.together(lambda: _check_layout(name, mat))
    # One rank alone may have set values since the last assembly.
    if comm.any(not mat.isAssembled()):
        raise InputError(f"{name} is not assembled; call {name}.assemble() on every rank")
    if mat.getType() not in ("seqaij", "mpiaij"):
        mat = scope.own(mat.convert("aij", PETSc.Mat()))
    elif copy:
        modes, mat = scope.own(mat.getNearNullSpace()), scope.own(mat.duplicate(copy=True))
        mat.setNearNullSpace(modes)
    comm.together(lambda: _check_entries(name, mat))
    return DistributedMatrix(mat, comm, scope)


def check_same_rows(mat: Any, old: DistributedMatrix) -> None:
    """Refuse a Mat that cannot take the place of the old one."""

    def check() -> None:
        _check_layout("matrix", mat)
        if mat.getComm().tompi4py() != old.comm.mpi:
            raise InputError("the matrix must keep its communicator")
        if (new := mat.getSize()) != (shape := old.mat.getSize()):
            raise InputError(f"the matrix must keep its shape {shape}, but has {new}")
        if (rows := mat.getLocalSize()[0]) != old.n:
            raise InputError(
                f"the matrix must keep its layout, but rank {old.comm.rank} has {rows} rows in "
                f"the place of {old.n}"
            )

    old.comm.together(check)


def _check_layout(name: str, mat: Any) -> None:
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(f"PETSc must be built for float64, not {np.dtype(PETSc.ScalarType)}")
    if not isinstance(mat, PETSc.Mat):
        raise InputError(f"{name} must be a PETSc Mat, not {type(mat).__name__}")
    if not mat or not mat.getType() or not mat.isAssembled():
        raise InputError(f"{name} is not assembled; call {name}.assemble() on every rank")
    if (
        not any(kind in mat.getType() for kind in ("aij", "dense", "nest"))
        and mat.getType() != "is"
    ):
        raise InputError(f"{name} must store its entries, but has type {mat.getType()!r}")
    (rows, height), (columns, width) = mat.getSizes()
    if height != width:
        raise InputError(f"{name} must be square, but has shape {(height, width)}")
    if rows != columns:
        raise InputError(
            f"{name} must divide its rows and columns among the ranks alike, but rank "
            f"{mat.getComm().rank} has {rows} rows and {columns} columns"
        )


def _check_entries(name: str, mat: Any) -> None:
    rows = local_rows(mat)
    bad = ~np.isfinite(rows.data)
    if bad.any():
        k = bad.argmax()
        place = f"{name}[{mat.getOwnershipRange()[0] + entry_rows(rows)[k]}, {rows.indices[k]}]"
        spelled = "NaN" if np.isnan(rows.data[k]) else "infinite"
        raise InputError(f"{place} is {spelled}; every entry must be finite")


def as_hessian(Q: Any, comm: Ranks, scope: Scope, copy: bool) -> DistributedMatrix:
    """Q, made symmetric: the objective sees only (Q + Qᵀ)/2."""
    matrix = as_matrix("Q", Q, comm, scope, copy)
    if matrix.symmetric:
        return matrix
    if matrix.asymmetry > 1e-9:
        rows = local_rows(matrix.mat)
        side = (rows.indices - (matrix.first + entry_rows(rows)))[rows.data != 0]
        above, below = comm.any((side > 0).any()), comm.any((side < 0).any())
        if not (above and below):
            raise InputError(
                f"Q holds only its {'upper' if above else 'lower'} triangle; pass the full "
                "symmetric matrix, or one of type SBAIJ"
            )
        message = "Q is not symmetric, so (Q + Q.T) / 2 is used, which has the same objective"
        comm.once(lambda: warn(message, UserWarning))
    mean = scope.own(plus_transpose(matrix.mat, 1.0))
    mean.scale(0.5)
    return DistributedMatrix(mean, comm, scope, symmetric=True)


def part(name: str, value: Any) -> Any:
    """This rank's entries of a Vec, or of a Result's. Anything else is this rank's already."""
    if isinstance(value, Result):
        value = value.x
    if not isinstance(value, PETSc.Vec):
        return value
    if not value or not value.getType():
        raise InputError(f"{name} is a Vec that has not been set up")
    return value.array_r.copy()


def bound(name: str, value: Any) -> Any:
    """Like `part`. PETSc's own infinity is a finite number, which here becomes inf."""
    value = part(name, value)
    if isinstance(value, float | np.ndarray) and np.result_type(value) == np.float64:
        return np.where(np.abs(value) >= PETSc.INFINITY, np.copysign(np.inf, value), value)
    return value


def on_own_rows(matrix: DistributedMatrix, check: Callable[[], Value]) -> Value:
    """Run the serial code's checks on this rank's rows, and say whose rows they were."""
    comm = matrix.comm

    def located() -> Value:
        try:
            return check()
        except InputError as error:
            if comm.size == 1:
                raise
            place = f"on rank {comm.rank}, counting its {matrix.n} rows from row {matrix.first}"
            raise InputError(f"{error} ({place})") from None

    return comm.together(located)
