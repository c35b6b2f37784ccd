"""What is kept from one solve to the next: the facts about a matrix, and its back end."""

import weakref
from functools import cached_property
from typing import Any

import numpy as np

from ..core.conditions import saddle_matrix
from ..core.errors import InputError
from ..core.matrix import DenseMatrix, Matrix, StoredMatrix, same_values
from ..core.options import Options
from ..core.problem import Problem
from ..core.saddle import Saddle
from ..core.squares import Gram, LeastSquares
from ..core.substitution import SubstitutedMatrices
from ..core.types import Indices, Mask
from ..linear.chain import FallbackChain
from ..linear.protocol import Backend, Work
from ..linear.threads import available_cores
from ..methods.dense.active_set import ActiveSet
from .back_ends import automatic, fallback_chain, structure
from .route_linear import forms_gram
from .structure import Structure, is_positive
from .threads import thread_limit

#: The least equilibrated eigenvalue of an AᵀA that loses too few digits to matter.
_WELL_CONDITIONED = 1e-6


class Workspace:
    """Each part is made when it is first needed. A derived matrix gets a workspace of its own."""

    def __init__(self, matrix: Matrix, options: Options, outer: "Workspace | None" = None) -> None:
        """`outer` is that of the problem from which this matrix was derived."""
        self.options = options
        self.work: Work = outer.work if outer else Work()
        # A cycle would keep the memory of the back ends after the call.
        self.outer: Workspace | None = outer and weakref.proxy(outer)
        self._kept: FallbackChain | None = None
        self._conditions: Workspace | None = None
        self._substituted: Workspace | None = None
        self.update(matrix)

    def update(self, matrix: Matrix) -> None:
        """Take another matrix. The back end is kept if it suits."""
        self.matrix = matrix
        self._forms = isinstance(matrix, Gram) and forms_gram(matrix, self.options)
        stored = self._forms or isinstance(matrix, StoredMatrix)
        if self.options.method == "multilevel" and not stored:
            raise InputError("method='multilevel' needs a sparse matrix's entries; use 'auto'")
        vars(self).pop("facts", None)
        vars(self).pop("linear", None)
        self.active_set: ActiveSet | None = None
        #: The unknowns on which the matrix has been found convex.
        self.convex: Mask | None = None
        self._C: Any = None
        self._change: SubstitutedMatrices | None = None
        if self.options.linear_solver != "auto":
            _ = self.linear  # refuses at once a back end that cannot serve

    def begin(self, options: Options, started: float) -> None:
        """Count the work of a call that began at `started`, by `time.perf_counter`."""
        deadline, threads = started + options.time_limit, options.threads or self._cores
        self.work.__init__(started=started, deadline=deadline, threads=threads)  # type: ignore[misc]

    @cached_property
    def _cores(self) -> int:
        return available_cores()

    @cached_property
    def facts(self) -> Structure:
        """Those of the matrix that the back end gets, which may be a formed AᵀA."""
        if self._forms and isinstance(self.matrix, Gram):
            with thread_limit(self.matrix, self.options):
                return structure(self.matrix.formed, self.work)
        outer, Q = self.outer, getattr(self.matrix, "Q", None)

        def back_end_of_q() -> Backend | None:
            return outer.linear if outer and Q is outer.facts.matrix else None

        return Structure(self.matrix, self.work, automatic, back_end_of_q)

    @cached_property
    def linear(self) -> FallbackChain:
        matrix, kept = self.facts.matrix, self._kept
        if kept and type(kept.matrix) is type(matrix) and kept.accepts(matrix):
            kept.update(matrix)
            return kept
        self._kept = fallback_chain(self.facts, self.options.linear_solver)
        return self._kept

    def saddle(self, C: Any) -> Saddle:
        """The matrix of the optimality conditions, which is made anew only if Q or C changes."""
        if not (self._conditions and same_values(C, self._C)):
            matrix = saddle_matrix(self._hessian(), C)
            if self._conditions:
                self._conditions.update(matrix)
            else:
                self._conditions = Workspace(matrix, self.options, self)
            self._C = C
        assert isinstance(self._conditions.matrix, Saddle)
        return self._conditions.matrix

    def substitution(self, C: Any, own: Indices) -> SubstitutedMatrices:
        """The change to the rows' values, which is made anew only if Q or the rows change."""
        change = self._change
        if not (change and same_values(C, change.C) and np.array_equal(own, change.chosen)):
            change = SubstitutedMatrices(self.facts.matrix, C, own)
            if self._substituted:
                self._substituted.update(change.matrix)
            else:
                self._substituted = Workspace(change.matrix, self.options, self)
            self._change = change
        return change

    def of(self, problem: Problem) -> "Workspace":
        """The workspace of a problem that has come from this one's."""
        matrix = problem.gram if isinstance(problem, LeastSquares) else problem.matrix
        for known in self, self._conditions, self._substituted, self.outer:
            if known and matrix is known.matrix:
                return known
        return Workspace(matrix, self.options, self)

    def is_convex_on(self, moves: Mask) -> bool:
        return self.convex is not None and not (moves & ~self.convex).any()

    def _hessian(self) -> Matrix:
        formed = self.facts.matrix if self._forms else None
        if isinstance(formed, DenseMatrix) and is_positive(formed, self.linear, -_WELL_CONDITIONED):
            return formed
        return self.matrix
