"""Random CVXPY models as people write them, each with a plain twin that has the same value.

A family takes a random generator, and returns the two problems. The twin is well scaled and has no
row that others imply, so that Clarabel can be trusted with it.
"""

from itertools import pairwise

import cvxpy as cp
import numpy as np


def objective(rng, x):
    """One of the kinds that the presolve treats differently. x must be bounded."""
    n = x.size
    A, b, c = rng.normal(size=(n + 2, n)), rng.normal(size=n + 2), rng.normal(size=n)
    kinds = [
        lambda: c @ x,
        lambda: cp.sum_squares(A @ x - b),
        lambda: cp.quad_form(x, A.T @ A) + c @ x,
        lambda: cp.sum_squares(A @ x - b) + cp.norm1(x),
        lambda: cp.norm(A @ x - b),
    ]
    return kinds[rng.integers(len(kinds))]()


def minimize(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def either(rng, left, right):
    return [left == right, left <= right, left >= right][rng.integers(3)]


def implied_balance(rng):
    x, y = cp.Variable(rng.integers(1, 6)), cp.Variable(rng.integers(2, 7))
    M, cost = rng.dirichlet(np.ones(y.size), x.size).T, objective(rng, x)
    rows = [y == M @ x, x >= -1, x <= 2]
    return minimize(cost, *rows, either(rng, cp.sum(y), cp.sum(x))), minimize(cost, *rows)


def implied_total(rng):
    x, parts, total = cp.Variable(3), cp.Variable(4), cp.Variable()
    values, cost = rng.integers(1, 99, 4) * 10.0 ** rng.integers(-9, 6), objective(rng, x)
    rows = [parts == values / 10, total == values.sum() / 10, either(rng, cp.sum(parts), total)]
    return minimize(cost, *rows, x >= -1, x <= 2), minimize(cost, x >= -1, x <= 2)


def bounds_that_meet(rng):
    x, y, shift = cp.Variable(4), cp.Variable(4), rng.integers(1, 10**5, 4)
    cost, fixed = objective(rng, x), rng.integers(0, 9, 4)
    rows = [y == x + shift / 10, y <= (shift + fixed) / 10, x >= fixed / 10]
    return minimize(cost, *rows), minimize(cost, x == fixed / 10)


def redundant_equalities(rng):
    x, C = cp.Variable(6), rng.normal(size=(3, 6))
    cost, d, mix = objective(rng, x), C @ rng.random(6), rng.normal(size=(2, 3))
    rows = [C @ x == d, x >= 0, x <= 1]
    return minimize(cost, *rows, (mix @ C) @ x == mix @ d, C @ x == d), minimize(cost, *rows)


def small_pivot(rng):
    """The small coefficient stands on the left, or its inverse on the right."""
    x, y, pivot = cp.Variable(5), cp.Variable(), 10.0 ** -rng.integers(1, 13)
    B, c = rng.normal(size=(5, 5)), rng.normal(size=5)
    Q = B @ B.T + np.eye(5) if rng.integers(2) else np.eye(5)
    cost, excess = cp.quad_form(x, Q) + c @ x + y**2 + y, cp.sum(x) - 1
    row = pivot * y == excess if rng.integers(2) else y == excess / pivot
    return minimize(cost, row), minimize(cost, pivot * y == excess)


def scaled_product(rng):
    """y is measured in other units than x."""
    x, y, unit = cp.Variable(4), cp.Variable(6), 10.0 ** rng.integers(-8, 9)
    A, b = rng.normal(size=(6, 4)), rng.normal(size=6)
    rest, box = rng.normal(size=4) @ x * rng.integers(2), [x >= 0, x <= 1]
    return (
        minimize(cp.sum_squares(y - unit * b) / unit**2 + rest, y == unit * A @ x, *box),
        minimize(cp.sum_squares(A @ x - b) + rest, *box),
    )


def scaled_rows(rng):
    x, C, units = cp.Variable(5), rng.normal(size=(3, 5)), 10.0 ** rng.integers(-9, 10, 5)
    cost, d = objective(rng, x), C @ rng.random(5)
    rows = [(units[:3, None] * C) @ x <= units[:3] * d, cp.multiply(units, x) <= units, x >= 0]
    return minimize(cost, *rows), minimize(cost, C @ x <= d, x <= 1, x >= 0)


def chain(rng):
    """Quantities in units that differ from link to link, and that end where they began."""
    xs = [cp.Variable(3) for _ in range(rng.integers(2, 8))]
    factors = rng.uniform(1, 9, len(xs) - 1) * 10.0 ** rng.integers(-2, 2, len(xs) - 1)
    links = [new == k * old for k, (old, new) in zip(factors, pairwise(xs), strict=True)]
    cost, box = objective(rng, xs[0]), [xs[0] >= -1, xs[0] <= 1]
    closing = either(rng, xs[-1] / factors.prod(), xs[0])
    return minimize(cost, *links, closing, *box), minimize(cost, *box)


def infeasible(rng):
    x, y, A = cp.Variable(4), cp.Variable(4), rng.random((4, 4))
    gap, unit = 10.0 ** -rng.integers(4), 10.0 ** rng.integers(-4, 5)
    rows = [
        [y == unit * x, x >= 1, y[2] <= unit * (1 - gap)],
        [y == A @ x, x >= 0, cp.sum(y) <= -gap],
        [y == x + 1, x >= 0, cp.sum(y - x) == 4 + gap * rng.choice([-1, 1])],
        [y == -unit * x, y[0] == unit, x[0] == gap - 1],
    ][rng.integers(4)]
    return minimize(objective(rng, x), *rows), minimize(0, x >= 1, x <= 0)


def unbounded(rng):
    """The square is zero for every x, but only to rounding once y is substituted."""
    x, y = cp.Variable(), cp.Variable(4)
    square = cp.square(cp.sum(y) - x) + cp.square(cp.Variable() - 1) * rng.integers(2)
    return minimize(square - x, y == rng.dirichlet(np.ones(4)) * x), minimize(-x)


def flat(rng):
    """The same holds for this cost, so it falls in no direction."""
    x, y = cp.Variable(), cp.Variable(4)
    return minimize(cp.sum(y) - x, y == rng.dirichlet(np.ones(4)) * x), minimize(x, x >= 0)


def constant_misfit(rng):
    """No x changes this misfit."""
    x, y = cp.Variable(), cp.Variable(4)
    cost = cp.square(cp.sum(y) - x - 1)
    return minimize(cost, y == rng.dirichlet(np.ones(4)) * x), minimize(x, x >= 1)


def no_variance(rng):
    """All entries of y are equal, so their variance does not resist the cost."""
    x, y, weights = cp.Variable(), cp.Variable(4), rng.dirichlet(np.ones(4))
    variance = cp.quad_form(y, np.diag(weights) - np.outer(weights, weights), assume_PSD=True)
    return minimize(variance - x, y == rng.random() * x * np.ones(4)), minimize(-x)


FAMILIES = [
    implied_balance,
    implied_total,
    bounds_that_meet,
    redundant_equalities,
    small_pivot,
    scaled_product,
    scaled_rows,
    chain,
    infeasible,
    unbounded,
    flat,
    constant_misfit,
    no_variance,
]
