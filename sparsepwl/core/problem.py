"""The one problem that every entry point reduces to: A x + q + φ(x) ∋ 0, with φ a `Graph`."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from ..kernels.refinement import weighted_norm
from .cached import cached
from .communicator import Communicator
from .graph import Graph
from .matrix import SHORT, Matrix, multiply
from .records import replaced
from .scaling import equilibrium
from .types import EPSILON, TINY, Mask, Segments, Vector

#: Negative curvature within this share of the diagonal is rounding, even in double precision.
SEMIDEFINITE = 1e-9


class Constraints(NamedTuple):
    """lower ≤ C x ≤ upper."""

    C: Vector | sparse.csr_array
    lower: Vector
    upper: Vector

    @property
    def weights(self) -> Vector | None:
        """The rows l1 and l2, if some constraints are soft. A hard one has an infinite l1."""
        return vars(self).get("_weights") if type(self) is _SomeSoft else None

    @property
    def hard(self) -> Mask:
        weights = self.weights
        return np.ones(self.C.shape[0], dtype=bool) if weights is None else weights[0] == np.inf

    def softened(self, weights: Vector | None) -> "Constraints":
        if weights is None or not (weights[0] < np.inf).any():
            return self
        vars(softer := _SomeSoft(*self))["_weights"] = weights
        return softer

    def like(self, C: Any, lower: Vector, upper: Vector, kept: Any = ...) -> "Constraints":
        """Other entries and limits, for the `kept` ones among these constraints."""
        rows = Constraints(C, lower, upper)
        return rows if type(self) is Constraints else rows.softened(self.weights[:, kept])  # type: ignore[index]

    def violations(self, x: Vector) -> Vector:
        """By how much C x is above its upper limit, or, with a minus, below its lower one."""
        return (values := multiply(self.C, x)) - values.clip(self.lower, self.upper)

    def penalty(self, x: Vector) -> float:
        """What the soft ones add to the objective, at one x or in sum over one in each row."""
        if (weights := self.weights) is None:
            return 0.0
        (l1, l2), v = weights[:, soft := ~self.hard], np.abs(self.violations(x)[..., soft])
        return float((v * (l1 + 0.5 * l2 * v)).sum())


class _SomeSoft(Constraints):
    """Unlike a named tuple, its subclass can hold the weights beside its three parts."""


@dataclass(frozen=True, eq=False)
class Problem:
    matrix: Matrix
    q: Vector
    graph: Graph
    #: A is `matrix` plus this diagonal.
    shift: Vector | None = None
    #: Whether it asks for a minimum, so that A must be positive semidefinite.
    minimize: bool = False
    #: Whether the caller posed it as φ(x) + A x = b, so that q is -b and there is no dual.
    equation: bool = False
    #: Whether the caller vouches that A is positive semidefinite.
    convex: bool = False
    #: The slopes of φ that the equilibration counts, if not those that are typical of the graph.
    slopes: Vector | None = None
    #: Further limits on the x of a minimization. A reduction removes them before any method runs.
    constraints: Constraints | None = None
    #: Whether it is convex and has a minimum by its very form.
    least_squares: ClassVar[bool] = False
    #: Whether some unknowns are multipliers, so that A is monotone although it is not symmetric.
    saddle: ClassVar[bool] = False

    @cached
    def comm(self) -> Communicator:
        return self.matrix.comm

    @property
    def primal(self) -> slice:
        """The unknowns that are the caller's x."""
        return slice(None)

    def with_vector(self, vector: Vector) -> "Problem":
        """The problem for another b or q, or for one in each row."""
        return replaced(self, q=-vector if self.equation else vector)

    def of(self, which: Any) -> "Problem":
        """With the φ and the limits of one among several problems, or of some."""
        if (rows := self.constraints) and rows.lower.ndim > 1:
            rows = rows.like(rows.C, rows.lower[which], rows.upper[which])
        return replaced(self, graph=self.graph.of(which), constraints=rows)

    def parts(self, direction: Vector) -> list[Vector]:
        """The parts of a direction that can each be a certificate."""
        return [direction]

    @cached
    def _scales(self) -> tuple[Vector, Vector, Vector | None]:
        slopes, kept = self.graph.slope if self.slopes is None else self.slopes, self.matrix.scaled
        stale = not (kept and kept[0] is slopes and kept[1] is self.shift)
        if not kept or self.comm.any(stale):  # φ may have slopes in only some processes
            extra = _add(slopes, self.shift)
            found = equilibrium(self.matrix, 0.0 if extra is None else extra)
            kept = slopes, self.shift, found, self.comm.any(not found[0].all())
            # With an empty row the result is a copy, beside which a long one is not worth keeping.
            long = self.matrix.is_stored and self.matrix.n > SHORT
            self.matrix.scaled = None if kept[3] and long else kept
        rows, columns, sums = kept[2]
        if kept[3]:
            # An empty row has only its q to go by: make that as large as any other.
            largest = self.comm.largest(rows * np.abs(self.q)) or 1.0
            alone = largest / np.where(self.q != 0, np.abs(self.q), largest)
            return np.where(rows > 0, rows, alone), np.where(rows > 0, columns, alone), None
        return rows, columns, sums

    @cached
    def scale(self) -> Vector:
        """Multiplies an equation into equilibrated units."""
        return self._scales[0]

    @cached
    def unit(self) -> Vector:
        """An unknown divided by this is in equilibrated units."""
        return self._scales[1]

    @property
    def stiffness(self) -> Vector:
        """The diagonal that is the identity in equilibrated units."""
        return 1.0 / (self.scale * self.unit)

    @cached
    def couplings(self) -> Vector:
        """|A| unit, without the shift: the sum of each row over the equilibrated unknowns."""
        return self.matrix.abs_dot(self.unit) if (sums := self._scales[2]) is None else sums

    def row_sizes(self, shift: Vector | None) -> Vector:
        """`stiffness`, but no more than the rows of `matrix` + diag(shift) that are not empty.

        The equilibration counts a typical slope of φ, which can dwarf a row on a flat segment.
        """
        if self.graph.slope is None or self.matrix.matrix_free:
            return self.stiffness
        own = self.couplings / self.unit + (0.0 if shift is None else shift)
        return np.where(own > TINY, np.minimum(own, self.stiffness), self.stiffness)

    def margins(self, shift: Vector | None) -> Vector:
        """How far the diagonal of `matrix` + diag(shift) outweighs each row, when equilibrated."""
        own = 2 * np.maximum(self.matrix.diagonal, 0.0)
        return self.scale * ((own if shift is None else own + shift) * self.unit - self.couplings)

    @cached
    def allowance(self) -> Vector:
        """A diagonal that outweighs the rounding in A, given the precision that A came in."""
        matrix, least = self.matrix, SEMIDEFINITE * self.stiffness
        if matrix.precision <= EPSILON:
            return least
        return least + 2 * matrix.precision * self.couplings / self.unit

    def _is_zero(self, x: Vector) -> bool:
        """Whether x is zero, and long enough for that to be worth knowing."""
        if self.matrix.is_stored and x.size <= SHORT:  # no other process need agree
            return False
        return not self.comm.any(x.size <= SHORT or x[..., :64].any() or x.any())

    def product(self, x: Vector) -> Vector:
        """A x."""
        result = np.zeros(x.shape) if self._is_zero(x) else self.matrix.dot(x)
        if self.shift is not None:
            result += self.shift * x
        return result

    def gradient(self, x: Vector) -> Vector:
        """A x + q."""
        result = self.product(x)
        result += self.q
        return result

    def terms(self, x: Vector) -> Vector:
        """The size of what each row adds up: |A||x| + |q| + |φ(x)|."""
        return self.graph.add_terms(x, self.gradient_terms(x))

    def gradient_and_terms(self, x: Vector) -> tuple[Vector, Vector]:
        """Both of A x + q, without φ. A sparse matrix is read only once."""
        gradient, terms = self.matrix.gradient(x, self.q)
        if self.shift is not None:
            gradient += (forces := self.shift * x)
            terms += np.abs(forces)
        return gradient, terms

    def gradient_terms(self, x: Vector) -> Vector:
        """|A||x| + |q|."""
        size = np.abs(x)
        result = np.zeros(x.shape) if self._is_zero(x) else self.matrix.abs_dot(size)
        result += np.abs(self.q)
        if self.shift is not None:
            result += self.shift * size
        return result

    def rounding(self, x: Vector, terms: Vector) -> Vector:
        """A seeded sample of the rounding errors in `gradient`."""
        return EPSILON * terms * self.matrix.sample(len(x))

    @cached
    def rhs_size(self) -> float:
        """The largest equilibrated term at the origin: the size of what drives x."""
        if self.graph.holds_zero and self.matrix.is_stored and not self.least_squares:
            terms = self.graph.add_terms(np.zeros(self.matrix.n), np.abs(self.q))
        else:
            terms = self.terms(self.origin())
        return self.comm.max(weighted_norm(self.scale, terms))

    @property
    def data_size(self) -> float:
        """An equilibrated size that the data has even where x is zero, if one is known."""
        return 0.0

    @property
    def is_plainly_definite(self) -> bool:
        """Whether the diagonal alone shows that only one x can be a minimum."""
        return False

    def is_rounding(self, x: Vector) -> bool:
        """Whether the caller's unknowns are all within the rounding errors of `data_size`."""
        if not (noise := 64 * EPSILON * self.data_size):
            return False
        return bool((np.abs(x[self.primal]) <= noise * self.unit[self.primal]).all())

    def origin(self) -> Vector:
        """The point nearest to zero."""
        return self.graph.project(np.zeros(self.matrix.n))

    def objective(self, x: Vector, gradient: Vector) -> float:
        """½ xᵀA x + qᵀx and the energy of φ, given the gradient at x."""
        return self.comm.sum(0.5 * float(np.vdot(x, gradient + self.q)) + self.energy(x))

    def energy(self, x: Vector) -> float:
        """What the l1 term and the soft constraints add to the objective."""
        soft = type(self.constraints) is _SomeSoft
        return self.graph.energy(x) + (self.constraints.penalty(x) if soft else 0.0)  # type: ignore[union-attr]

    def jacobian(self, segments: Segments) -> tuple[Vector | None, Mask | None]:
        """The diagonal shift and the free unknowns of the linear system on these segments."""
        slopes, free = self.graph.jacobian(segments)
        return _add(slopes, self.shift), free

    def shifted(self, diagonal: Vector) -> Vector:
        """What to add to `matrix` to get A + diag(diagonal)."""
        return diagonal if self.shift is None else diagonal + self.shift

    def proximal(self, weight: float, centre: Vector) -> "Problem":
        """This problem with a spring of relative stiffness `weight` that pulls toward `centre`."""
        spring = weight * self.stiffness
        return replace(self, q=self.q - spring * centre, shift=self.shifted(spring))


def _add(first: Vector | None, second: Vector | None) -> Vector | None:
    return second if first is None else first if second is None else first + second
