"""A scikit-learn regressor whose coefficients keep to bounds and linear constraints."""

from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils import Tags, check_array
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("this needs scikit-learn: pip install 'scikit-learn>=1.6'") from error

from ..core.errors import InputError
from ..core.types import Vector
from ..linear.direct.row_blocks import triangle_by_blocks
from ..problems.constraints import ConstraintsLike, as_constraints
from ..problems.inputs import as_bounds, checked_sparse
from ..problems.labels import compare_labels
from ..problems.nnls import nnls
from ..problems.solver import Solver

__all__ = ["ConstrainedRegression"]

#: A singular value below this share of the largest counts as zero.
_RANK = 1e-12
#: With a smaller share of entries, the rows of a sparse X cost less than a dense basis of them.
_FILLED = 0.25
#: The solve for least norm needs more steps only where the best fits are too thin a set to enter.
_STEPS = 100


class ConstrainedRegression(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Linear regression with the objective of `ElasticNet`, and bounds and constraints on `coef_`.

        minimize    ‖y - X w - c‖² / (2N) + α ρ ‖w‖₁ + ½ α (1 - ρ) ‖w‖²
        subject to  lb ≤ w ≤ ub,  l ≤ C w ≤ u

    Here N is the number of samples, α is `alpha` and ρ is `l1_ratio`. The intercept c is free.
    Without a penalty, many w may fit equally well, and it then takes the one of least norm.

    Parameters
    ----------
    alpha : float, default 0
        The nonnegative weight of the penalty.
    l1_ratio : float, default 0.5
        The share of the l1 term in it: 1 is the lasso, and 0 is ridge regression.
    lb, ub : float or array_like of shape (n_features,), optional
        Bounds on the coefficients. By default there are none.
    constraints : (C, l, u), LinearConstraint, or a list of those, optional
        Linear constraints on the coefficients, as for `solve_qp`. Each target has the same ones.
    fit_intercept : bool, default True
        Whether to fit c. Otherwise it is 0.

    Attributes
    ----------
    coef_ : ndarray, shape (n_features,) or (n_targets, n_features)
        The coefficients w.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept c.
    n_iter_ : int
        The solver's steps.

    Examples
    --------
    >>> from sparsepwl.interop.sklearn import ConstrainedRegression
    >>> model = ConstrainedRegression(lb=0, constraints=([1, 1], 1, 1), fit_intercept=False)
    >>> model.fit([[1, 0], [0, 1]], [0.9, 0.5]).coef_.round(12)
    array([0.7, 0.3])
    """

    _FORMATS: ClassVar = ["csr", "csc", "coo"]

    def __init__(
        self,
        alpha: float = 0.0,
        *,
        l1_ratio: float = 0.5,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        constraints: ConstraintsLike = None,
        fit_intercept: bool = True,
    ) -> None:
        self.alpha, self.l1_ratio, self.lb, self.ub = alpha, l1_ratio, lb, ub
        self.constraints, self.fit_intercept = constraints, fit_intercept

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the coefficients.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n_samples, n_features)
            The samples. A sparse matrix stays sparse.
        y : array_like, shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : float or array_like of shape (n_samples,), optional
            Nonnegative weights. N in the objective is then their sum.

        Returns
        -------
        ConstrainedRegression
            The estimator itself.

        Raises
        ------
        InputError
            If a parameter is not valid, or no coefficients satisfy the constraints.
        """
        self._check_parameters()
        given = checked_sparse("X", X), checked_sparse("y", y)
        X, targets = validate_data(
            self,
            *given,
            accept_sparse=self._FORMATS,
            dtype=float,
            multi_output=True,
            y_numeric=True,
        )
        targets = targets.toarray() if sparse.issparse(targets) else np.asarray(targets, float)
        shares, Y = _shares(sample_weight, len(targets)), targets.reshape(len(targets), -1)
        own = {"lb": self.lb, "ub": self.ub, "constraints": self.constraints}
        compare_labels(*given, False, own | {"sample_weight": sample_weight})
        # Centring would fill a sparse X, so there the intercept is one more unknown.
        n, extra = X.shape[1], int(self.fit_intercept and sparse.issparse(X))
        centre = shares @ X if self.fit_intercept and not extra else np.zeros(n)
        level, roots = self.fit_intercept * (shares @ Y), np.sqrt(shares)[:, None]
        if sparse.issparse(X):
            A = sparse.diags_array(roots[:, 0]) @ sparse.csr_array(X)
            A = sparse.hstack([A, sparse.csr_array(roots)], format="csr") if extra else A
        else:
            A = roots * (X - centre)
            # What rounding leaves of a constant column must not be fitted.
            A[:, np.abs(A).max(axis=0) <= 1e-14 * np.abs(centre) * roots.max()] = 0.0
        result = nnls(A, roots * (Y - level), **(terms := self._terms(n, extra)))
        if result.status == "infeasible":
            raise InputError("no coefficients satisfy the bounds and the constraints")
        x = result.x.reshape(n + extra, -1)
        if result.error_estimate == 1 and not self.alpha:
            filled = A.size >= _FILLED * A.shape[0] * A.shape[1]
            rows = _row_space(A) if filled else A
            x = np.transpose([_least_norm(rows, each, n, terms) for each in x.T])
        coef, intercept = x[:n].T.copy(), level - centre @ x[:n] + x[n:].sum(axis=0)
        self.coef_ = coef if len(coef) > 1 else coef[0]
        self.intercept_ = intercept if targets.ndim == 2 else float(intercept[0])
        self.n_iter_ = max(result.nit, 1)
        return self

    def predict(self, X: Any) -> Vector:
        """The fitted values X w + c.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray, shape (n_samples,) or (n_samples, n_targets)
            A value for each sample and target.
        """
        check_is_fitted(self)
        X = validate_data(self, checked_sparse("X", X), accept_sparse=self._FORMATS, reset=False)
        return X @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _check_parameters(self) -> None:
        if not (isinstance(self.alpha, Real) and 0 <= self.alpha < np.inf):
            raise InputError(f"alpha must be a number, at least 0, not {self.alpha!r}")
        if not (isinstance(self.l1_ratio, Real) and 0 <= self.l1_ratio <= 1):
            raise InputError(f"l1_ratio must be a number from 0 to 1, not {self.l1_ratio!r}")
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise InputError(f"fit_intercept must be True or False, not {self.fit_intercept!r}")

    def _terms(self, n: int, extra: int) -> dict[str, Any]:
        """The keywords of `nnls`, for n coefficients and `extra` free unknowns after them."""
        lb, ub = as_bounds(("lb", "ub"), self.lb, self.ub, n)
        penalty, rows = np.pad(np.full(n, float(self.alpha)), (0, extra)), None
        if self.constraints is not None:
            C, lower, upper = rows = as_constraints(self.constraints, n)
            if extra:
                C = sparse.hstack([sparse.csr_array(C), sparse.csr_array((C.shape[0], 1))], "csr")
            rows = rows.like(C, lower, upper)
        return {
            "lb": np.append(lb, [-np.inf] * extra),
            "ub": np.append(ub, [np.inf] * extra),
            "l1": self.l1_ratio * penalty,
            "ridge": (1 - self.l1_ratio) * penalty,
            "constraints": rows,
        }


def _row_space(A: Any) -> Vector:
    """Independent rows with the null space of A, which is judged at columns of equal length."""
    if sparse.issparse(A):
        A = triangle_by_blocks(A)[0] if A.shape[0] > A.shape[1] else A.toarray()
    lengths = np.linalg.norm(A := np.linalg.qr(A, mode="r"), axis=0)
    _, values, V = linalg.svd(A / np.where(lengths > 0, lengths, 1.0), full_matrices=False)
    return V[values > _RANK * values[0]] * lengths


def _least_norm(A: Any, x: Vector, n: int, terms: dict[str, Any]) -> Vector:
    """Of the points that fit as x does, the one whose first n entries have the least norm."""
    rows = [(A, A @ x, A @ x), *filter(None, [terms["constraints"]])]
    Q = sparse.diags_array(1.0 * (np.arange(len(x)) < n))
    solver = Solver.qp(Q, lb=terms["lb"], ub=terms["ub"], constraints=rows, assume_convex=True)
    result = solver._solve(0 * x, None, {"max_iter": _STEPS})
    return result.x if result.success else x


def _shares(given: Any, samples: int) -> Vector:
    """The weights of the samples, scaled to a sum of 1."""
    if given is None or isinstance(given, Real):
        given = np.full(samples, 1.0 if given is None else given)
    weights = check_array(given, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (samples,):
        raise InputError(f"sample_weight must have the shape ({samples},), not {weights.shape}")
    if weights.min() < 0 or not weights.any():
        raise InputError("sample_weight must not be negative, and the weights not all zero")
    return weights / weights.sum()
