"""What is said and written about an answer's unknowns and rows, under the user's own names."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.result import Result, Status
from ..io._write import write_arrays
from ..problems.conflict import Conflict
from ._job import Job
from ._terminal import say

#: The most unknowns whose values the summary lists, and the most rows of a conflict that it names.
_LISTED = 20


def write_answer(chosen: Namespace, job: Job, result: Result) -> None:
    extras = {key: getattr(result, key) for key in ("dual", "multipliers", "certificate")}
    arrays = {"x": result.x} | {k: v for k, v in extras.items() if v is not None}
    names = {"names": job.names, "row_names": job.row_names}
    column = job.names if chosen.names else None
    if chosen.names and column is None:
        say("warning: the input names no unknowns, so --names numbers them")
        column = [f"x{k}" for k in range(1, len(result.x) + 1)]
    write_arrays(chosen.out, arrays, {k: v for k, v in names.items() if v is not None}, column)


def details(chosen: Namespace, job: Job, result: Result) -> dict[str, Any]:
    """The bounds in force, a small named answer, and the rows that prove a model infeasible."""
    found: dict[str, Any] = {}
    if "phi" not in job.values:
        key = "clip" if chosen.command == "solve" else "bounds"
        found[key] = _bounds(job.values["lb"], job.values["ub"], len(result.x))
    named = job.names is not None and len(set(job.names)) == len(job.names) <= _LISTED
    if job.names and named and result.success and result.x.ndim == 1:
        found["x"] = dict(zip(job.names, result.x.tolist(), strict=True))
    proof = result.certificate
    if result.status == Status.infeasible and proof is not None and "constraints" in job.values:
        weights = np.abs(proof).reshape(len(proof), -1).max(axis=1)
        names = job.row_names or [f"row {k}" for k in range(1, len(proof) + 1)]
        found["conflict"] = [names[k] for k in np.flatnonzero(weights)]
        conflict = Conflict.of(job.values["constraints"][0], proof)
        own = conflict.words(_namer(job.row_names, ""), _namer(job.names, "x"))
        found["message"] = result.message.replace(conflict.words(), own)
        if job.names and proof.ndim == 1:
            lb = np.broadcast_to(job.values["lb"], len(job.names))
            found["nonnegative"] = [job.names[k] for k in conflict.lower if lb[k] == 0]
    return found


def _namer(names: list[str] | None, prefix: str) -> Callable[[int], str]:
    return lambda k: repr(names[k]) if names else f"{prefix}{k + 1}"


def listed(names: list[str]) -> str:
    more = len(names) - _LISTED
    return ", ".join(map(printable, names[:_LISTED])) + f" and {more:,} more" * (more > 0)


def printable(name: str) -> str:
    """A name must not steer the terminal."""
    return name if name.isprintable() else repr(name)


def _bounds(lb: Any, ub: Any, n: int) -> str:
    lower, upper = np.broadcast_to(lb, n), np.broadcast_to(ub, n)
    below, above = np.isfinite(lower), np.isfinite(upper)
    if not (below.any() or above.any()):
        return "none"
    if (lower != lower[0]).any() or (upper != upper[0]).any():
        zeros = np.count_nonzero(lower == 0)
        return f"{below.sum():,} lower ({zeros:,} of them 0) and {above.sum():,} upper"
    if not above[0]:
        return f"x ≥ {lower[0]:g}"
    return f"{lower[0]:g} ≤ " * bool(below[0]) + f"x ≤ {upper[0]:g}"
