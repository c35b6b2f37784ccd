"""A start whose segments are nearly right, from the same problem on hypre's coarser levels.

Newton moves a front by about one cell a step. Each level inherits a front that is a cell or two
off, so each needs only a few steps, however fine it is (nested iteration).

The levels solve for a correction to the point of the box that is nearest to zero. Where that point
lies on an obstacle, the coarse problems then see its exact curvature, which algebraic
interpolation would distort. Where they prove misleading, they correct their own answer once more.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...core.options import Options
from ...core.problem import Problem
from ...core.types import Indices, Mask, Vector
from ...linear.protocol import LinearFailure, OutOfTime, Work
from ...methods.first_order.accelerated import gradient_steps
from ...methods.newton.semismooth import newton
from ...methods.newton.step_rules import Inexact
from ...methods.run import Run
from ...strategy.structure import is_laplacian_like
from ._ksp import Ksp, is_easy
from ._matrix import DistributedMatrix, Scope, local_rows
from ._options import HYPRE, PREFIX, Settings, defaults, for_hypre, have

#: Below this size the fronts have not far to go.
_WORTHWHILE = 2000
#: Newton steps on a coarse level, and on one so small that they cost nothing.
_STEPS, _SMALL_STEPS = 2, 10
#: Jacobi sweeps after each interpolation.
_SWEEPS = 20
#: If the last sweeps change the segment of this share of the unknowns, the levels were misleading.
_MISLED = 0.04
#: Only the hierarchy is wanted of PCHMG, not its cycle.
_NO_CYCLE: Settings = {
    f"mg_{level}_{name}": value
    for level in ("levels", "coarse")
    for name, value in (("ksp_type", "preonly"), ("pc_type", "none"))
}


def nested_start(problem: Problem, options: Options, work: Work) -> Vector | None:
    """The start, or None where it is not wanted, would not pay, or cannot be had."""
    matrix = problem.matrix
    assert isinstance(matrix, DistributedMatrix)
    moves = (matrix.diagonal > 0) & problem.graph.moves
    wanted = options.method in ("auto", "multilevel") and options.max_iter
    if not (wanted and have("hypre") and matrix.comm.any(moves.any())):
        return None
    try:
        if options.method == "auto" and (
            options.linear_solver == "krylov"
            or matrix.size < _WORTHWHILE
            or not is_laplacian_like(*_row_sums(matrix, moves), matrix.comm)
            or is_easy(matrix, moves, work)
        ):
            return None
        with Scope() as scope:
            levels, start = _hierarchy(matrix, moves, scope), problem.origin()
            for _ in range(2):
                rough = _climb(problem, start, moves, levels, work)
                start = _smooth(problem, rough)
                segments = problem.graph.segments
                changed = matrix.comm.count(segments(start) != segments(rough))
                if changed <= _MISLED * matrix.size:
                    break
    except (LinearFailure, OutOfTime):
        return None
    return None if matrix.comm.any(not np.isfinite(start).all()) else start


def _row_sums(matrix: DistributedMatrix, rows: Mask) -> tuple[Vector, Vector]:
    """The sums and absolute sums of these rows, each over its diagonal entry."""
    ones, diagonal = np.ones(matrix.n), matrix.diagonal[rows]
    return matrix.dot(ones)[rows] / diagonal, matrix.abs_dot(ones)[rows] / diagonal


@dataclass(frozen=True)
class _Level:
    """A coarse matrix, and the interpolation from it to the next finer level."""

    mat: Any
    interpolation: Any

    def up(self, x: Vector) -> Vector:
        return self._apply(x, transpose=False)

    def down(self, x: Vector) -> Vector:
        return self._apply(x, transpose=True)

    def lumped(self, weights: Vector) -> Vector:
        return np.maximum(self.down(weights), 0.0)

    def _apply(self, x: Vector, transpose: bool) -> Vector:
        P = self.interpolation
        with Scope() as scope:
            coarse, fine = map(scope.own, P.createVecs())
            source, target = (fine, coarse) if transpose else (coarse, fine)
            source.array_w[:] = x
            (P.multTranspose if transpose else P.mult)(source, target)
            return target.array_r.copy()

    def points(self) -> Indices:
        """The fine unknown that each coarse one stands for. hypre keeps the two on one rank."""
        rows = local_rows(self.interpolation)
        first, end = self.interpolation.getOwnershipRangeColumn()
        single = np.flatnonzero(np.diff(rows.indptr) == 1)
        column, value = rows.indices[rows.indptr[single]], rows.data[rows.indptr[single]]
        copied = (value == 1) & (first <= column) & (column < end)
        points = np.zeros(end - first, dtype=np.intp)
        points[column[copied] - first] = single[copied]
        return points


def _hierarchy(matrix: DistributedMatrix, moves: Mask, scope: Scope) -> list[_Level]:
    """BoomerAMG's levels, finest first. PCHMG hands them over as PETSc's own matrices."""
    system = scope.own(matrix.mat.duplicate())
    matrix.cut_loose(moves, for_hypre(matrix.diagonal * moves), into=system)
    pc, prefix = scope.own(PETSc.PC().create(matrix.comm.petsc)), PREFIX + "nested_"
    pc.setOptionsPrefix(prefix)
    pc.setOperators(system)
    pc.setType("hmg")
    with defaults(prefix + "hmg_inner_", HYPRE), defaults(prefix, _NO_CYCLE):
        pc.setUp()
    levels = []
    for k in range(pc.getMGLevels() - 1, 0, -1):
        _, mat = map(scope.own, scope.own(pc.getMGSmoother(k - 1)).getOperators())
        interpolation = scope.own(pc.getMGInterpolation(k))
        # PETSc 3.22 hands over a spurious row on each rank that has none left.
        if any(matrix.comm.sum(local) != size for local, size in interpolation.getSizes()):
            break
        levels.append(_Level(mat, interpolation))
    return levels


def _climb(
    problem: Problem, origin: Vector, moves: Mask, levels: list[_Level], work: Work
) -> Vector:
    """Restrict the problem to every level, then solve on each in turn, from the coarsest.

    Each has the φ of its points, and at their x the restricted residual F.
    """
    fine, graph = problem.matrix, problem.graph
    assert isinstance(fine, DistributedMatrix)
    stack = [
        (
            graph,
            origin,
            graph.balance(graph.segments(origin), origin, problem.gradient(origin)) * moves,
        )
    ]
    for level in levels:
        (graph, start, F), points = stack[-1], level.points()
        stack.append((graph.coarse(points, level.lumped), start[points], level.down(F)))

    x = stack[-1][1]
    for level in reversed(levels):
        (graph, start, F), (finer, finer_start, _) = stack.pop(), stack[-1]
        with Scope() as scope:
            matrix = DistributedMatrix(level.mat, fine.comm, scope, fine.symmetric)
            q = F - graph.balance(graph.segments(start), start, matrix.dot(start))
            coarse, small = Problem(matrix, q, graph), matrix.size < _WORTHWHILE
            linear = Ksp(matrix, "auto", work, scope, elliptic=not small)
            x = _improve(coarse, _smooth(coarse, x), linear, _SMALL_STEPS if small else _STEPS)
        segments, x = graph.segments(x), finer_start + level.up(x - start)
        for end in graph.first, graph.last:  # an unknown is fixed if all its coarse points are
            bound = finer.place(np.full(len(x), end, np.int32), x)
            x = np.where((level.up(1.0 * (segments != end)) == 0) & np.isfinite(bound), bound, x)
    return problem.graph.project(x)


def _smooth(problem: Problem, x: Vector) -> Vector:
    """Nonlinear Jacobi sweeps, with steps short enough to converge for any definite matrix."""
    curvature = 0.65 * problem.matrix.abs_dot(np.ones(len(x)))
    return gradient_steps(problem, problem.graph.project(x), curvature, _SWEEPS)


def _improve(problem: Problem, x: Vector, linear: Ksp, steps: int) -> Vector:
    run = Run(problem, Options(), linear, linear.work, x)
    segments = problem.graph.segments_near(x, run.best.gradient, 0.0, problem.graph.segments(x))
    try:  # a copy of the problem is an auxiliary one, whose solution needs no check
        return newton(
            run, Inexact(replace(problem), steps, steps), run.best, segments, 1e-6
        ).point.x
    except LinearFailure:
        return x
