"""Conjugate gradients that change the active set as they go, for an operator with bounds.

It carries the method of Polonsky and Keer (Wear 231, 1999) over to two-sided bounds and a few
equalities. An iteration takes one product, and a second if it has run into a bound. Nothing
promises that it converges, so Newton's steps take over once it is slow.
"""

from typing import cast

import numpy as np

from ...core.matrix import to_dense
from ...core.problem import Problem
from ...core.residual import evaluate
from ...core.saddle import Constrained
from ...core.types import Mask, Vector
from ...kernels.matrix import same
from ...kernels.refinement import weighted_norm
from ..newton.refinement import verify
from ..newton.semismooth import newton
from ..newton.step_rules import PATIENCE, Inexact
from ..run import Outcome, Run, Stall

#: The iterations in which the projected gradient may fail to halve.
_PATIENCE = 20
#: It aims at this share of the tolerance.
_MARGIN = 0.05
#: The most rounds of a projection onto the bounds and the rows together.
_ROUNDS = 30


def conjugate(run: Run) -> Outcome:
    if limit := run.limit():
        return limit
    problem, graph = run.problem, run.problem.graph
    if (z := _descend(run)) is None:
        return Outcome(run.best)
    point, segments = evaluate(problem, graph.project(z)), graph.segments(z)
    changed = np.count_nonzero(segments != graph.segments(run.best.x))
    run.record(problem, point, "conjugate", int(changed))
    outcome = verify(run, point, segments).if_final()
    return outcome or newton(run, Inexact(problem, PATIENCE), point)


def _descend(run: Run) -> Vector | None:
    """x and the multipliers at the end, or None if it finds no feasible start."""
    own: Problem = getattr(run.problem, "objective_part", run.problem)
    face, box, start = _Face(run.problem, own), own.graph, run.best.x[run.problem.primal]
    inside = (box.lower < start) & (start < box.upper)
    if (x := face.feasible(start, inside)) is None and (
        x := face.feasible(start, box.moves)
    ) is None:
        return None
    gradient = run.best.gradient.copy() if x is start and own is run.problem else own.gradient(x)
    direction, old, rho, stall = np.zeros(len(x)), np.zeros(len(x)), np.inf, Stall(_PATIENCE)
    while True:
        run.work.check_time()
        above, below = x > box.lower, x < box.upper
        face.choose(free := above & below)
        y, force = face.balanced(gradient)
        if (released := ~free & np.where(force > 0, above, below)).any():
            face.choose(free := free | released)
            y, force = face.balanced(gradient)
        weight = own.scale * free
        error, size = weighted_norm(weight, force), weighted_norm(weight, gradient - own.q)
        if not error > _MARGIN * run.options.tol * size or stall.reached(error):
            break
        descent = face.weight * force
        before, rho = rho, float(force @ descent)
        direction *= free * max((rho - float(old @ descent)) / before, 0.0)  # Polak and Ribière
        direction -= descent
        direction -= face.move(face.C @ direction)
        image, old = own.product(direction), force
        run.work.krylov_iterations += 1
        if not (curvature := direction @ image) > 0:
            break
        length = -(force @ direction) / curvature
        trial = x + length * direction
        clipped = box.project(trial)
        if (kept := clipped == trial).all():
            x = trial
            gradient += length * image
        elif (found := face.feasible(clipped, free & kept)) is not None:
            x, gradient = found, own.gradient(found)
        else:
            break
    return np.append(x, y)


class _Face:
    """The equalities C x = b on the unknowns that are free, in the metric of the diagonal."""

    def __init__(self, whole: Problem, own: Problem) -> None:
        self._box, self._inverse, n = own.graph, 1 / own.stiffness, own.matrix.n
        self.C, self._b = np.zeros((0, n)), np.zeros(0)
        self._free: Mask | None = None
        if whole.saddle:
            whole = cast(Constrained, whole)
            self.C, self._b = to_dense(whole.matrix.C), whole.q[n:]
            self._lengths = np.sqrt(self.C**2 @ self._inverse) + np.finfo(float).tiny ** 0.25

    def choose(self, free: Mask) -> None:
        if same(free, self._free):
            return
        self._free, self.weight = free, self._inverse * free
        if len(self.C):
            self._Z, sizes = self.C * self.weight, np.outer(self._lengths, self._lengths)
            values, vectors = np.linalg.eigh(self._Z @ self.C.T / sizes)
            vectors = vectors[:, kept := values > 1e-13]  # the rows may be dependent
            self._S = (vectors / values[kept]) @ vectors.T / sizes

    def balanced(self, gradient: Vector) -> tuple[Vector, Vector]:
        """The multipliers that leave the least force on the free unknowns, and all that is left."""
        if not len(self.C):
            return self._b, gradient.copy()
        y = -self._S @ (self._Z @ gradient)
        return y, gradient + np.dot(y, self.C)

    def move(self, change: Vector) -> Vector | float:
        """The least move of the free unknowns that changes C x by this."""
        return np.dot(self._S @ change, self._Z) if len(self.C) else 0.0

    def feasible(self, x: Vector, free: Mask) -> Vector | None:
        """Move the free unknowns onto the rows, and fix those that then pass a bound."""
        if not len(self.C):
            return x
        for _ in range(_ROUNDS):
            self.choose(free)
            x = self._box.project(trial := x + self.move(self._b - self.C @ x))
            if (kept := x == trial).all():
                holds = np.abs(self.C @ x - self._b) <= 1e-9 * (np.abs(self.C) @ np.abs(x))
                return x if holds.all() else None
            free = free & kept
        return None
