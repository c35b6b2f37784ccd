"""The linear back end: a KSP on the shifted matrix, with the fixed unknowns cut loose."""

import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ...core.errors import InputError
from ...core.options import LinearSolver
from ...core.types import Mask, Vector
from ...kernels.matrix import same
from ...linear.chain import fall_back
from ...linear.direct.factorizing import NOT_DEFINITE
from ...linear.iterative.krylov import DIGITS, Pace
from ...linear.protocol import Backend, Breakdown, OutOfTime, SlowConvergence, Work
from ._matrix import DistributedMatrix, Scope
from ._options import HYPRE, PREFIX, Settings, defaults, for_hypre, have

_Reason = PETSc.KSP.ConvergedReason
_GO_ON, _GIVE_UP = _Reason.CONVERGED_ITERATING, _Reason.DIVERGED_MAX_IT

#: Budget, in iterations for twelve digits.
_BRIEF, _MULTIGRID, _LONG = 120, 200, 20_000
#: The most rows in a factored block, which keeps the factors' memory linear in the rows.
_BLOCK = 30_000
#: The preconditioners that are dear to set up, and still serve after a small change.
_KEPT = ("hypre", "gamg", "hmg", "ml")
_FACTORED = ("bjacobi", "asm", "redundant", "cholesky", "lu")

_JACOBI: Settings = {"pc_type": "jacobi"}
#: Multigrid that is positive definite even if the matrix is not.
_DEFINITE_GAMG: Settings = {
    "pc_type": "gamg",
    "pc_gamg_use_sa_esteig": False,
    "mg_levels_pc_type": "jacobi",
    "mg_levels_pc_jacobi_abs": True,
    "mg_coarse_sub_pc_type": "cholesky",
    "mg_coarse_sub_pc_factor_shift_type": "positive_definite",
}


class _Candidate(NamedTuple):
    settings: Settings
    budget: float


class Ksp(Backend):
    """Moves on to the next preconditioner whenever one fails or crawls."""

    matrix: DistributedMatrix
    prefix = PREFIX
    _candidate: _Candidate
    #: What twelve digits would have cost when the preconditioner was new.
    _fresh_budget: float

    def __init__(
        self,
        matrix: DistributedMatrix,
        wanted: LinearSolver,
        work: Work,
        scope: Scope,
        elliptic: bool = False,
    ) -> None:
        """`elliptic` says that the diagonal preconditioner is not worth a try."""
        self.matrix, self.comm, self.wanted, self.work = matrix, matrix.comm, wanted, work
        self._elliptic = elliptic
        self.definite = matrix.symmetric
        self.name = "none"
        self._scope = scope
        self._ksp: Any = None
        self._loaded: tuple[Vector | None, Mask] | None = None
        scope.callback(self._discard)
        self._restart()

    @cached_property
    def strict(self) -> "Ksp":
        """The back end for the convexity check."""
        self._discard()
        return _Strict(self.matrix, "auto", self.work, self._scope)

    def update(self, matrix: DistributedMatrix) -> None:
        """The next solve loads the new values, and finds out if the preconditioner still serves."""
        self.matrix, self._loaded = matrix, None
        if "_system" in vars(self):
            self._system.setNearNullSpace(matrix.mat.getNearNullSpace())
        if "strict" in vars(self):
            self.strict.update(matrix)
            self.strict._restart()

    def allow_indefinite(self) -> bool:
        if not self.definite:
            return False
        self.definite = False
        self._restart()
        return True

    def prepare(self, shift: Vector | None, free: Mask | None) -> None:
        self._shift = shift
        self._free = np.ones(self.matrix.n, dtype=bool) if free is None else free
        if self.definite and self.comm.any(((self._diagonal() <= 0) & self._free).any()):
            raise Breakdown(NOT_DEFINITE)

    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        rhs, weight = np.where(self._free, rhs, 0.0), self._free / tolerance
        excess = self.comm.largest(np.abs(rhs) * weight)
        if excess <= 1:
            return np.zeros(self.matrix.n)
        if excess == np.inf:
            raise SlowConvergence(np.zeros(self.matrix.n))
        if self._candidate.settings.get("pc_type") == "bjacobi" and self._fresh_budget < _BRIEF:
            # The blocks are nearly exact, so all digits are cheap; and a matrix that needs them
            # is so ill-conditioned that a loose solve tells nothing of the pieces.
            weight, excess = weight * max(1e10 / excess, 1.0), max(excess, 1e10)
        self._load()
        if self._stale and self._ksp is not None:
            if self._ksp.getPC().getType() not in _KEPT:
                self._set_up()  # on the same pattern, so an ordering is kept
            elif self._ksp.getType() == "preonly":
                self._discard()
            else:
                with suppress(SlowConvergence):
                    budget = min(2 * self._fresh_budget, self._candidate.budget)
                    return self._iterate(rhs, weight, excess, budget)
                self._discard()
        # Only slow convergence is seen by all ranks alike, so nothing else may move them on.
        return fall_back(
            lambda: self._afresh(rhs, weight, excess), (SlowConvergence,), self._advance
        )

    def _advance(self) -> bool:
        if following := next(self._remaining, None):
            self._discard()
            self._candidate = following
        return following is not None

    def _afresh(self, rhs: Vector, weight: Vector, excess: float) -> Vector:
        if self._ksp is None:
            self._build()
        before = self.work.krylov_iterations
        x = self._iterate(rhs, weight, excess, self._candidate.budget)
        spent = self.work.krylov_iterations - before
        self._fresh_budget = max(spent * DIGITS / np.log10(2 * excess), DIGITS)
        return x

    def _candidates(self) -> Iterator[_Candidate]:
        multigrid: Settings = HYPRE if have("hypre") else {"pc_type": "gamg"}
        if self.comm.any(PETSc.Options(self.prefix).hasName("pc_type")):
            chosen = PETSc.Options(self.prefix).getString("pc_type", "")
            yield _Candidate(HYPRE if chosen == "hypre" else {}, _LONG)
        elif self.wanted == "krylov":
            yield _Candidate(_JACOBI, _LONG)
        elif self.wanted == "amg":
            yield _Candidate(multigrid, _LONG)
        else:
            if not self._elliptic:
                yield _Candidate(_JACOBI, _BRIEF)
            if self._elliptic or not self.comm.any((self._diagonal() <= 0).any()):
                yield _Candidate(multigrid, _MULTIGRID)
            yield self._blocks()

    def _blocks(self) -> _Candidate:
        """Each rank factors the diagonal blocks of its own rows."""
        settings: Settings = {
            "pc_type": "bjacobi",
            "pc_bjacobi_local_blocks": 1 + self.matrix.n // _BLOCK,
            "sub_pc_type": "cholesky" if self.definite else "lu",
            "sub_pc_factor_mat_ordering_type": "amd" if have("suitesparse") else "qmd",
            "sub_pc_factor_zeropivot": 1e-100,
            "sub_pc_factor_shift_type": "positive_definite" if self.definite else "nonzero",
        }
        return _Candidate(settings, min(_LONG, 1000 + 10 * self.matrix.size))

    def _restart(self) -> None:
        self._discard()
        self._remaining = self._candidates()
        self._candidate = next(self._remaining)

    def _discard(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
        self._ksp, self._stale, self._fresh_budget = None, False, DIGITS

    def _diagonal(self) -> Vector:
        diagonal = self.matrix.diagonal + (0 if self._shift is None else self._shift)
        return np.where(self._free | (diagonal > 0), diagonal, 1.0)

    @cached_property
    def _system(self) -> Any:
        system = self._scope.own(self.matrix.mat.duplicate())
        system.setNearNullSpace(self.matrix.mat.getNearNullSpace())
        return system

    @cached_property
    def _vectors(self) -> list[Any]:
        return [self._scope.own(self.matrix.mat.createVecLeft()) for _ in range(3)]

    def _load(self) -> None:
        """Write the chosen system's values into the one pattern."""
        shift, free = self._loaded or (None, None)
        if not self.comm.any(not (same(shift, self._shift) and same(free, self._free))):
            return
        self.matrix.cut_loose(self._free, self._diagonal(), into=self._system)
        self._loaded, self._stale = (self._shift, self._free), True

    def _build(self) -> None:
        if self.comm.any(time.perf_counter() >= self.work.deadline):
            raise OutOfTime
        self._discard()
        ksp = self._ksp = PETSc.KSP().create(self.comm.petsc)
        ksp.setOptionsPrefix(self.prefix)
        ksp.setOperators(self._system)
        ksp.setTolerances(max_it=10 * _LONG)
        method: Settings = {"ksp_type": "cg" if self.definite else "gmres"}
        if not self.comm.any(PETSc.Options(self.prefix).hasName("ksp_type")):
            method |= {"ksp_norm_type": "natural"} if self.definite else {"ksp_pc_side": "right"}
        with defaults(self.prefix, method | self._candidate.settings):
            try:
                ksp.setFromOptions()
                self._set_up()
            except PETSc.Error as error:
                cause = str(error).splitlines()[-1]
                raise InputError(f"PETSc refuses the -{PREFIX} options: {cause}") from None
        self.name = f"{ksp.getType()}+{ksp.getPC().getType()}"
        self.elliptic = ksp.getPC().getType() == "hypre"
        self.work.analyses += ksp.getPC().getType() in _FACTORED

    def _set_up(self) -> None:
        pc, self._stale = self._ksp.getPC(), False
        self.work.factorizations += pc.getType() in _FACTORED
        copies = pc.getType() == "hypre"
        if copies:
            self._system.setDiagonal(self.matrix.lend(for_hypre(self._diagonal())))
        self._ksp.setUp()
        pc.setUpOnBlocks()
        pc.setReusePreconditioner(pc.getType() in _KEPT)
        if copies:
            self._system.setDiagonal(self.matrix.lend(self._diagonal()))

    def _iterate(self, rhs: Vector, weight: Vector, excess: float, budget: float) -> Vector:
        b, x, residual = self._vectors
        b.array_w[:] = rhs
        test = _Test(self, residual, weight, excess, budget)
        self._ksp.setConvergenceTest(test)
        self._ksp.solve(b, x)
        self._ksp.setConvergenceTest(None)
        self.work.krylov_iterations += self._ksp.getIterationNumber()
        reason = self._ksp.getConvergedReason()
        if test.late:
            raise OutOfTime
        if reason == _Reason.DIVERGED_INDEFINITE_MAT and self.definite:
            raise Breakdown(NOT_DEFINITE)
        found = np.where(self._free, x.array_r, 0.0)
        if self.comm.any(reason < 0 or not np.isfinite(found).all()):
            raise SlowConvergence(found)
        return found


class _Strict(Ksp):
    """Conjugate gradients with positive definite preconditioners only, whatever the options say.

    Any other method may converge on an indefinite matrix without a sign of trouble.
    """

    prefix = "_" + PREFIX

    def _candidates(self) -> Iterator[_Candidate]:
        yield _Candidate(_JACOBI, _BRIEF)
        yield _Candidate(_DEFINITE_GAMG, 2 * _MULTIGRID)
        yield self._blocks()

    def solve(self, rhs: Vector, tolerance: Vector) -> Vector:
        try:
            return super().solve(rhs, tolerance)
        finally:
            self._discard()


class _Trial(_Strict):
    def _candidates(self) -> Iterator[_Candidate]:
        yield _Candidate(_JACOBI, _BRIEF)


def is_easy(matrix: DistributedMatrix, free: Mask, work: Work) -> bool:
    """Whether the diagonal preconditioner serves. Where it does not, a dozen iterations show it."""
    with Scope() as scope, suppress(SlowConvergence):
        trial = _Trial(matrix, "auto", work, scope)
        trial.prepare(None, free)
        load = np.where(free, matrix.diagonal, 1.0)
        trial.solve(load, 1e-4 * load)
        return True
    return False


class _Test:
    """Ends an iteration when every row meets its tolerance, or when it falls behind its budget.

    The rows are looked at only when the KSP's own norm says that they may be there.
    """

    def __init__(
        self, owner: Ksp, residual: Any, weight: Vector, excess: float, budget: float
    ) -> None:
        self._comm, self._deadline = owner.comm, owner.work.deadline
        self._residual, self._weight = residual, weight
        self._excess, self._pace = excess, Pace(1.0, budget)
        self.late = False

    def __call__(self, ksp: Any, iteration: int, norm: float) -> int:
        if not norm < np.inf:
            return _Reason.DIVERGED_DTOL
        if iteration == 0:
            self._first = self._looked = norm
            return _GO_ON if norm else _Reason.DIVERGED_BREAKDOWN
        if norm <= 1e-18 * self._first:  # only rounding can hold the true residual up
            return _Reason.CONVERGED_RTOL
        if norm * self._excess <= 2 * self._looked:
            ksp.buildResidual(self._residual)
            excess = self._comm.largest(np.abs(self._residual.array_r) * self._weight)
            if excess <= 1:
                return _Reason.CONVERGED_RTOL
            self._excess, self._looked = max(excess, 2.5), norm
        if self._deadline < np.inf and self._comm.any(time.perf_counter() >= self._deadline):
            self.late = True
            return _GIVE_UP
        return _GO_ON if self._pace.keeps_up((norm / self._first) ** 2, iteration > 1) else _GIVE_UP
