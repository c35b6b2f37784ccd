"""Numbers a scattered mesh by reverse Cuthill–McKee, so that neighbours lie together in memory."""

import numpy as np

from ..core.graph import Graph
from ..core.matrix import Matrix, SparseMatrix, from_parts, parts
from ..core.problem import Problem
from ..core.records import replaced
from ..core.result import Result, Status
from ..core.types import Indices, Vector
from ..kernels.matrix import permuted
from .task import Derivatives, Differentiate, Reduction, Solution, Task, seeing


class Reordering(Reduction):
    def __init__(self, matrix: Matrix, last: "Reordering | None") -> None:
        """It takes the order of the `last` one if the pattern is the same."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        self.matrix, array = matrix, matrix.array
        if last and all(map(np.array_equal, parts(array)[:2], parts(last.matrix.array)[:2])):
            order = last._order
        else:  # a one-sided entry only makes the order a little worse
            order = reverse_cuthill_mckee(array, symmetric_mode=True).astype(array.indices.dtype)
        self._order: Indices = order
        self._places = np.empty_like(order)
        self._places[order] = np.arange(matrix.n)
        entries = permuted(*parts(array), order, self._places)
        self._matrix = SparseMatrix(from_parts(entries, matrix.n))
        self._matrix.symmetric, self._matrix.precision = matrix.symmetric, matrix.precision
        self._matrix.near_nullspace = self._inward(matrix.near_nullspace)
        self._graphs: tuple[Graph, Graph] | None = None
        self._rows: tuple[object, Vector] | None = None

    def _inward(self, values: Vector | None) -> Vector | None:
        return None if values is None else values.take(self._order, axis=0)

    def _outward(self, values: Vector) -> Vector:
        return values.take(self._places, axis=0)

    def _simpler(self, problem: Problem) -> Problem:
        graph, rows, order = problem.graph, problem.constraints, self._order
        if not (self._graphs and self._graphs[0] is graph):
            self._graphs = graph, graph.coarse(order, lambda weights: weights[order])
        if rows and not (self._rows and self._rows[0] is rows.C):
            C = rows.C[:, order]
            self._rows = (
                rows.C,
                np.ascontiguousarray(C) if isinstance(C, np.ndarray) else C.sorted_indices(),
            )
        rows = rows and self._rows and rows.like(self._rows[1], *rows[1:])
        vectors = {"q": self._inward(problem.q), "shift": self._inward(problem.shift)}
        return replaced(
            problem, matrix=self._matrix, graph=self._graphs[1], constraints=rows, **vectors
        )

    def apply(self, task: Task) -> Task:
        return replaced(
            task,
            problem=self._simpler(task.problem),
            options=seeing(task.options, self._outward),
            x0=self._inward(task.x0),
            columns=self._inward(task.columns),
        )

    def restore(self, task: Task, simpler: Task, found: Result) -> Result | None:
        if found.status == Status.not_convex:  # its message may name an unknown
            return None
        names = ["x", "dual", "active_mask"]
        if not (task.problem.constraints and found.status == Status.infeasible):
            names.append("certificate")
        given = ((name, getattr(found, name)) for name in names)
        return replaced(found, **{name: self._outward(v) for name, v in given if v is not None})

    def adjoint(self, task: Task, solution: Solution, inner: Differentiate) -> Derivatives:
        (x, y, v), order = solution, self._order
        found = inner(self.apply(task), Solution(x[order], y, v[order]))
        return Derivatives(self._outward(found.q), found.bounds[:, self._places], found.limits)
