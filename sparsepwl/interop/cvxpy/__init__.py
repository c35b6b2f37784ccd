"""A CVXPY solver for quadratic and linear programs."""

from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np
from scipy import sparse

try:
    from cvxpy import Problem, settings
    from cvxpy.constraints import SOC, NonNeg, Zero
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
except ImportError as error:
    raise ImportError("this needs CVXPY: pip install 'cvxpy>=1.9.1'") from error

from ...core.errors import InputError
from ...core.options import Method
from ._model import Answer, CvxpyModel
from ._norm import NeedsCones, Norm
from ._solve import SolveCall

__all__ = ["SparsePWL"]

_NEEDS_CONES = (
    "SparsePWL takes quadratic and linear programs, and a Euclidean norm that is the whole "
    "objective, but this problem needs cones; use Clarabel"
)
_CONFLICT = (
    "there is no solution: the conflict is in the constraints whose `dual_value` is not zero"
)
_STATUSES = {
    "solved": settings.OPTIMAL,
    "almost_solved": settings.OPTIMAL_INACCURATE,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "iteration_limit": settings.USER_LIMIT,
    "time_limit": settings.USER_LIMIT,
    "stopped": settings.USER_LIMIT,
}


class SparsePWL(QpSolver):
    """A CVXPY solver for quadratic and linear programs.

    Pass an instance as the `solver` of `problem.solve`. The objective may also be one Euclidean
    norm. Further keywords of `problem.solve` are sparsepwl's options, and `method` may also be
    spelled `sparsepwl_method`. With CVXPY's `warm_start=True` a solve starts from the last answer.
    `problem.solver_stats.extra_stats` is the `Result` of the last solve.

    Raises
    ------
    cvxpy.SolverError
        From `problem.solve`, if the model has integer variables or other cones, or if the run ends
        `stalled` or `not_convex`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from sparsepwl.interop.cvxpy import SparsePWL
    >>> x = cp.Variable(2)
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, -2])), [x >= 0])
    >>> round(float(problem.solve(solver=SparsePWL())), 9), x.value.round(9) + 0
    (4.0, array([1., 0.]))
    """

    #: Bounds come as rows. To a solver that takes them directly, CVXPY 1.9 also gives bounds that
    #: it derives for its own variables, and those can be wrong: 0 to 0 for abs(2 * (A @ x)).
    BOUNDED_VARIABLES = False
    #: A cone is taken only where it states a norm that is the whole objective.
    SUPPORTED_CONSTRAINTS: list[Any] = [Zero, NonNeg, SOC]  # noqa: RUF012

    def name(self) -> str:
        return "SPARSEPWL"

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return "@misc{sparsepwl, title = {sparsepwl}, note = {After arXiv:1508.01582}}"

    def __eq__(self, other: object) -> bool:
        """All are alike, so a new one does not make CVXPY drop its compilation and warm start."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def can_solve(self, problem_form: Any) -> bool:
        if not super().can_solve(problem_form):
            raise SolverError(_NEEDS_CONES)
        return True

    def accepts(self, problem: Any) -> bool:
        return bool(problem.cone_dims.soc) or super().accepts(problem)

    def apply(self, problem: Any) -> tuple[dict, dict]:
        n, dims = problem.x.size, problem.cone_dims
        if problem.P is None:  # with use_quad_obj=False, which turns squares into cones
            P, (q, offset, rows, rhs) = (n, n), problem.apply_parameters()
        else:
            P, q, offset, rows, rhs = problem.apply_parameters(quad_obj=True)
        # CVXPY's rows are A z + b, which is zero, nonnegative or in the cone, in this order.
        linear = dims.zero + dims.nonneg
        signs = np.where(np.arange(len(rhs)) < dims.zero, 1.0, -1.0)
        rows, rhs = sparse.csr_array(sparse.diags_array(signs) @ rows), -signs * rhs
        rows.eliminate_zeros()
        blocks = [each.size for each in problem.constraints if isinstance(each, Zero)]
        newest = sorted(problem.variables, key=lambda variable: -variable.id)
        variables = [(problem.var_id_to_col[variable.id], variable.size) for variable in newest]
        model = CvxpyModel(sparse.csr_array(P), q, rows[:linear], rhs[:linear], blocks, variables)
        try:
            if len(dims.soc) > 1:
                raise NeedsCones
            norm = Norm(model, -rows[linear:], rhs[linear:]) if dims.soc else None
        except NeedsCones:
            raise SolverError(_NEEDS_CONES) from None
        data = {settings.PARAM_PROB: problem, self.DIMS: dims, "model": model, "norm": norm}
        inverse = {self.VAR_ID: problem.x.id, settings.OFFSET: offset}
        return data, inverse | {"constraints": problem.constraints}

    def solve_via_data(
        self,
        data: dict,
        warm_start: bool,
        verbose: bool,
        solver_opts: dict,
        solver_cache: Any = None,
    ) -> Answer:
        options = {k: v for k, v in solver_opts.items() if k != "use_quad_obj"}
        if "sparsepwl_method" in options:
            options["method"] = options.pop("sparsepwl_method")
        cache = {} if solver_cache is None else solver_cache
        starts = cache[self.name()] = cache.get(self.name(), {}) if warm_start else {}
        try:
            run, norm = SolveCall(options | {"verbose": verbose}, starts), data["norm"]
            answer = norm.restore(run.solve(norm.squares)) if norm else run.solve(data["model"])
        except InputError as cause:
            raise SolverError(f"SparsePWL: {cause}") from None
        if answer.result and answer.status not in _STATUSES:
            raise SolverError(f"SparsePWL ended {answer.status}: {answer.result.message}")
        return answer

    def invert(self, solution: Answer, inverse_data: Any) -> Solution:
        status, result, duals = _STATUSES[solution.status], solution.result, {}
        if result and status == settings.INFEASIBLE:  # its own rows are those of the presolve
            result = replace(result, message=_CONFLICT)
        facts = result and {
            settings.SOLVE_TIME: result.stats.seconds,
            settings.NUM_ITERS: result.nit,
            settings.EXTRA_STATS: result,
        }
        if solution.duals is not None:
            duals = get_dual_values(solution.duals, extract_dual_value, inverse_data["constraints"])
        if solution.z is None:
            return failure_solution(status, facts, duals)
        objective = solution.objective + inverse_data[settings.OFFSET]
        return Solution(status, objective, {inverse_data[self.VAR_ID]: solution.z}, duals, facts)


def _solve_by(method: str, problem: Problem, *args: Any, **options: Any) -> Any:
    solver = args[0] if args else options.get("solver")
    if not isinstance(solver, SparsePWL):
        raise KeyError(method)  # as CVXPY does for a name that it does not know
    return problem.solve(*args, sparsepwl_method=method, **options)


# CVXPY keeps `method=` for itself, and looks its value up among those registered with it.
for _method in set(get_args(Method)) - Problem.REGISTERED_SOLVE_METHODS.keys():
    Problem.register_solve(_method, partial(_solve_by, _method))
