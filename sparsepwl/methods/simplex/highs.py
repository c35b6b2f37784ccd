"""Linear programming by SciPy's HiGHS (Huangfu and Hall, Math. Program. Comput. 10, 2018).

HiGHS works to absolute tolerances and drops tiny entries, so it only proposes: a vertex from which
Newton's steps finish, or a direction that `refute` checks. It gets the equilibrated problem, with
data of about the size 1.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...core.matrix import entry_rows, with_values
from ...core.problem import Problem
from ...core.residual import evaluate
from ...core.saddle import Constrained
from ...core.types import ROUNDING, Mask, Vector
from ..checks.certificate import refute
from ..newton.refinement import verify
from ..newton.semismooth import newton
from ..newton.step_rules import Inexact
from ..run import Outcome, Run
from .farkas import refute_by_lp
from .serial import linprog

#: The tightest tolerance that HiGHS accepts.
_TOLERANCE = 1e-10
#: A bound or limit this many times the size of the data is likely to stand for infinity.
_FAR = 1e4


def farkas(run: Run) -> Outcome:
    """Look for a proof that there is no solution."""
    return _refute(run) if run.problem.saddle else refute_by_lp(run)


def simplex(run: Run) -> Outcome:
    """Solve a linear program, or prove that it has no solution."""
    if limit := run.limit():
        return limit
    problem, program = run.problem, _Program.of(run.problem)
    # Among many minimizers HiGHS may pick one on a big M, so those join only if they are needed.
    near = program.without_far_limits()
    found = near.solve(run)
    if near is not program and (found is None or not program.admits(found.point[problem.primal])):
        found = program.solve(run)
    if found is None:
        return _refute(run)
    point = evaluate(problem, _placed(problem, found.point))
    changed = problem.graph.segments(point.x) != problem.graph.segments(run.best.x)
    run.record(problem, point, "simplex", problem.comm.count(changed))
    if (outcome := verify(run, point)).final:
        return outcome
    return newton(run, Inexact(problem, 2), point, problem.graph.segments(point.x))


def _refute(run: Run) -> Outcome:
    """Look for a proof that the constraints conflict, and then for a ray of descent."""
    problem, program = run.problem, _Program.of(run.problem)
    minima = []
    for part, auxiliary in enumerate((program.least_violation, program.steepest_ray)):
        if found := auxiliary().solve(run):
            if proof := refute(run, problem.parts(problem.unit * found.point)[part]):
                return proof
            minima.append(abs(found.objective))
    run.known_solvable = len(minima) == 2 and max(minima) <= _TOLERANCE
    return Outcome(run.best)


def _placed(problem: Problem, found: Vector) -> Vector:
    """The point in the caller's units, with the unknowns that are on a corner exactly there."""
    graph, z = problem.graph, found * problem.unit * problem.data_size
    for bound in graph.lower, graph.upper, graph.lower if graph.centre is None else graph.centre:
        z = np.where(np.abs(z - bound) <= ROUNDING * np.abs(z), bound, z)
    return graph.project(z)


class _Minimum(NamedTuple):
    #: x, and the multipliers of the problem's own rows.
    point: Vector
    objective: float


@dataclass(frozen=True)
class _Program:
    """Minimize costᵀx + Σ l1 |x| subject to lb ≤ x ≤ ub and lower ≤ C x ≤ upper."""

    problem: Constrained
    cost: Vector
    l1: Vector
    lb: Vector
    ub: Vector
    C: sparse.csr_array
    lower: Vector
    upper: Vector
    #: The price at which each row may be violated, and the rows that limit nothing in the end.
    penalty: Vector
    soft: Mask
    #: The point of the problem at which its own x is zero.
    centre: Vector

    @classmethod
    def of(cls, problem: Problem) -> "_Program":
        assert isinstance(problem, Constrained)
        graph, scale, size = problem.graph, problem.scale, problem.data_size
        x, y = problem.primal, slice(problem.matrix.Q.n, None)
        # These are the two sides of an l1 term, and the limits of a row.
        least, most = (
            scale / size * (problem.q + graph.corner(k)[1]) for k in (graph.first + 1, graph.last)
        )
        lb, ub = graph.lower / (scale * size), graph.upper / (scale * size)
        C = problem.matrix.rows
        C = with_values(C, C.data * scale[y][entry_rows(C)] * scale[C.indices])
        # The misfit of least squares is tied to its row, which therefore limits nothing.
        firm = problem.shifted(np.zeros(len(scale))) == 0
        centre = (0 * scale if graph.centre is None else graph.centre / (scale * size))[x]
        lower = np.where(firm & (lb < 0), least, -np.inf)[y] - C @ centre
        upper = np.where(firm & (ub > 0), most, np.inf)[y] - C @ centre
        prices = np.maximum(-graph.corner(graph.first + 1)[0], graph.corner(graph.last)[0])
        soft = np.broadcast_to(prices < np.inf, scale.shape)[y]
        cost, l1 = (least + most)[x] / 2, (most - least)[x] / 2
        return cls(
            problem,
            cost,
            l1,
            lb[x] - centre,
            ub[x] - centre,
            C,
            lower,
            upper,
            np.maximum(-lb, ub)[y],
            soft,
            centre,
        )

    def without_far_limits(self) -> "_Program":
        ends = {"lb": -1, "ub": 1, "lower": -1, "upper": 1}
        changes: dict[str, Any] = {}
        for name, sign in ends.items():
            if (far := np.isfinite(end := getattr(self, name)) & (sign * end > _FAR)).any():
                changes[name] = np.where(far, sign * np.inf, end)
        return replace(self, **changes) if changes else self

    def admits(self, x: Vector) -> bool:
        """Whether x is within the far limits."""
        x = x - self.centre
        sides = (x, self.ub), (-x, -self.lb), (self.C @ x, self.upper), (-(self.C @ x), -self.lower)
        return not any((value > end)[end > _FAR].any() for value, end in sides)

    def least_violation(self) -> "_Program":
        """If its minimum is positive, its multipliers are a certificate."""
        return replace(
            self, cost=0 * self.cost, l1=0 * self.l1, penalty=np.where(self.soft, 0.0, 1.0)
        )

    def steepest_ray(self) -> "_Program":
        """If its minimum is negative, its x is a ray of descent. Q x = 0 joins the rows."""
        problem, C = self.problem, self.C
        lower, upper = (np.where(np.isinf(end), end, 0.0) for end in (self.lower, self.upper))
        if (Q := problem.matrix.Q).is_stored and Q.diagonal.any():
            scaling = sparse.diags_array(problem.scale[problem.primal])
            C = sparse.csr_array(sparse.vstack([C, scaling @ Q.csr @ scaling]))
            lower, upper = np.pad(lower, (0, Q.n)), np.pad(upper, (0, Q.n))
        lb, ub = -1.0 * np.isinf(self.lb), 1.0 * np.isinf(self.ub)
        penalty = np.append(self.penalty, np.full(len(lower) - len(self.lower), np.inf))
        rows: dict[str, Any] = {"C": C, "lower": lower, "upper": upper, "penalty": penalty}
        return replace(self, lb=lb, ub=ub, centre=0 * lb, **rows)

    def solve(self, run: Run) -> "_Minimum | None":
        # `linprog` takes rows with one limit, and equalities.
        equal = self.lower == self.upper
        sides = ~equal & (self.upper < np.inf), ~equal & (self.lower > -np.inf), equal
        above, below, equal = (np.flatnonzero(side) for side in sides)
        rows, count = np.concatenate([above, below, equal]), len(above) + len(below)
        signs = np.repeat([1.0, -1.0, 1.0], [len(above), len(below), len(equal)])
        limits, A = signs * np.where(signs > 0, self.upper[rows], self.lower[rows]), self.C[rows]
        A.data *= signs[entry_rows(A)]
        # The negative part of an x with an l1 term is an unknown of its own, as is a violation.
        split, n = np.flatnonzero(self.l1), len(self.cost)
        lb, ub = self.lb.copy(), self.ub.copy()
        lb[split], ub[split] = lb[split].clip(0), ub[split].clip(0)
        columns = [(A, self.cost + self.l1, lb, ub)]
        if len(split):
            ends = (-self.ub[split]).clip(0), (-self.lb[split]).clip(0)
            columns.append((-A[:, split], (self.l1 - self.cost)[split], *ends))
        if (yields := (penalty := self.penalty[rows]) < np.inf).any():
            identity = sparse.eye_array(len(rows), format="csc")
            for sign, kept in (-1, yields), (1, yields & (np.arange(len(rows)) >= count)):
                price = penalty[kept]
                columns.append((sign * identity[:, kept], price, 0 * price, price + np.inf))
        blocks, *vectors = zip(*columns, strict=True)
        A = sparse.hstack(blocks, format="csr") if len(blocks) > 1 else A
        cost, lb, ub = map(np.concatenate, vectors)
        if not (len(cost) and np.isfinite(np.concatenate([cost, limits, A.data])).all()):
            return None
        found = linprog(
            cost,
            *(A[:count], limits[:count], A[count:], limits[count:]),
            bounds=np.column_stack([lb, ub]),
            options={
                "primal_feasibility_tolerance": _TOLERANCE,
                "dual_feasibility_tolerance": _TOLERANCE,
                "time_limit": run.work.seconds_left(),
            },
        )
        run.work.check_time()
        if found.status != 0:
            return None
        x, prices = found.x[:n], np.append(found.ineqlin.marginals, found.eqlin.marginals)
        x[split] -= found.x[n : n + len(split)]
        y = np.bincount(rows, -signs * prices, len(self.lower))
        return _Minimum(np.append(x + self.centre, y)[: self.problem.matrix.n], found.fun)
