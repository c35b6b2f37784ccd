"""A ray of descent shows an objective to be unbounded only if it starts from a feasible point."""

from dataclasses import replace

from ..core.result import Result, Status
from .task import Reduction, Solve, Task


class FeasibleRay(Reduction):
    def solve(self, task: Task, inner: Solve) -> Result | None:
        """After a ray, the same constraints without q give that point, or a conflict."""
        problem, result = task.problem, inner(task)
        if result.certificate is None or not result.certificate[problem.primal].any():
            return result
        without_cost = replace(problem, q=problem.parts(problem.q)[0])
        feasible = inner(Task(without_cost, task.options, history=result.history))
        if (
            feasible.status == Status.almost_solved
        ):  # that says nothing of the problem with its cost
            message = "the objective has no lower limit, but the constraints are only almost met"
            return replace(feasible, status=Status.stalled, message=message, residual=1.0)
        if not feasible.success:
            return replace(feasible, residual=1.0)
        return replace(
            feasible,
            status=Status.unbounded,
            success=False,
            message="the objective falls without limit from x along `certificate`",
            certificate=result.certificate,
            residual=1.0,
            error_estimate=None,
        )
