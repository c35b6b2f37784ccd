"""The ranks of an MPI communicator: they reduce together, and they fail together."""

import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...core.communicator import Communicator

Value = TypeVar("Value")


class Ranks(Communicator):
    def __init__(self, comm: Any) -> None:
        """`comm` is PETSc's."""
        self.petsc, self.mpi = comm, comm.tompi4py()
        self.rank, self.size = self.mpi.rank, self.mpi.size

    def max(self, value: float) -> float:
        # MPI leaves the maximum with a NaN undefined, so the ranks might disagree on it.
        return self._reduce(value if value == value else np.inf, MPI.MAX)

    def maxima(self, values: tuple[float, ...]) -> tuple[float, ...]:
        buffer = np.where(np.isnan(values), np.inf, values)
        self.mpi.Allreduce(MPI.IN_PLACE, buffer, MPI.MAX)
        return tuple(buffer.tolist())

    def sum(self, value: float) -> float:
        return self._reduce(value, MPI.SUM)

    def any(self, flag: bool | np.bool_) -> bool:
        return self.max(float(flag)) > 0

    def _reduce(self, value: float, operation: Any) -> float:
        buffer = np.array([value], dtype=np.float64)
        self.mpi.Allreduce(MPI.IN_PLACE, buffer, operation)
        return float(buffer[0])

    def once(self, action: Callable[[], object]) -> None:
        self.together(action if self.rank == 0 else lambda: None)

    def together(self, action: Callable[[], Value]) -> Value:
        """Do something that needs no other rank. If it raises on any rank, it raises on all."""
        error: BaseException | None = None
        try:
            value = action()
        except BaseException as caught:
            error = caught
        first = -self.max(-np.inf if error is None else -self.rank)
        if first == np.inf:
            return value
        shared = self.mpi.bcast(_portable(error) if self.rank == first else None, root=int(first))
        raise error if error is not None and self.rank == first else shared


def _portable(error: BaseException | None) -> BaseException:
    """A copy that survives the trip to another rank."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"another rank raised {error!r}")


def world() -> Ranks:
    return Ranks(PETSc.COMM_WORLD)
