"""solve and qp with --distributed. Every rank runs this, and only the first speaks."""

import traceback
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.types import Vector
from ..io._contents import Contents
from ..problems.graphs import PiecewiseLinear
from . import _plot
from ._call import PLANTED, call, check_flags
from ._job import default_values, flagged_values, name_unused, read, role_of
from ._report import objective_of, publish, record_of
from ._terminal import say


def solve_distributed(chosen: Namespace) -> int:
    try:
        from ..interop.petsc._matrix import Scope
        from ..interop.petsc._ranks import world
    except ImportError as error:
        raise InputError(str(error)) from None
    comm = world()
    try:
        with Scope() as scope:
            return _solve(chosen, comm, scope)
    except InputError as error:
        if not comm.rank:
            say(f"error: {error}")
        comm.any(False)  # once any rank has left, mpiexec may end the first before it has spoken
        return 2
    except BrokenPipeError:
        comm.mpi.Abort(141)
        raise
    except Exception:
        # Perhaps only this rank has it, such as a MemoryError, and the others would wait for ever.
        traceback.print_exc()
        comm.mpi.Abort(1)
        raise


def _solve(chosen: Namespace, comm: Any, scope: Any) -> int:
    from ..interop import petsc
    from ..interop.petsc._files import read_problem, read_vector, write_vector
    from ..interop.petsc._matrix import DistributedMatrix, from_rows

    name, *rest = chosen.files + [chosen.vector] * bool(chosen.vector)
    if len(rest) > 1:
        raise InputError("--distributed takes one matrix and one vector")
    comm.once(lambda: check_flags(chosen))
    opened: list[Contents] = []

    def load(name: str) -> Contents:
        opened.append(read(name, chosen))
        return opened[-1]

    def curve(name: str) -> PiecewiseLinear | None:
        return None if comm.rank else load(name).curve()

    own = read_problem(name, comm, load, vector=not rest)
    if own.pop("kind", None) == "qp" and chosen.command != "qp":
        raise InputError(f"{name}: it holds a QP; use sparsepwl qp")
    sign, constant = -1.0 if own.pop("maximize", False) else 1.0, own.pop("constant", 0.0)
    rows = own.pop("matrix")
    n, nonzeros, mat = rows.shape[1], int(comm.sum(rows.nnz)), scope.own(from_rows(rows, comm))
    del rows
    values = {key: own.get(key, value) for key, value in default_values(chosen).items()}
    for key, value in flagged_values(chosen).items():
        if key == "phi":
            value = comm.mpi.bcast(comm.together(partial(curve, value)))
        elif isinstance(value, str):
            value = read_vector(value, n, comm, load, role_of(key))
        values[key] = value
    if "phi" in values and own.keys() & {"lb", "ub"}:
        warning = f"warning: {name}: its bounds are not used, as --phi takes their place"
        comm.once(lambda: say(warning))
        values |= {key: default_values(chosen)[key] for key in ("lb", "ub")}
    vector, planted = read_vector(rest[0], n, comm, load) if rest else own.get("vector"), None
    if opened and opened[0].name == name:
        name_unused(opened[0], opened, chosen)
    opened.clear()
    if vector is None:
        matrix = DistributedMatrix(mat, comm, scope, symmetric=False)
        with np.errstate(all="ignore"):  # the solver reports bad bounds
            vector, planted = _plant(chosen.command, matrix, values)

    door = petsc.solve if chosen.command == "solve" else petsc.solve_qp
    result = call(chosen, door, mat, vector, **values)  # type: ignore[arg-type]
    record, x = record_of(name, n, nonzeros, result) | {"ranks": comm.size}, np.array(result.x)
    record |= objective_of(result, sign, constant)
    if planted is not None:
        record["error"] = comm.largest(np.abs(x - planted)) / (comm.largest(np.abs(planted)) or 1.0)
    if chosen.out:
        write_vector(chosen.out, x, comm)

    def report() -> None:
        if planted is not None:
            say(PLANTED.format(name))
        if chosen.plot:
            _plot.draw(chosen.plot, name, result)
        publish(chosen, [record])

    comm.once(report)
    return 0 if result.success else 1


def _plant(command: str, matrix: Any, values: dict[str, Any]) -> tuple[Vector, Vector]:
    """This rank's part of a right-hand side, and of the seeded solution that it has."""
    rng = np.random.default_rng(matrix.comm.rank)
    if phi := values.get("phi"):  # points all along the curve, also on its jumps
        places = rng.uniform(0, len(phi._x) - 1, matrix.n)
        x, y = (np.interp(places, np.arange(len(each)), each) for each in (phi._x, phi._y))
        return matrix.dot(x) + values["weights"] * y, x
    trial, l1 = rng.standard_normal(matrix.n), values.get("l1", 0.0)
    signs = np.clip(trial, -1, 1) * (l1 > 0)
    trial -= signs  # this leaves zeros where l1 acts
    x = np.clip(trial, values["lb"], values["ub"])
    if command == "solve":
        return matrix.dot(trial) + values["weights"] * x, trial
    pull = l1 * np.where(x == 0, signs, np.sign(x))
    return np.abs(matrix.diagonal) * (x - trial) - pull - matrix.dot(x), x
