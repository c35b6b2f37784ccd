"""A problem with constraints becomes its optimality conditions, in x and the multipliers y."""

import numpy as np
from scipy import sparse

from ..core.conditions import conditions, lifted, saddle_matrix
from ..core.matrix import Matrix, multiply
from ..core.records import replaced
from ..core.result import Result, Status
from ..core.saddle import Constrained
from ..core.types import Vector
from .task import Derivatives, Differentiate, Reduction, Solution, Task, seeing


class OptimalityConditions(Reduction):
    def __init__(self, Q: Matrix, C: Vector | sparse.csr_array) -> None:
        self.C, self._matrix = C, saddle_matrix(Q, C)
        self._last: Constrained | None = None

    def apply(self, task: Task) -> Task:
        problem, columns = task.problem, task.columns
        whole = self._last = conditions(problem, self._matrix, self._last)
        if columns is not None:
            problem = problem.with_vector(columns.T)
            columns = conditions(problem, self._matrix, whole).q.T
        start = None if task.x0 is None else lifted(problem, whole, task.x0, task.y0)
        options = seeing(task.options, lambda unknowns: unknowns[whole.primal])
        return Task(whole, options, start, None, columns, task.history)

    def restore(self, task: Task, simpler: Task, found: Result) -> Result:
        problem = task.problem if task.columns is None else task.problem.with_vector(task.columns.T)
        m, n = self.C.shape
        x, y, proof = found.x[:n].copy(), found.x[n : n + m].copy(), found.certificate
        gradient = problem.gradient(x.T)
        if proof is not None:
            proof = proof[:n] if found.status == Status.unbounded else proof[n : n + m]
        return replaced(
            found,
            x=x,
            multipliers=y,
            fun=problem.objective(x.T, gradient),
            dual=(gradient + multiply(self.C, y.T, True)).T,
            active_mask=problem.graph.sides(x.T).T,
            certificate=proof,
        )

    def adjoint(self, task: Task, solution: Solution, inner: Differentiate) -> Derivatives:
        (x, y, v), (m, n) = solution, self.C.shape
        simpler, problem = self.apply(replaced(task, x0=None)), task.problem
        z, loads = np.zeros((2, self._matrix.n, x.shape[1]))
        for k in range(x.shape[1]):
            one = (
                problem if task.columns is None else problem.with_vector(task.columns[:, k].copy())
            )
            z[:, k] = lifted(one, simpler.problem, x[:, k].copy(), y[:, k])
        loads[:n] = v
        found = inner(simpler, Solution(z, y[:0], loads))
        # A limit is part of the q of its multiplier, in whose equation A has the sign of -C.
        limits = -found.q[n : n + m] * np.array([y <= 0, y > 0])
        return Derivatives(found.q[:n], found.bounds[:, :n], limits)
