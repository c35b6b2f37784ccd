"""Independent references, and the verdict on an answer."""

from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests.everyday.model import filled
from tests.everyday.wordings import Wording, without_l1

#: The relative error above which a claimed solution is false. A reference has a hundredth of it.
TOLERANCE = 1e-6
#: The manual allows a certificate 32 units of rounding, and the products here add their own.
ROUNDING = 64 * np.finfo(float).eps


def _standard_form(m):
    """The rows and bounds as Ax = a and Gx ≤ g."""
    C, low, high = np.vstack([m.C, np.eye(len(m.q))]), np.r_[m.low, m.lb], np.r_[m.high, m.ub]
    equal = low == high
    G, g = np.vstack([C[~equal], -C[~equal]]), np.r_[high[~equal], -low[~equal]]
    return C[equal], low[equal], G[np.isfinite(g)], g[np.isfinite(g)]


def by_highs(m, cost):
    A, a, G, g = _standard_form(m)
    return linprog(cost, G, g, A, a, bounds=(None, None))


def by_clarabel(m, tol=1e-11):
    """The minimizer of a model without l1 terms, or None."""
    A, a, G, g = _standard_form(m)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_rel = settings.tol_gap_abs = tol
    cones = [clarabel.ZeroConeT(len(a)), clarabel.NonnegativeConeT(len(g))]
    # Its tolerances are absolute for an objective below 1.
    cost = 1 / min(1, max(abs(m.Q).max(), abs(m.q).max()))
    Q, rows = sparse.csc_matrix(np.triu(cost * m.Q)), sparse.csc_matrix(np.vstack([A, G]))
    answer = clarabel.DefaultSolver(Q, cost * m.q, rows, np.r_[a, g], cones, settings).solve()
    return np.array(answer.x) if str(answer.status) == "Solved" else None


def with_reference(known):
    """Fill in what the family left open, or return None if no reference can be trusted."""
    if known.point is not None:
        return known if known.status == "solved" else replace(known, optimum=known.point)
    n = len(known.model.q)
    blank = replace(known, point=np.zeros(n), optimum=np.zeros(n), size=np.ones(n))
    m = without_l1(Wording.of(blank)).model
    x, vertex = by_clarabel(m), by_highs(m, 0 * m.q)
    if x is None or not vertex.success:
        return None
    best = x if m.Q.any() else by_highs(m, m.q).x
    if best is None:
        return None
    size = np.minimum(filled(abs(best[:n]).max(), n), np.maximum(abs(m.lb), abs(m.ub))[:n])
    known = replace(known, point=vertex.x[:n], optimum=best[:n], size=size)
    errors = error(known, x[:n]), error(known, best[:n]), violation(known, known.point)
    return known if max(errors) <= TOLERANCE / 100 else None


def violation(known, x):
    """How far x breaks a bound or a row, each in its own size."""
    m, v = known.model, known.model.C @ x
    size = known.size if known.status == "solved" else np.maximum(known.size, abs(x))
    bounds = np.maximum(m.lb - x, x - m.ub) / size
    rows = np.maximum(m.low - v, v - m.high) / (abs(m.C) @ size)
    return np.max(np.r_[bounds, rows, 0])


def error(known, x):
    """The violation, or the error of the unknowns if they are known and else of the objective."""
    m, best = known.model, known.optimum
    if known.unique:
        return np.maximum(violation(known, x), np.max(abs(x - best) / known.size))
    excess = (x - best) @ (m.q + m.Q @ (x + best) / 2) + m.l1 @ (abs(x) - abs(best))
    reach = abs(best) + 1e-3 * known.size
    terms = reach @ (abs(m.Q) @ reach / 2 + abs(m.q) + m.l1)
    return np.maximum(violation(known, x), abs(excess) / terms)


def _product(A, v):
    """Av, with the entries that rounding explains set to zero."""
    return np.where(abs(A @ v) <= ROUNDING * (abs(A) @ abs(v)), 0, A @ v)


def _support(v, low, high):
    """The largest vᵀx over low ≤ x ≤ high."""
    return v[v > 0] @ high[v > 0] + v[v < 0] @ low[v < 0]


def proves_infeasible(m, y):
    return _support(y, m.low, m.high) < -_support(-_product(m.C.T, y), m.lb, m.ub)


def proves_unbounded(m, d):
    moves = np.r_[d, _product(m.C, d)]
    ahead = np.where(moves > 0, np.r_[m.ub, m.high], np.r_[m.lb, m.low])[moves != 0]
    return np.isinf(ahead).all() and not _product(m.Q, d).any() and m.q @ d + m.l1 @ abs(d) < 0


def verdict(known, wording, result):
    """Whether the result is "right", "false" or "failed", and a remark."""
    if result.status not in ("solved", "infeasible", "unbounded", "not_convex"):
        return "failed", ""
    if result.status != known.status:
        return "false", f"it is {known.status}"
    if known.status == "solved":
        size = error(known, wording.back(result.x))
        return "right" if size <= TOLERANCE else "false", f"the error is {size:.1e}"
    proves = proves_infeasible if known.status == "infeasible" else proves_unbounded
    if result.certificate is None or not proves(wording.model, result.certificate):
        return "false", "the certificate does not hold"
    if known.status == "unbounded" and not violation(known, wording.back(result.x)) <= TOLERANCE:
        return "false", "the ray starts at an infeasible point"
    return "right", ""
