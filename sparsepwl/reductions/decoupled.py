"""Solves by itself each unknown that is coupled to no other, such as that of a dry cell.

An empty row makes every Jacobian singular, although it only asks that φ(x) ∋ -q. Without such rows
the rest is smaller and regular, and its error can be estimated.
"""

from typing import NamedTuple

import numpy as np

from ..core.graph import Graph
from ..core.matrix import DenseMatrix, Matrix, SparseMatrix, multiply, with_values
from ..core.problem import Problem
from ..core.records import replaced
from ..core.residual import evaluate, row_residuals
from ..core.result import SOLVED, Result, Status
from ..core.shapes import Clip
from ..core.types import EPSILON, Indices, Mask, Vector
from ..linear.protocol import Work
from ..methods.checks.accept import judge
from ..methods.results import build_result, stats_of
from .task import Derivatives, Differentiate, Reduction, Solution, Solve, Task, seeing

#: What an empty row misses within this share of a typical right-hand side is a rounding residue.
_RESIDUE = 1e-12


def decoupled(matrix: Matrix) -> Mask:
    """The unknowns whose row and column hold nothing but a diagonal entry that is not negative."""
    array, ones = matrix.array, np.ones(matrix.n)
    present = 1.0 * ((array if matrix.is_dense else array.data) != 0)
    pattern = present if matrix.is_dense else with_values(array, present)
    entries = multiply(pattern, ones) + multiply(pattern, ones, True)
    return entries == 2 * (matrix.diagonal > 0)


class _Alone(NamedTuple):
    """Of the decoupled unknowns."""

    x: Vector
    gradient: Vector
    residuals: Vector
    #: Those that other values would serve as well.
    arbitrary: Mask


class Decoupled(Reduction):
    def __init__(self, matrix: Matrix, lone: Mask, work: Work) -> None:
        self.matrix, self._work = matrix, work
        self._lone, self._rest = np.flatnonzero(lone), np.flatnonzero(~lone)
        self._diagonal, block = matrix.diagonal[lone], matrix.array[self._rest][:, self._rest]
        self._block = DenseMatrix(block) if matrix.is_dense else SparseMatrix(block)
        self._block.precision = matrix.precision
        if matrix.near_nullspace is not None:
            self._block.near_nullspace = matrix.near_nullspace[self._rest]
        self._graphs: tuple[Graph, Graph, Graph] | None = None

    def _split(self, graph: Graph) -> tuple[Graph, Graph]:
        """φ on the decoupled unknowns, and on the rest."""
        if not (self._graphs and self._graphs[0] is graph):
            self._graphs = graph, _part(graph, self._lone), _part(graph, self._rest)
        return self._graphs[1:]

    def apply(self, task: Task) -> Task:
        problem, rest = task.problem, self._rest
        if not len(rest):  # there is nothing simpler to describe
            return task
        graph = self._split(problem.graph)[1]
        simpler = replaced(problem, matrix=self._block, q=problem.q[rest], graph=graph)
        x0, columns = (None if each is None else each[rest] for each in (task.x0, task.columns))
        return replaced(task, problem=simpler, x0=x0, columns=columns)

    def solve(self, task: Task, inner: Solve) -> Result | None:
        problem, tol = task.problem, task.options.tol
        start = problem.origin() if task.x0 is None else problem.graph.project(task.x0)
        alone = self._alone(problem, start, tol)
        if not (holds := judge(problem, alone.x, tol, residual=alone.residuals).accepted).all():
            return self._refuted(task, start, alone, ~holds)

        def whole(values: Vector | None, own: Vector = alone.x) -> Vector:
            result = np.empty(len(start))
            result[self._lone], result[self._rest] = own, values
            return result

        residual = float(alone.residuals.max())
        if len(self._rest):
            found = inner(replaced(self.apply(task), options=seeing(task.options, whole)))
        else:
            point, stats = (
                (alone.x, alone.gradient, residual),
                stats_of(self._work, "newton", "dense"),
            )
            found = build_result(problem, point, (Status.solved, SOLVED), task.history, stats, 0.0)
        kept = slice(len(self._rest))
        x, message, estimate = whole(found.x[kept]), found.message, found.error_estimate
        dual = None if found.dual is None else whole(found.dual[kept], alone.gradient)
        if found.success and (count := np.count_nonzero(alone.arbitrary)):
            rows = f"{count} empty rows" if count > 1 else "1 empty row"
            message += f"; in {rows} x is not unique, and is the solution nearest to its start"
        return replaced(
            found,
            x=x,
            message=message,
            residual=max(found.residual, residual),
            fun=None if dual is None or found.fun is None else problem.objective(x, dual),
            dual=dual,
            active_mask=problem.graph.sides(x),
            certificate=None
            if found.certificate is None
            else whole(found.certificate, 0 * alone.x),
            error_estimate=None if estimate is None else max(estimate, EPSILON),
        )

    def _alone(self, problem: Problem, start: Vector, tol: float) -> _Alone:
        graph, q = self._split(problem.graph)[0], problem.q[self._lone]
        least, most = graph.compiled.roots(self._diagonal, q)
        x = np.clip(start[self._lone], least, most) + 0.0
        gradient = (forces := self._diagonal * x) + q
        errors, terms = graph.distance(x, gradient)[0], graph.add_terms(x, abs(forces) + abs(q))
        if graph.slope is not None and (errors > tol * terms).any():
            terms += graph.slope * _typical_size(problem) * min(_RESIDUE / tol, 1.0)
        return _Alone(x, gradient, row_residuals(errors, terms), least < most)

    def _refuted(self, task: Task, start: Vector, alone: _Alone, wrong: Mask) -> Result | None:
        """The proof by an empty row that asks for a force beyond the ends of φ, if there is one."""
        problem, graph = task.problem, self._split(task.problem.graph)[0]
        low, high = (graph.corner(k)[1] for k in (graph.first, graph.last + 1))
        signs = (-alone.gradient > high) * 1.0 - (-alone.gradient < low)
        if not len(proofs := np.flatnonzero(signs * wrong * (self._diagonal == 0))):
            return None
        row, certificate = self._lone[proofs[0]], np.zeros(len(start))
        certificate[row] = signs[proofs[0]]
        if problem.minimize:
            status, message = (
                Status.unbounded,
                "the objective falls without limit along `certificate`",
            )
            message += f": row {row} is empty, and no bound stops x[{row}]"
        else:
            status, message = Status.infeasible, "there is no solution; `certificate` proves it"
            message += f": row {row} is empty, and no x[{row}] satisfies it"
        message += f" ({len(proofs)} rows are like that)" * (len(proofs) > 1)
        at, stats = evaluate(problem, start), stats_of(self._work, "newton", "dense")
        point = at.x.copy(), at.gradient, at.residual
        return build_result(
            problem, point, (status, message), task.history, stats, None, certificate
        )

    def adjoint(self, task: Task, solution: Solution, inner: Differentiate) -> Derivatives:
        """An unknown that stays at its start has the derivative zero, as a fixed one has."""
        problem, lone, rest = task.problem, self._lone, self._rest
        graph, (x, y, v) = self._split(problem.graph)[0], solution
        by_q, by_ends = np.zeros(x.shape), np.zeros((2, *x.shape))
        if len(rest):
            found = inner(self.apply(replaced(task, x0=None)), Solution(x[rest], y, v[rest]))
            by_q[rest], by_ends[:, rest] = found.q, found.bounds
        points, loads = np.ascontiguousarray(x[lone].T), v[lone].T
        slopes, free = graph.jacobian(graph.segments(points))
        pivots, sides = self._diagonal + (0.0 if slopes is None else slopes), graph.sides(points)
        w = np.where((pivots > 0) & (True if free is None else free), loads / pivots, 0.0)
        if isinstance(graph, Clip):
            by_end = -graph.weights * w
        else:
            q = problem.q if task.columns is None else problem.with_vector(task.columns.T).q
            sides[~graph.moves & (self._diagonal * points + q[..., lone] < 0)] = 1
            by_end = loads * ((points == graph.lower) | (points == graph.upper))
        by_q[lone], by_ends[:, lone] = -w.T, by_end.T * np.array([sides.T < 0, sides.T > 0])
        return Derivatives(by_q, by_ends, by_ends[:, :0])


def _part(graph: Graph, points: Indices) -> Graph:
    return graph.coarse(points, lambda weights: weights[points])


def _typical_size(problem: Problem) -> float:
    """An x at which φ is as large as the data, whatever the scale of each row.

    It is the most that a row asks of its own unknown, or the median of what the rows would ask of φ
    alone. A penalty in some rows inflates neither.
    """
    assert problem.graph.slope is not None
    loaded = (problem.q != 0) & (problem.graph.slope > 0)
    loads, slopes = np.abs(problem.q[loaded]), problem.graph.slope[loaded]
    if not len(loads):
        return 0.0
    own = loads / (slopes + np.abs(problem.matrix.diagonal[loaded]))
    return float(max(own.max(), np.quantile(loads / slopes, 0.5, method="lower")))
