"""The one way down: reduce a task while a rule says so, and then run the methods that fit."""

import time
import weakref
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain

import numpy as np

from ..core.errors import InputError
from ..core.matrix import Matrix, StoredMatrix
from ..core.options import Options
from ..core.problem import Problem
from ..core.records import replaced
from ..core.result import Result
from ..core.saddle import Constrained, Saddle
from ..core.squares import Gram
from ..core.types import Mask, Vector
from ..linear.buffers import reserve_buffers
from ..linear.chain import FallbackChain
from ..linear.protocol import Backend, OutOfTime, TooLarge, Work
from ..linear.threads import available_cores
from ..methods.checks.accept import accept
from ..methods.checks.convexity import is_semidefinite, refute_convexity, screen
from ..methods.dense.active_set import ActiveSet
from ..methods.dense.small import small_active_set
from ..methods.run import Run
from ..reductions.task import Derivatives, Reduction, Solution, Task
from . import rules, tuning
from .adjoint import adjoint
from .back_ends import cholesky, multigrid
from .chains import automatic, back_ends, fallback_chain, structure
from .execute import attempt
from .experience import Experience
from .matrix_classes import forms_gram
from .structure import Structure
from .table import Case, Rule, fitting
from .threads import thread_limit


class Prepared:
    """All that depends only on a matrix and the structure of its problem, and is kept for later.

    That is the facts, the plan, the reductions and the back end, each made when it is first needed.
    The matrix of a reduced problem gets a `Prepared` of its own, which this one keeps.
    """

    def __init__(self, matrix: Matrix, options: Options, outer: "Prepared | None" = None) -> None:
        reserve_buffers()
        self.options = options
        self.work: Work = outer.work if outer else Work()
        # A cycle would keep the memory of the back ends after the call.
        self._outer: Prepared | None = outer and weakref.proxy(outer)
        self._inner: dict[str, Prepared] = {}
        self._chain: FallbackChain | None = None
        self._experience = Experience(self.work)
        self.update(matrix)

    def update(self, matrix: Matrix) -> None:
        """Take another matrix. The back end is kept if it suits."""
        self.matrix = matrix
        if not self._outer:  # the last call's time limit does not hold between calls
            self.work.deadline = np.inf
        self._forms = isinstance(matrix, Gram) and forms_gram(matrix, self.options)
        stored = self._forms or isinstance(matrix, StoredMatrix)
        if self.options.method == "multilevel" and not stored:
            raise InputError("method='multilevel' needs a sparse matrix's entries; use 'auto'")
        vars(self).pop("facts", None)
        vars(self).pop("linear", None)
        self._cases: dict[tuple[int, bool, bool, str, bool], Case] = {}
        self._reductions: dict[str, Reduction] = {}
        self._active_set: ActiveSet | None = None
        #: The unknowns on which the matrix has been found convex.
        self._convex: Mask | None = None
        if self.options.linear_solver != "auto":
            _ = self.linear  # refuses at once a back end that cannot serve

    @cached_property
    def facts(self) -> Structure:
        """Those of the matrix that the back end gets, which may be a formed AᵀA."""
        matrix, outer, wanted = self.matrix, self._outer, self.options.linear_solver
        if self._forms:
            with thread_limit(matrix, self.options):
                return structure(matrix.formed, self.work)
        if not isinstance(matrix, Saddle):
            return structure(matrix, self.work)
        if outer and matrix.Q is outer.facts.matrix:
            return Structure(matrix, self.work, automatic, outer.facts, lambda: outer.linear)
        of_q = structure(matrix.Q, self.work)
        return Structure(matrix, self.work, automatic, of_q, lambda: fallback_chain(of_q, wanted))

    @cached_property
    def linear(self) -> FallbackChain:
        matrix, kept = self.facts.matrix, self._chain
        alike = kept and type(kept.matrix) is type(matrix) and kept.matrix.n == matrix.n
        if kept and alike and kept.accepts(matrix):
            kept.update(matrix)
            return kept
        self._chain = fallback_chain(self.facts, self.options.linear_solver)
        if kept and abs(matrix.n - kept.matrix.n) <= tuning.SIMILAR * matrix.n:
            self._chain.follow(kept)
        return self._chain

    @cached_property
    def _cores(self) -> int:
        return available_cores()

    def solve(self, task: Task, started: float) -> Result:
        """The result of a call that began at `started`, by `time.perf_counter`."""
        self._begin(task.options, started)
        with np.errstate(all="ignore"):  # overflow in a wild iterate only gives a failing residual
            return self._solve(task, 0)

    def adjoint(self, task: Task, solution: Solution, started: float) -> Derivatives:
        """The derivatives at a solution of this task, through the same reductions."""
        self._begin(task.options, started)
        with np.errstate(all="ignore"):
            return self._adjoint(task, solution, 0)

    def is_convex(self, problem: Problem, shift: Vector, options: Options) -> bool:
        """Whether the matrix with this shift is semidefinite on the unknowns that can move."""
        self._begin(options, time.perf_counter())
        with np.errstate(all="ignore"), thread_limit(problem.matrix, options):
            run = Run(problem, options, self.linear, self.work, problem.origin())
            return is_semidefinite(run, shift)

    def describe(self, task: Task, first: int = 0) -> dict[str, list[str]]:
        """The reductions, methods and back ends that `solve` would try, each in order."""
        case = self._case(task, first)
        with np.errstate(all="ignore"):
            for place, rule in fitting(rules.REDUCTIONS, case, first):
                simpler = self._reduction(rule, case).apply(task)
                rest = self._of(rule, simpler.problem).describe(simpler, place + 1)
                return rest | {"reductions": [rule.name, *rest["reductions"]]}
            plan, names = [rule for _, rule in fitting(rules.METHODS, case)], []
            try:
                for each in back_ends(
                    self.facts, self.options.linear_solver, self.matrix.symmetric
                ):
                    most = getattr(each, "budget", None)
                    names.append(
                        f"{each.name} (up to {most:,.0f} iterations)" if most else each.name
                    )
            except TooLarge:
                pass  # it ends before the factorization
        if plan[0].on is multigrid:
            names.insert(
                0, f"amg (multilevel's own multigrid, up to {tuning.MULTIGRID} iterations)"
            )
        elif plan[0].on is cholesky:
            names.insert(0, self.facts.factorizer(True).name)
        return {"reductions": [], "methods": [rule.name for rule in plan], "back ends": names}

    def _begin(self, options: Options, started: float) -> None:
        deadline, threads = started + options.time_limit, options.threads or self._cores
        self.work.__init__(started=started, deadline=deadline, threads=threads)  # type: ignore[misc]

    def _case(self, task: Task, first: int) -> Case:
        """The last case at this place of the table, unless the problem has another form."""
        problem, options = task.problem, task.options
        key = first, task.x0 is not None, task.columns is not None, options.method, not task.stacked
        if key in self._cases:
            old, rows = (case := self._cases[key]).problem, problem.constraints
            same = old.graph is problem.graph and (old.shift is None) == (problem.shift is None)
            if same and "pivots" in case.made and old.constraints and rows:  # ties are equalities
                same = np.array_equal(*(r.lower == r.upper for r in (old.constraints, rows)))
            if same and (old.constraints and old.constraints.C) is (rows and rows.C):
                return case
        case = self._cases[key] = Case(self.facts, options, problem, warm=key[1], many=key[2])
        case.start, case.stacked = task.x0, not key[4]
        return case

    def _reduction(self, rule: Rule, case: Case) -> Reduction:
        if rule.name not in case.made:
            made = rule.action(case, self._reductions.get(rule.name))
            case.made[rule.name] = self._reductions[rule.name] = made
        return case.made[rule.name]

    def _of(self, rule: Rule, problem: Problem) -> "Prepared":
        """That of a problem which this rule has made from one of its own."""
        matrix = problem.gram if problem.least_squares else problem.matrix  # type: ignore[attr-defined]
        if matrix is self.matrix:
            return self
        if rule.name not in self._inner:
            self._inner[rule.name] = Prepared(matrix, self.options, self)
        elif self._inner[rule.name].matrix is not matrix:
            self._inner[rule.name].update(matrix)
        return self._inner[rule.name]

    def _solve(self, task: Task, first: int) -> Result:
        """The reductions before the `first` place have led to this task."""
        case = self._case(task, first)
        for place, rule in fitting(rules.REDUCTIONS, case, first):
            reduction = self._reduction(rule, case)
            if result := reduction.solve(task, partial(self._solve_simpler, rule, place + 1)):
                if reduction.restates or not result.success or _holds(task, result):
                    return result
                # A reduction that goes wrong costs time, and never truth.
                task = replaced(task, x0=result.x, y0=result.multipliers, history=result.history)
        return self._run(task, case)

    def _solve_simpler(self, rule: Rule, first: int, task: Task) -> Result:
        return self._of(rule, task.problem)._solve(task, first)

    def _run(self, task: Task, case: Case) -> Result:
        problem, facts = task.problem, self.facts
        if problem.matrix is not facts.matrix:  # the back end has a formed AᵀA
            task = replaced(task, problem=(problem := replaced(problem, matrix=facts.matrix)))
        plan: Iterator[Rule] = (rule for _, rule in fitting(rules.METHODS, case))
        refusal = partial(self._refusal, task) if problem.saddle else str
        try:
            rule = next(plan, None)
        except OutOfTime:  # a trait took a linear solve; only a run can make a result of that
            rule, plan = None, _out_of_time()
        # This one method needs neither a back end nor the checks, whose set-up would outweigh it.
        if rule and rule.action is small_active_set:
            # On a band, only the general method can start from an x without its multipliers.
            y0 = None if facts.band_order is None or task.x0 is None else task.x0[facts.hessian.n :]
            if not task.history and (y0 is None or y0.any()):
                norm = np.inf if problem.saddle else facts.inverse_norm
                method = self._active_set or ActiveSet(problem, norm, facts.band_order)
                self._active_set = method
                if result := small_active_set(method, problem, task.x0, task.options, self.work):
                    return result
            refusal = str
        elif rule:
            plan = chain([rule], plan)
        convex = problem.convex or self._is_convex_on(problem.graph.moves)
        plan = self._experience.arranged(plan) if case.warm else plan
        result = attempt(task, facts, self.linear, plan, convex, refusal)
        if result.success and case.warm:
            self._experience.note_success()
        if result.success and problem.minimize and not convex:
            self._convex = problem.graph.moves
        return result

    def _is_convex_on(self, moves: Mask) -> bool:
        known = self._convex
        return known is moves or (known is not None and not (moves & ~known).any())

    def _refusal(self, task: Task) -> str:
        """Why the Q of these optimality conditions is not convex, or nothing if it is."""
        assert isinstance(task.problem, Constrained)
        assert self._outer
        problem, outer = task.problem.objective_part, self._outer
        if problem.least_squares or problem.convex or outer._is_convex_on(problem.graph.moves):
            return ""
        strict = self.linear.strict
        linear: Backend = outer.linear if strict.matrix is self.matrix else strict
        with thread_limit(problem.matrix, task.options):
            run = Run(problem, task.options, linear, self.work, problem.origin())
            try:
                refusal = outcome if (outcome := screen(run)).final else refute_convexity(run)
            except OutOfTime:  # the run that follows ends at once
                return ""
        outer._convex = outer._convex if refusal else problem.graph.moves
        return refusal.message if refusal else ""

    def _adjoint(self, task: Task, solution: Solution, first: int) -> Derivatives:
        case = self._case(task, first)
        for place, rule in fitting(rules.REDUCTIONS, case, first):

            def inner(simpler: Task, own: Solution, r: Rule = rule, k: int = place) -> Derivatives:
                return self._of(r, simpler.problem)._adjoint(simpler, own, k + 1)

            return self._reduction(rule, case).adjoint(task, solution, inner)
        matrix, linear = self.facts.matrix, self.linear
        if not (matrix.symmetric or matrix.is_saddle):  # with constraints, Aᵀ gives the same x
            linear = Prepared(matrix.transposed, self.options, self).linear
        with thread_limit(matrix, self.options):
            return adjoint(replaced(task.problem, matrix=matrix), task.columns, solution, linear)


def _out_of_time() -> Iterator[Rule]:
    """A plan that ends a run when it is asked for its first method."""
    yield from ()
    raise OutOfTime


def _holds(task: Task, result: Result) -> bool:
    """Whether the restored answer solves the task's own problem, for each of its vectors."""
    if task.columns is None:
        return accept(task.problem, result.x, result.multipliers, task.options.tol)
    problem = task.problem.with_vector(task.columns.T)
    y = None if result.multipliers is None else result.multipliers.T
    return accept(problem, result.x.T, y, task.options.tol)
