"""Turns a model that minimizes a Euclidean norm, or its square, into a quadratic program."""

import numpy as np
from scipy import sparse

from ...core.substitution import CANCELLED
from ...core.types import EPSILON, Vector
from ._model import Answer, CvxpyModel

#: A misfit may be rounding if it is within this share of the terms of the equalities.
_SMALL = 1e-9
#: Such a misfit is rounding if the gradient that it gives is wrong by this share of its terms.
_NOISY = 1e-4


class NeedsCones(Exception):
    """The cone does more than state a norm in the objective."""


class Norm:
    """A model with the further constraint ‖R z + r‖ ≤ t, where t occurs only as c t + ½ p t².

    `squares` has a new variable w = R z + r, and a multiple of ½ ‖w‖² in the place of those terms.
    It has the same minimizers if c is zero, or if there is nothing else in the objective.
    """

    def __init__(self, model: CvxpyModel, cone: sparse.csr_array, offsets: Vector) -> None:
        """`cone` and `offsets` have the rows of t and then of R z + r."""
        head, R = cone[[0]], cone[1:]
        if head.data.tolist() != [1.0] or offsets[0]:
            raise NeedsCones
        self.model, self.t, (m, n) = model, int(head.indices[0]), R.shape
        self.c, self.p = model.q[self.t], model.P[self.t, self.t]
        others = sparse.diags_array(1.0 * (np.arange(n) != self.t))
        P, q = sparse.csr_array(others @ model.P), others @ model.q
        elsewhere = any(self.t in matrix.indices[matrix.data != 0] for matrix in (P, model.rows, R))
        rising = self.c > 0 or (self.c == 0 and self.p > 0)
        if elsewhere or not rising or (self.c and (q.any() or P.count_nonzero())):
            raise NeedsCones
        self.weight, identity = 1.0 if self.c else self.p, sparse.eye_array(m)
        # Left free, t would make the problem singular, so an equality holds it at zero.
        self.squares = CvxpyModel(
            sparse.csr_array(sparse.block_diag([P, self.weight * identity])),
            np.append(q, np.zeros(m)),
            sparse.block_array([[-R, identity], [head, None], [model.rows, None]], format="csr"),
            np.concatenate([offsets[1:], [0.0], model.rhs]),
            [m, 1, *model.blocks],
            [(n, m), *model.variables],
        )

    def restore(self, answer: Answer) -> Answer:
        """The answer to the model itself. The cone's duals follow those of the rows."""
        if answer.duals is None:
            return answer
        n, m = self.squares.variables[0]
        duals = answer.duals[m + 1 :]
        if answer.z is None:
            return answer._replace(duals=np.append(duals, np.zeros(m + 1)))
        z, w = answer.z[:n].copy(), answer.z[n:]
        z[self.t] = length = float(np.linalg.norm(w))
        # Where the fit is exact the norm has no gradient, and zero is a subgradient.
        exact = length == 0 or self._is_rounding(length, answer.z, answer.duals)
        factor = self.p + (0.0 if exact else self.c / length)
        duals = np.concatenate(
            [factor / self.weight * duals, [self.c + self.p * length], -factor * w]
        )
        return answer._replace(z=z, objective=self.model.objective(z), duals=duals)

    def _is_rounding(self, length: float, z: Vector, duals: Vector) -> bool:
        squares = self.squares
        (n, m), sizes = squares.variables[0], squares.row_terms(z)
        if length <= CANCELLED * np.linalg.norm(sizes[:m]):
            return True
        error, terms = squares.stationarity(z, duals)
        # Multipliers of dependent rows cancel one another, so only the misfit's force is a measure.
        force = (self.weight * np.abs(z[n:]) @ squares.absolute_rows[:m]).max()
        noisy = error + EPSILON * terms > _NOISY * np.minimum(terms, force)
        return bool(noisy.any() and length <= _SMALL * np.linalg.norm(sizes[squares.equal]))
