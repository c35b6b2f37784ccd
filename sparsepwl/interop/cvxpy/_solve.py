"""Solves a model through the presolve, or without it if that gives no answer that holds."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.matrix import Matrix
from ...core.options import Options
from ...core.result import Result, Status
from ...problems.call import Kind, pose
from ...problems.nnls import NNLS, as_gram
from ...problems.qp import QP, as_hessian
from ...strategy.prepared import Prepared
from ._model import Answer, CvxpyModel
from ._presolve import PresolvedModel, presolve

#: An answer from the presolve holds in the model to this many times `tol`.
_LOSS = 1e3


class SolveCall:
    """One call of `problem.solve`. All its solves share one time limit."""

    def __init__(self, keywords: Any, starts: dict[int, Result]) -> None:
        """`starts` has the last answer of each size, and is kept up to date."""
        self.started, self.starts = time.perf_counter(), starts
        self.assume_convex = keywords.get("assume_convex", False)
        rest: Any = {name: value for name, value in keywords.items() if name != "assume_convex"}
        self.options = Options.parse(rest)
        if self.options.near_nullspace is not None:
            raise InputError("CVXPY renumbers the unknowns, so near_nullspace needs solve_qp")
        #: The endings that the caller asked for. Without `max_iter`, too many steps are a stall.
        self.limits = [Status.time_limit, Status.stopped]
        if keywords.get("max_iter") is not None:
            self.limits.append(Status.iteration_limit)

    def solve(self, model: CvxpyModel) -> Answer:
        if model.has_impossible_limit:
            return Answer(Status.infeasible)
        # Substitution may overflow. The input check then refuses the reduced problem, while a
        # mistake in the options is raised again below.
        with suppress(InputError), np.errstate(all="ignore"):
            if found := self._with_presolve(model):
                return found
        return self._as_given(model)

    def _with_presolve(self, model: CvxpyModel) -> Answer | None:
        """The answer, if it passes the model's own checks."""
        reduced = presolve(model)
        result = self._reduced(reduced) if reduced.conflict is None else None
        self.options = replace(self.options, x0=None)  # it was meant for the reduced problem
        tol = max(self.options.tol, Options.tol)
        if result is None or result.status == Status.infeasible:
            y = reduced.certificate(result)
            return (
                Answer(Status.infeasible, result, duals=y)
                if model.proves_infeasible(y, tol)
                else None
            )
        if result.status == Status.unbounded:
            start, ray = reduced.start_of_ray(result), reduced.ray(result)
            # Without an objective, every feasible point is optimal.
            rows, y = replace(model, P=0 * model.P, q=0 * model.q), np.zeros(len(model.rhs))
            holds = model.proves_unbounded(ray) and rows.accepts(start, y, _LOSS * tol)
            return Answer(result.status, result) if holds else None
        z, (in_rows, in_gradient) = reduced.point(result.x), reduced.rounding(result.x)
        y = reduced.multipliers(result, z)
        if result.status in self.limits or (
            result.success
            and model.nudged(z, y, tol * in_rows, tol * in_gradient).accepts(z, y, _LOSS * tol)
        ):
            return Answer(result.status, result, z, model.objective(z), y)
        return None

    def _reduced(self, reduced: PresolvedModel) -> Result:
        if reduced.is_least_squares:
            A, b = reduced.least_squares()
            return self._solve(NNLS, as_gram(A), b, ridge=0.0, **reduced.keywords)
        return self._quadratic(*reduced.quadratic(), **reduced.keywords)

    def _as_given(self, model: CvxpyModel) -> Answer:
        rows = model.rows, np.where(model.equal, model.rhs, -np.inf), model.rhs
        result = self._quadratic(model.P, model.q, lb=None, ub=None, l1=0.0, constraints=rows)
        if result.status == Status.infeasible:
            return Answer(result.status, result, duals=result.certificate)
        if result.status == Status.unbounded:
            return Answer(result.status, result)
        return Answer(
            result.status, result, result.x, model.objective(result.x), result.multipliers
        )

    def _quadratic(self, Q: Any, q: Any, **keywords: Any) -> Result:
        matrix = as_hessian((Q + Q.T) / 2)
        return self._solve(QP, matrix, q, assume_convex=self.assume_convex, **keywords)

    def _solve(self, kind: Kind, matrix: Matrix, vector: Any, **keywords: Any) -> Result:
        """CVXPY reports the status, so no warning is given."""
        options = self.options
        if options.x0 is None:
            options = replace(options, x0=self.starts.get(matrix.n))
        task = pose(kind, matrix, vector, options, **keywords)
        result = Prepared(matrix, options).solve(task, self.started)
        if result.success:
            self.starts[matrix.n] = result
        return result
