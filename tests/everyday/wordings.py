"""Equivalent ways to write a model down. Each turns one `Wording` into another."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import inf
from scipy.linalg import block_diag

from tests.everyday.model import Model, filled


@dataclass(frozen=True)
class Wording:
    """A model in unknowns z, where the plain unknowns are `basis @ z + origin`.

    `point`, `optimum` and `size` are those of `Known`, in terms of z.
    """

    model: Model
    basis: np.ndarray
    origin: np.ndarray
    point: np.ndarray
    optimum: np.ndarray
    size: np.ndarray

    @classmethod
    def of(cls, known):
        n = len(known.point)
        return cls(known.model, np.eye(n), np.zeros(n), known.point, known.optimum, known.size)

    def back(self, z):
        return self.basis @ z + self.origin


def _changed(w, **fields):
    return replace(w, model=replace(w.model, **fields))


def _with_rows(w, C, low, high):
    m = w.model
    low, high = np.r_[m.low, filled(low, len(C))], np.r_[m.high, filled(high, len(C))]
    return _changed(w, C=np.vstack([m.C, C]), low=low, high=high)


def _with_unknowns(w, point, optimum, size, Q=0.0, q=0.0, lb=0.0, ub=inf):
    """Append unknowns that appear in no row yet."""
    m, k = w.model, len(point)
    added = {"q": q, "l1": 0, "lb": lb, "ub": ub}
    vectors = {name: np.r_[getattr(m, name), filled(v, k)] for name, v in added.items()}
    wider = (0, 0), (0, k)
    m = replace(m, Q=block_diag(m.Q, np.diag(filled(Q, k))), C=np.pad(m.C, wider), **vectors)
    anchors = np.r_[w.point, point], np.r_[w.optimum, optimum], np.r_[w.size, size]
    return Wording(m, np.pad(w.basis, wider), w.origin, *anchors)


def without_l1(w):
    """Replace each l1 term by a new unknown t with -t ≤ z ≤ t."""
    at = np.flatnonzero(w.model.l1)
    pick, eye = np.eye(len(w.size))[at], np.eye(len(at))
    w = _with_unknowns(w, abs(w.point[at]), abs(w.optimum[at]), w.size[at], q=w.model.l1[at])
    w = _with_rows(w, np.block([[pick, eye], [-pick, eye]]), 0, inf)
    return _changed(w, l1=0 * w.model.l1)


def _in_units(w, unit, row, cost):
    m = w.model
    objective = cost * m.Q * np.outer(unit, unit), cost * m.q * unit, cost * m.l1 * unit
    rows = row[:, None] * m.C * unit, row * m.low, row * m.high
    m = Model(*objective, m.lb / unit, m.ub / unit, *rows)
    return Wording(m, w.basis * unit, w.origin, w.point / unit, w.optimum / unit, w.size / unit)


def _measured_from(w, zero):
    """The caller must first remove the l1 terms, whose kinks cannot move."""
    m, level = w.model, w.model.C @ zero
    m = Model(m.Q, m.q + m.Q @ zero, m.l1, m.lb - zero, m.ub - zero, m.C, m.low, m.high)
    m = replace(m, low=m.low - level, high=m.high - level)
    return Wording(m, w.basis, w.back(zero), w.point - zero, w.optimum - zero, w.size)


def plain(w, rng):
    return w


def other_units(w, rng):
    unit, row, cost = 10.0 ** rng.integers(-6, 7, 3)
    return _in_units(w, filled(unit, len(w.size)), filled(row, len(w.model.C)), cost)


def mixed_units(w, rng):
    factors = [1e-3, 1 / 60, 0.3048, 1, 4.184, 1e3]
    unit, row = rng.choice(factors, len(w.size)), rng.choice(factors, len(w.model.C))
    return _in_units(w, unit, row, rng.choice(factors))


def from_a_point(w, rng):
    w = without_l1(w)
    return _measured_from(w, w.point)


def from_the_optimum(w, rng):
    w = without_l1(w)
    return _measured_from(w, w.optimum)


def other_origin(w, rng):
    w = without_l1(w)
    return _measured_from(w, w.size * rng.choice([1, 30]) * rng.normal(size=len(w.size)))


def repeated_rows(w, rng):
    m = w.model
    again = rng.integers(len(m.C), size=len(m.C) // 2 + 1)
    return _with_rows(w, m.C[again], m.low[again], m.high[again])


def summed_rows(w, rng):
    """Add subtotals of up to three rows, and the total of the equalities."""
    m = w.model
    groups = [rng.permutation(len(m.C))[:3] for _ in range(len(m.C) // 4 + 1)]
    for group in [*groups, np.flatnonzero(m.low == m.high)]:
        if len(group):
            w = _with_rows(w, m.C[group].sum(0)[None], m.low[group].sum(), m.high[group].sum())
    return w


def paired_inequalities(w, rng):
    """Write each finite limit as a row of the form cᵀz ≤ b."""
    m = w.model
    C, high = np.vstack([m.C, -m.C]), np.r_[m.high, -m.low]
    kept = np.isfinite(high)
    return _changed(w, C=C[kept], low=filled(-inf, kept.sum()), high=high[kept])


def bounds_as_rows(w, rng):
    m, n = w.model, len(w.size)
    at = np.isfinite(m.lb) | np.isfinite(m.ub)
    w = _with_rows(w, np.eye(n)[at], m.lb[at], m.ub[at])
    return _changed(w, lb=filled(-inf, n), ub=filled(inf, n))


def big_numbers(w, rng):
    """Write infinity as a number far beyond the model's own. An unbounded model changes by it."""
    m, reach = w.model, abs(w.point) + abs(w.optimum) + w.size
    least = 1e3 * max(reach.max(), (abs(m.C) @ reach).max())
    big = max(rng.choice([1e9, 1e12, 1e20, 1e30]), 10 ** np.ceil(np.log10(least)))
    limits = {name: getattr(m, name) for name in ("lb", "ub", "low", "high")}
    return _changed(w, **{k: np.nan_to_num(v, posinf=big, neginf=-big) for k, v in limits.items()})


def slacks(w, rng):
    """Make each inequality an equality, with a slack measured from one of its limits."""
    m = w.model
    at = np.flatnonzero(m.low < m.high)
    C, low, high = m.C[at], m.low[at], m.high[at]
    # The nearer limit serves, since a big number for infinity would swallow the row.
    zero = np.nan_to_num(np.where(abs(low) < abs(high), low, high), posinf=0)
    zero[abs(zero) > 1e2 * abs(C) @ (w.size + abs(w.point))] = 0
    anchors = C @ w.point - zero, C @ w.optimum - zero, abs(C) @ w.size
    w = _with_unknowns(w, *anchors, lb=low - zero, ub=high - zero)
    level = m.low.copy()
    level[at] = zero
    return _changed(w, C=np.hstack([m.C, -np.eye(len(m.C))[:, at]]), low=level, high=level)


def split_unknowns(w, rng):
    """Write each unknown that may have either sign as a difference of two nonnegative ones."""
    m, eye = w.model, np.eye(len(w.size))
    both = (m.lb < 0) & (m.ub > 0)
    T = np.hstack([eye, -eye[:, both]])
    lb, ub = np.r_[np.where(both, 0, m.lb), np.zeros(both.sum())], np.r_[m.ub, -m.lb[both]]
    m = Model(T.T @ m.Q @ T, m.q @ T, m.l1 @ abs(T), lb, ub, m.C @ T, m.low, m.high)
    anchors = (np.clip(z @ T, lb, ub) for z in (w.point, w.optimum))
    return Wording(m, w.basis @ T, w.origin, *anchors, w.size @ abs(T))


def permuted(w, rng):
    m = w.model
    i, j = rng.permutation(len(m.C)), rng.permutation(len(w.size))
    vectors = m.q[j], m.l1[j], m.lb[j], m.ub[j]
    m = Model(m.Q[j][:, j], *vectors, m.C[i][:, j], m.low[i], m.high[i])
    return Wording(m, w.basis[:, j], w.origin, w.point[j], w.optimum[j], w.size[j])


def huge_neighbour(w, rng):
    """Add three huge quantities with a fixed sum, tied to the model by a row that never binds."""
    n, reach = len(w.size), abs(w.point) + abs(w.optimum) + w.size
    j = np.argmin(reach)
    huge = max(10.0 ** rng.integers(9, 16), 1e3 * reach[j])
    wish = huge * rng.uniform(1, 2, 3)
    best = wish - 0.25 * huge
    w = _with_unknowns(w, best, best, filled(huge, 3), Q=1, q=-wish)
    link = np.r_[np.eye(n)[j], 1, 0, 0]
    w = _with_rows(w, (np.arange(n + 3) >= n)[None], best.sum(), best.sum())
    # The rays of the unbounded families are nonnegative, so the link leaves them open.
    return _with_rows(w, link[None], 0, inf)


def _composed(first, second):
    return lambda w, rng: second(first(w, rng), rng)


_SINGLE = [
    *(other_units, mixed_units, from_a_point, from_the_optimum, other_origin, repeated_rows),
    *(summed_rows, paired_inequalities, bounds_as_rows, big_numbers, slacks, split_unknowns),
    *(permuted, huge_neighbour),
]
_PAIRS = [
    (mixed_units, from_a_point),
    (from_the_optimum, other_units),
    (summed_rows, from_the_optimum),
    (other_origin, paired_inequalities),
    (bounds_as_rows, mixed_units),
    (slacks, big_numbers),
    (from_a_point, split_unknowns),
    (huge_neighbour, permuted),
]
WORDINGS = {f.__name__: f for f in [plain, *_SINGLE]} | {
    f"{first.__name__}+{second.__name__}": _composed(first, second) for first, second in _PAIRS
}
