"""Reduces a model to one with bounds alone where it can, and translates the answer back.

Equalities that define a whole variable are substituted, which gives z = S x + s. Pairs of rows that
state an absolute value become an l1 term. A row that then holds one unknown is a bound, and the
others stay constraints.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...core.result import Result
from ...core.substitution import CANCELLED, Substitution, Tangled, cancel
from ...core.types import Indices, Mask, Vector
from ._model import CvxpyModel

#: The least pivot, as a share of the largest coefficient in its row.
_PIVOT = 1e-3
#: A square is heavy if it outweighs by this factor those that are needed to determine x.
_HEAVY = 1e4
#: A longer chain of definitions is costly to substitute, and hardly ever turns a row into a bound.
_CHAIN = 10


def presolve(model: CvxpyModel) -> "PresolvedModel":
    """Substitution fills the matrices in, so it must leave bounds alone, or plain least squares."""
    with suppress(Tangled):
        reduced = PresolvedModel(model, *_definitions(model))
        if not (reduced.general.size and reduced.depth) or (reduced.depth == 1 and reduced.squares):
            return reduced
    return PresolvedModel(model, np.arange(0), np.arange(0))


class Absolutes:
    """The variables t with only the constraints ±e z ≤ t, which is how CVXPY states t = |e z|.

    `columns` has their places in z, and `inner` their rows e. `pairs` has the numbers of their two
    constraints, and `factors` the positive number by which both are multiplied.
    """

    def __init__(self, rows: sparse.csr_array, rhs: Vector, equalities: int, linear: Mask) -> None:
        """`linear` marks the candidates: those with a cost of at least 0 and no other part."""
        by_column = sparse.csc_array(rows)
        by_column.eliminate_zeros()
        self.columns = np.flatnonzero(linear & (np.diff(by_column.indptr) == 2))
        places = by_column.indptr[self.columns] + np.array([[0], [1]])
        self.pairs, values = by_column.indices[places], by_column.data[places]
        self.factors, one, other = -values[0], rows[self.pairs[0]], rows[self.pairs[1]]
        self.inner = one - other
        mirrored = (np.diff((one + other).indptr) == 1) & (values[0] == values[1])
        homogeneous = ((self.pairs >= equalities) & (rhs[self.pairs] == 0)).all(axis=0)
        self._keep(mirrored & homogeneous & (self.factors > 0))
        self.inner.data /= 2 * self.factors.repeat(np.diff(self.inner.indptr))

    def restrict(self, S: sparse.csr_array, s: Vector) -> None:
        """Keep those where e z is a multiple of one unknown."""
        self._keep((np.diff((self.inner @ S).indptr) <= 1) & (self.inner @ s == 0))

    def _keep(self, mask: Mask) -> None:
        self.columns, self.pairs = self.columns[mask], self.pairs[:, mask]
        self.factors, self.inner = self.factors[mask], self.inner[np.flatnonzero(mask)]


class PresolvedModel:
    """The model in the unknowns x that its definitions and absolute values leave."""

    def __init__(self, model: CvxpyModel, defining: Indices, defined: Indices) -> None:
        """Row `defining[k]` is solved for the unknown `defined[k]`."""
        self.model, self.defining, n = model, defining, len(model.q)
        equations = model.rows[defining]
        constrained = model.rows[:, defined].nnz > equations[:, defined].nnz
        most = min(len(model.blocks), _CHAIN) if constrained else len(model.blocks)
        chosen = np.full(len(model.rhs), -1)
        chosen[defining] = defined
        self.change = change = Substitution(model.rows, chosen, fixed=True, longest_chain=most)
        self.depth, (self.s, self.s_terms) = change.depth, change.offset(model.rhs)
        linear = (model.q >= 0) & (abs(model.P) @ np.ones(n) == 0)
        self.absolute = absolute = Absolutes(model.rows, model.rhs, sum(model.blocks), linear)
        absolute.restrict(change.S, self.s)
        stays = ~np.isin(change.kept, absolute.columns)
        self.kept = change.kept[stays]
        self.S, self.S_terms = change.S[:, stays], change.S_terms[:, stays]
        #: The absolute values' costs leave q, and become l1.
        self.costs, self.q = model.q[absolute.columns], model.q.copy()
        self.q[absolute.columns] = 0.0
        self.inner = self._in_x(absolute.inner)
        self.l1 = self.costs @ abs(self.inner)
        #: The objective's gradient in z where x is zero.
        self.gradient_terms = abs(model.P) @ self.s_terms + np.abs(self.q)
        self.gradient = cancel(model.P @ self.s + self.q, self.gradient_terms)
        self._take_bounds()

    def _in_x(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Rows that act on z, as they act on x."""
        product = rows @ self.S
        return cancel(product, abs(rows) @ self.S_terms) if self.depth else product

    def _take_bounds(self) -> None:
        model = self.model
        taken = np.append(self.defining, self.absolute.pairs)
        rest = np.setdiff1d(np.flatnonzero(model.rhs != np.inf), taken)
        rows, terms = self._in_x(model.rows[rest]), model.row_terms(self.s_terms)[rest]
        limits = cancel((model.rhs - model.rows @ self.s)[rest], terms)
        lengths, equal = np.diff(rows.indptr), model.equal[rest]
        #: The rows that stay constraints.
        self.general, coupling = rest[lengths > 1], np.flatnonzero(lengths > 1)
        self.constraints = (
            rows[coupling],
            np.where(equal, limits, -np.inf)[coupling],
            limits[coupling],
        )
        single = np.flatnonzero(lengths == 1)
        rows = rows[single]
        #: The rows that are bounds, with their unknown, coefficient and value.
        self.bounding, self.unknown, self.slope = rest[single], rows.indices, rows.data
        self.value = limits[single] / self.slope
        self.below, self.above = equal[single] | (self.slope < 0), equal[single] | (self.slope > 0)
        self.lower, self.upper = np.full((2, len(self.kept)), [[-np.inf], [np.inf]])
        np.maximum.at(self.lower, self.unknown[self.below], self.value[self.below])
        np.minimum.at(self.upper, self.unknown[self.above], self.value[self.above])
        # A row cannot hold if it is empty with a wrong limit, or is a bound past the opposite one.
        # Its multiplier in the certificate is 1, or -1 for the other side of an equality.
        signs = (lengths == 0) * (1.0 * (limits < 0) - (equal & (limits > 0)))
        doubt = CANCELLED * terms[single] / np.abs(self.slope)
        ceiling = np.full(len(self.kept), np.inf)
        np.minimum.at(ceiling, self.unknown[self.above], (self.value + doubt)[self.above])
        crossed = self.below & (self.value - doubt > ceiling[self.unknown])
        signs[single] = -np.sign(self.slope) * crossed
        #: Such a row and its multiplier, if there is one.
        self.conflict = next(((rest[k], signs[k]) for k in np.flatnonzero(signs)), None)

    @property
    def keywords(self) -> dict[str, Any]:
        box = {"lb": np.minimum(self.lower, self.upper), "ub": self.upper, "l1": self.l1}
        return box | ({"constraints": self.constraints} if self.general.size else {})

    @cached_property
    def squares(self) -> bool:
        """Whether the objective is a sum of squares."""
        used = self.model.P.diagonal() > 0
        return (
            bool(self.model.P.count_nonzero() == used.sum() > 0) and not self.gradient[~used].any()
        )

    @property
    def is_least_squares(self) -> bool:
        """Whether to solve it as least squares, so that no digits are lost to SᵀP S."""
        return bool(self.squares and self.defining.size and self.kept.size)

    def least_squares(self) -> tuple[Any, Vector]:
        """A and b of the objective ½ ‖A x - b‖²."""
        weights = self.model.P.diagonal()
        used = np.flatnonzero(weights > 0)
        root = np.sqrt(weights[used])
        A = sparse.diags_array(root) @ self.S[used]
        dense = A.nnz > 0.3 * A.shape[0] * A.shape[1]
        return A.toarray() if dense else A, -self.gradient[used] / root

    def quadratic(self) -> tuple[Any, Vector]:
        """Q and q of the objective ½ xᵀQ x + qᵀx."""
        P = self.model.P
        Q = self.S.T @ P @ self.S
        if self.depth:  # where the diagonal of a semidefinite Q cancels, the whole row does
            terms = self.S_terms.multiply(abs(P) @ self.S_terms).sum(axis=0)
            curved = sparse.diags_array(1.0 * (cancel(Q.diagonal(), terms) != 0))
            Q = curved @ Q @ curved
        return Q, cancel(self.gradient @ self.S, self.gradient_terms @ self.S_terms)

    def point(self, x: Vector) -> Vector:
        return self._with_absolutes(self.S @ x + self.s)

    def start_of_ray(self, result: Result) -> Vector:
        """A feasible z. Bounds alone offer a modest one, where the result's x may have run off."""
        return self.point(result.x if self.general.size else np.clip(0.0, self.lower, self.upper))

    def ray(self, result: Result) -> Vector:
        """The direction in z along which the objective falls."""
        assert result.certificate is not None
        terms = self.S_terms @ np.abs(result.certificate)
        return self._with_absolutes(cancel(self.S @ result.certificate, terms))

    def _with_absolutes(self, z: Vector) -> Vector:
        z[self.absolute.columns] = np.abs(self.absolute.inner @ z)
        return z

    def rounding(self, x: Vector) -> tuple[Vector, Vector]:
        """The terms whose rounding a right x still leaves in the model's rows and gradient.

        A close fit needs them, because its misfit and multipliers are far smaller than the data.
        """
        model, sizes = self.model, self.S_terms @ np.abs(x) + self.s_terms
        in_rows, in_gradient = np.zeros(len(model.rhs)), np.zeros(len(model.q))
        forces = abs(model.P) @ sizes + np.abs(self.q)
        if self.is_least_squares:
            in_rows[self.defining] = model.row_terms(sizes)[self.defining]
            # A few heavy squares act as constraints. The light ones then decide x, and the heavy
            # ones' rounding must not drown them.
            weights = forces * self.S_terms.sum(axis=1)
            heaviest = np.sort(weights[weights > 0])[-len(x) :]
            forces /= np.maximum(1.0, weights / (_HEAVY * heaviest.min(initial=np.inf)))
        in_gradient[self.kept] = forces @ self.S_terms
        if not self.is_least_squares:  # SᵀP S loses digits, so the model's own scale is the limit
            scale = abs(model.P) @ np.full(len(model.q), model.length) + np.abs(model.q)
            in_gradient = np.minimum(in_gradient, scale.max(initial=0.0))
        return in_rows, in_gradient

    def multipliers(self, result: Result, z: Vector) -> Vector:
        """One for each row of the model."""
        assert result.dual is not None
        x, smooth, duals = result.x, result.dual, np.zeros(len(self.model.rhs))
        if result.multipliers is not None:
            duals[self.general] = result.multipliers
        # At a zero the l1 term takes up as much of the gradient as it can, and a bound the rest.
        share = np.clip(-smooth, -self.l1, self.l1) / np.where(self.l1 > 0, self.l1, 1.0)
        signs = np.where(x == 0, share, np.sign(x))
        lean = self.inner.sign() @ signs
        duals[self.absolute.pairs] = self.costs / self.absolute.factors * [1 + lean, 1 - lean] / 2
        push = smooth + self.l1 * signs
        active = np.where(push > 0, x <= self.lower, x >= self.upper)
        return self._balanced(duals, push * active, self.model.P @ z + self.q)

    def certificate(self, result: Result | None) -> Vector:
        """The proof of infeasibility for the model's rows, from the result or from `conflict`."""
        duals, rows = np.zeros(len(self.model.rhs)), self.model.rows
        if self.conflict is not None:
            duals[self.conflict[0]] = self.conflict[1]
        elif result is not None:
            duals[self.general] = result.certificate
        terms = np.abs(duals) @ self.model.absolute_rows @ self.S_terms
        duals = self._balanced(duals, cancel(duals @ rows @ self.S, terms), 0 * self.q)
        return duals / np.abs(duals).max()

    def _balanced(self, duals: Vector, push: Vector, gradient: Vector) -> Vector:
        """Add the multipliers of the bounds, which resist `push`, and those of the definitions."""
        push = push[self.unknown]
        holding = np.flatnonzero(
            (self.below & (push > 0) & (self.value == self.lower[self.unknown]))
            | (self.above & (push < 0) & (self.value == self.upper[self.unknown]))
        )
        first = holding[np.unique(self.unknown[holding], return_index=True)[1]]
        duals[self.bounding[first]] -= push[first] / self.slope[first]
        duals[self.defining] = self.change.multipliers(gradient + duals @ self.model.rows)
        return duals


def _definitions(model: CvxpyModel) -> tuple[Indices, Indices]:
    """The rows that define a variable entry by entry, and that variable's columns.

    Of several variables one without bounds is preferred, and then the newest.
    """
    rows, blocks, variables = model.rows, model.blocks, model.variables
    bounded = np.zeros(len(model.q), dtype=bool)
    bounded[rows[np.flatnonzero(~model.equal & (np.diff(rows.indptr) == 1))].indices] = True
    # A coefficient of 1 is always a pivot, since y == A @ x is how a model names a product, however
    # large A is. If that loses digits, the check of the answer finds it.
    least = np.zeros(rows.shape[0])
    filled = np.flatnonzero(np.diff(rows.indptr))
    least[filled] = _PIVOT * np.maximum.reduceat(np.abs(rows.data), rows.indptr[filled])
    found_rows, found_columns = [np.arange(0)], [np.arange(0)]
    unused = dict(variables)
    rank = {
        first: (bounded[first : first + size].any(), k) for k, (first, size) in enumerate(variables)
    }
    for start, size in zip(np.cumsum([0, *blocks]), blocks, strict=False):
        leading = rows.indices[rows.indptr[start] : rows.indptr[start + min(size, 1)]].tolist()
        for first in sorted((k for k in leading if unused.get(k) == size), key=rank.__getitem__):
            square = rows[start : start + size, first : first + size]
            pivots = np.abs(square.diagonal())
            large = (pivots > least[start : start + size]) | (pivots == 1)
            if square.nnz == size and large.all():
                del unused[first]
                found_rows.append(start + np.arange(size))
                found_columns.append(first + np.arange(size))
                break
    return np.concatenate(found_rows), np.concatenate(found_columns)
