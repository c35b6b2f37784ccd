"""Small models as people state them. Each takes a random generator and returns a `Known`."""

import numpy as np
from numpy import inf
from scipy.linalg import block_diag

from tests.everyday.model import Known, filled, stated


def _backward_difference(n):
    return np.eye(n) - np.eye(n, k=-1)


def _margins(rows, columns):
    """The row sums and the column sums of a flattened table."""
    return np.vstack(
        [np.kron(np.eye(rows), np.ones(columns)), np.kron(np.ones(rows), np.eye(columns))]
    )


def _ring_with_chords(rng, nodes):
    """The incidence matrix of a network whose first arcs form a directed ring."""
    tails = np.r_[np.arange(nodes), rng.integers(nodes, size=2 * nodes)]
    heads = (tails + np.r_[np.ones(nodes, int), rng.integers(1, nodes, 2 * nodes)]) % nodes
    return np.eye(nodes)[:, heads] - np.eye(nodes)[:, tails]


def _shares(weight, wish, cap, total):
    """Minimize Σ weight (x - wish)² with Σ x = total and 0 ≤ x ≤ cap, by bisecting the price."""
    below, above = np.min(weight * (wish - cap)), np.max(weight * wish)
    for _ in range(200):
        price = (below + above) / 2
        x = np.clip(wish - price / weight, 0, cap)
        below, above = (price, above) if x.sum() > total else (below, price)
    return x


# Ordinary models


def blending(rng):
    """An LP: the cheapest tonne of feed with each nutrient in its range."""
    n = rng.choice([4, 12, 40])
    content = rng.uniform(0, 1, (5, n)) * [[40], [10], [3], [0.5], [0.02]]
    usual = content @ rng.dirichlet(np.full(n, 4))
    rows = [(np.ones(n), 1000, 1000), (content / 1000, 0.95 * usual, 1.1 * usual)]
    return Known(stated(rng.uniform(0.1, 0.9, n), rows, ub=900))


def production(rng):
    """Output and stock by month, with a cost on changes of output."""
    months = rng.choice([3, 12, 60])
    demand, D = rng.integers(50, 400, months), _backward_difference(months)
    Q = block_diag(0.05 * D[1:].T @ D[1:], np.zeros((months, months)))
    q = np.r_[rng.uniform(8, 12, months), filled(0.4, months)]
    ub = np.r_[filled(420, months), filled(500, months)]
    return Known(stated(q, [(np.hstack([np.eye(months), -D]), demand, demand)], Q, ub=ub))


def commitment(rng):
    """Power and a relaxed on/off state for each unit and hour, with a spinning reserve."""
    units, hours = rng.choice([2, 6]), rng.choice([1, 6, 24])
    most, n = rng.uniform(50, 600, units), units * hours
    load = most.sum() * rng.uniform(0.3, 0.85, hours)
    top, hourly = np.diag(np.tile(most, hours)), np.kron(np.eye(hours), np.ones(units))
    rows = [
        (np.hstack([np.eye(n), -top]), -inf, 0),
        (np.hstack([np.eye(n), -0.25 * top]), 0, inf),
        (np.hstack([hourly, 0 * hourly]), load, load),
        (np.hstack([0 * hourly, hourly @ top]), 1.1 * load, inf),
    ]
    fuel, idle, bend = (
        np.tile(rng.uniform(*span, units), hours) for span in [(15, 45), (100, 900), (2e-3, 2e-2)]
    )
    ub = np.r_[filled(inf, n), np.ones(n)]
    return Known(stated(np.r_[fuel, idle], rows, np.r_[bend, np.zeros(n)], ub=ub))


def traffic(rng):
    """Flow with congestion on most arcs. The balances of the nodes are linearly dependent."""
    A = _ring_with_chords(rng, rng.choice([4, 15, 70]))
    n = A.shape[1]
    today = rng.integers(0, 30, n)
    congestion = rng.uniform(0.01, 1, n) * (rng.random(n) < 0.7)
    rows = [(A, A @ today, A @ today)]
    return Known(stated(rng.uniform(1, 9, n), rows, congestion, ub=today + rng.integers(1, 20, n)))


def tracking(rng):
    """A long-short fund follows an index, on fewer days than assets, and pays for each position."""
    n = rng.choice([6, 30, 90])
    beta, days = rng.uniform(0.5, 1.5, n), 2 * n // 3
    returns = 0.01 * (np.outer(rng.normal(size=days), beta) + rng.normal(size=(days, n)))
    Q = returns.T @ returns / days
    rows = [(np.ones(n), 1, 1), (beta, beta.mean() - 0.02, beta.mean() + 0.02)]
    q = -Q @ rng.dirichlet(np.ones(n))
    return Known(stated(q, rows, Q, lb=-0.1, ub=0.4, l1=rng.uniform(1e-7, 5e-6, n)))


def thrusters(rng):
    """The least effort that gives a ship two forces and a moment."""
    n = rng.choice([4, 6, 12])
    angle, arm, most = rng.uniform(0, 2 * np.pi, n), rng.uniform(-40, 40, n), rng.uniform(2, 9, n)
    B, most = np.array([np.cos(angle), np.sin(angle), arm * np.sin(angle)]), 1e4 * most
    wrench = B @ (most * rng.uniform(-0.6, 1, n))
    return Known(stated(np.zeros(n), [(B, wrench, wrench)], most**-2.0, -0.6 * most, most))


def reservoir(rng):
    """Release, spill and level by week, with a price that falls as more is sold."""
    weeks = rng.choice([4, 26, 100])
    inflow, eye = rng.gamma(2, 15, weeks), np.eye(weeks)
    inflow[0] += 300
    rows = [(np.hstack([eye, eye, _backward_difference(weeks)]), inflow, inflow)]
    q = np.r_[-rng.uniform(20, 70, weeks), np.zeros(2 * weeks)]
    Q, lb, ub = (np.repeat(v, weeks) for v in ([0.6, 0, 0], [0, 0, 100.0], [55, inf, 400]))
    lb[-1] = 300
    return Known(stated(q, rows, Q, lb, ub))


def _observations(rng):
    count, k = rng.choice([8, 40, 120]), rng.integers(2, 6)
    X = np.c_[np.ones(count), rng.normal(3, 2, (count, k - 1))]
    return X, X @ rng.normal(size=k) + rng.standard_t(2, count), count, k


def quantile(rng):
    """An LP: quantile regression with free coefficients."""
    X, y, count, k = _observations(rng)
    level, eye = rng.choice([0.1, 0.5, 0.9]), np.eye(count)
    q, lb = (np.repeat(v, [k, count, count]) for v in ([0, level, 1 - level], [-inf, 0, 0]))
    return Known(stated(q, [(np.hstack([X, eye, -eye]), y, y)], lb=lb))


def huber(rng):
    """Each residual is a squared part plus a part with an l1 cost."""
    X, y, count, k = _observations(rng)
    Q, l1 = (np.repeat(v, [k, count, count]) for v in ([0, 1, 0], [0, 0, 1.345]))
    rows = [(np.hstack([X, np.eye(count), np.eye(count)]), y, y)]
    return Known(stated(np.zeros(len(Q)), rows, Q, lb=-inf, l1=l1))


# Models with no interior point


def balancing(rng):
    """The nearest table with given margins, of which one row's and one column's are zero."""
    shape = rng.choice([3, 6, 14]), rng.choice([3, 8])
    table = rng.integers(1, 90, shape)
    prior = table.ravel() * rng.uniform(0.6, 1.5, table.size)
    table[rng.integers(shape[0])] = table[:, rng.integers(shape[1])] = 0
    M = _margins(*shape)
    sums = M @ table.ravel()
    return Known(stated(-np.ones(table.size), [(M, sums, sums)], 1 / prior))


def full_roster(rng):
    """An LP: the shifts need at least all the hours that the staff can work."""
    hours = rng.integers(1, 9, (rng.choice([2, 5, 15]), rng.choice([2, 7])))
    M, staff = _margins(*hours.shape), len(hours)
    rows = [(M[:staff], -inf, hours.sum(1)), (M[staff:], hours.sum(0), inf)]
    return Known(stated(rng.integers(15, 40, hours.size), rows, ub=10))


def just_in_time(rng):
    """A furnace reaches its set point in time only by heating at the full rate, and then tracks."""
    n, rate = rng.choice([4, 20, 100]), rng.choice([0.1, 0.7, 2.5])
    due, lb, ub = rng.integers(1, n - 1), filled(-inf, n), filled(inf, n)
    lb[0] = ub[0] = 20
    lb[due] = 20 + due * rate
    wish = 20 + rate * (due + np.cumsum(rng.normal(size=n)))
    return Known(stated(-wish, [(_backward_difference(n)[1:], -rate, rate)], 1, lb, ub))


# Large quantities or heavy weights beside small ones, with answers in closed form


def treasury(rng):
    """A state's funds and an office's petty cash are each shared out, under one loose ceiling."""
    k, large = rng.choice([2, 5, 30]), 10.0 ** rng.integers(9, 16)
    size, group = np.repeat([large, 1], k), np.kron(np.eye(2), np.ones(k))
    weight, wish = rng.uniform(0.5, 2, 2 * k), size * rng.uniform(0.1, 2, 2 * k)
    totals = 0.6 * group @ wish
    parts = zip(np.split(weight, 2), np.split(wish, 2), (large, 1), totals, strict=True)
    best = np.concatenate([_shares(w, t, 2 * s, total) for w, t, s, total in parts])
    rows = [(group, totals, totals), (np.ones(2 * k), -inf, 2 * totals[0])]
    return Known(stated(-weight * wish, rows, weight), "solved", 0.6 * wish, best, size, True)


def offtakes(rng):
    """Farms share a small canal from a great river, whose rest flows on at no cost."""
    k, river = rng.choice([3, 10, 50]), 10.0 ** rng.integers(9, 16)
    weight, wish = rng.uniform(0.5, 2, k), rng.uniform(0.2, 3, k)
    canal = 0.5 * wish.sum()
    rows = [(np.ones(k + 1), river, river), (np.r_[np.ones(k), 0], -inf, canal)]
    model = stated(np.r_[-weight * wish, 0], rows, np.r_[weight, 0])
    point, best = (np.r_[x, river - x.sum()] for x in (wish / 4, _shares(weight, wish, 3, canal)))
    return Known(model, "solved", point, best, np.r_[np.ones(k), river], True)


def priorities(rng):
    """A budget is shared out, and heavy weights hold a third of the items at their wishes."""
    n = rng.choice([4, 12, 60])
    weight, wish, heavy = rng.uniform(0.5, 2, n), rng.uniform(0.2, 2, n), np.arange(n) < n // 3
    weight[heavy] *= 10.0 ** rng.integers(8, 15)
    point = np.where(heavy, wish, 0.6 * wish)
    total = point.sum()
    model = stated(-weight * wish, [(np.ones(n), total, total)], weight, ub=2)
    return Known(model, "solved", point, _shares(weight, wish, 2, total), np.ones(n), True)


def lost_load(rng):
    """An LP: plants run in the order of their costs, and unserved load has a huge penalty."""
    n = rng.choice([3, 10, 40])
    cost, most = 10 + np.cumsum(rng.uniform(0.5, 4, n)), rng.uniform(1, 5, n)
    load = most.sum() * rng.uniform(0.3, 0.9)
    best = np.r_[np.clip(load - (np.cumsum(most) - most), 0, most), 0]
    q = np.r_[cost, 10.0 ** rng.integers(8, 15)]
    model = stated(q, [(np.ones(n + 1), load, load)], ub=np.r_[most, inf])
    point = np.r_[most * load / most.sum(), 0]
    return Known(model, "solved", point, best, np.ones(n + 1), True)


# Models with no solution


def overbooked(rng):
    """The shifts need one hour more than the staff can work."""
    hours = rng.integers(1, 9, (rng.choice([2, 5, 15]), rng.choice([2, 7])))
    M, staff, need = _margins(*hours.shape), len(hours), hours.sum(0)
    need[0] += 1
    rows = [(M[:staff], -inf, hours.sum(1)), (M[staff:], need, inf)]
    model = stated(rng.uniform(15, 40, hours.size), rows, rng.choice([0, 0.5]))
    return Known(model, "infeasible", hours.ravel() * 1.0, size=filled(8, hours.size))


def short_canal(rng):
    """Beside a great river, two districts claim a little more than their canal carries."""
    k, river = rng.choice([2, 5, 20]), 10.0 ** rng.integers(9, 16)
    claim, districts = rng.uniform(0.5, 2, 2 * k), np.kron(np.eye(2), np.ones(k))
    canal = claim.sum() * (1 - 10.0 ** -rng.integers(3, 6))
    rows = [
        (np.ones(2 * k + 1), river, river),
        (np.c_[districts, [0, 0]], districts @ claim, inf),
        (np.r_[np.ones(2 * k), 0], -inf, canal),
    ]
    model = stated(np.r_[-claim, 0], rows, np.r_[np.ones(2 * k), 0])
    point = np.r_[claim, river - claim.sum()]
    return Known(model, "infeasible", point, size=np.r_[np.ones(2 * k), river])


def money_pump(rng):
    """A ring of trades makes a profit, and has neither a capacity nor congestion."""
    nodes = rng.choice([3, 10, 40])
    A, ring = _ring_with_chords(rng, nodes), np.arange(3 * nodes) < nodes
    today, q = rng.integers(0, 30, 3 * nodes) * 1.0, rng.uniform(1, 9, 3 * nodes)
    q[0] -= 1.05 * q[ring].sum()
    model = stated(q, [(A, A @ today, A @ today)], 0.2 * ~ring, ub=np.where(ring, inf, 40))
    return Known(model, "unbounded", today, size=filled(30, 3 * nodes))


def forgotten_limit(rng):
    """An LP: one product needs no machine, only material that can be bought for less."""
    n = rng.choice([3, 10, 50])
    machines, material = rng.uniform(0.1, 2, (4, n + 1)), rng.uniform(1, 3, n)
    machines[:, [0, n]] = 0
    rows = [(machines, -inf, rng.uniform(100, 400, 4)), (np.r_[material, -1], -inf, 50)]
    q = np.r_[-material * rng.uniform(2.1, 5, n), 2]
    return Known(stated(q, rows), "unbounded", filled(1 / n, n + 1), size=filled(100, n + 1))


FAMILIES = {
    family.__name__: family
    for group in [
        (blending, production, commitment, traffic, tracking, thrusters, reservoir),
        (quantile, huber, balancing, full_roster, just_in_time),
        (treasury, offtakes, priorities, lost_load),
        (overbooked, short_canal, money_pump, forgotten_limit),
    ]
    for family in group
}
