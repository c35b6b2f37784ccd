"""Meshes with linear constraints. A generator takes about the number of unknowns, and a variant."""

import numpy as np
from scipy import sparse

import sparsepwl as pwl

from . import families
from .brick import brick
from .solvers.general import QP


def two_bodies(n, variant=0):
    """An elastic block is pressed onto another, with a row for each node of its lower face.

    0: cubes of hexahedra, with matching nodes and a curved gap. 1: tetrahedra, turned in space so
    that the normal is slanted, and only the contact holds the upper block up. 2: a stiff block on
    a soft and wider one, with meshes that do not match, and the unknowns in random order.
    """
    m = round((n / 6) ** (1 / 3))
    kind, k = ("Tet", m) if variant == 1 else ("Hex", m + variant // 2)
    side, wide = np.linspace(0, 1, m), np.linspace(-0.1 * (variant // 2), 1 + variant // 2 / 5, k)
    upper, top = brick(kind, side, side, side + 1)
    lower, bottom = brick(kind, wide, wide, side)
    Q = sparse.block_diag([[1, 1, 10][variant] * upper, lower], format="csr")
    points = np.hstack([top, bottom])
    faces = np.flatnonzero(np.isclose(points[2], 1))
    above, below = faces[faces < top.shape[1]], faces[faces >= top.shape[1]]
    # Each upper node meets the lower face at a point that is interpolated bilinearly.
    near = np.abs(points[:2, above, None] - points[:2, None, below]) / (wide[1] - wide[0])
    shares = np.maximum(1 - near, 0).prod(axis=0).round(12)
    nodes = sparse.eye_array(points.shape[1], format="csr")
    C = sparse.kron(sparse.csr_array(shares) @ nodes[below] - nodes[above], [[0, 0, 1.0]], "csr")
    gap = [0.1, 0.05, 0.2][variant] * ((points[:2, above] - [[0.5], [0.45]]) ** 2).sum(axis=0)
    held, load = np.zeros((2, *points.T.shape))
    lid = np.isclose(points[2], 2)
    held[np.isclose(points[2], 0)] = 1
    held[lid, : 2 if variant == 1 else 3] = 1
    if variant == 1:
        load[lid, 2] = -0.005 / lid.sum()
    pressed = np.outer(lid, [0, 0, -0.03 * (variant != 1)]).ravel()
    free, q = np.flatnonzero(held.ravel() == 0), Q @ pressed - load.ravel()
    if variant == 1:  # the lid keeps its own axes, in which it slides
        a, b = np.cos(0.6), np.sin(0.6)
        turn = np.array([[a, 0, b], [0, 1, 0], [-b, 0, a]]) @ [[1, 0, 0], [0, a, b], [0, -b, a]]
        T = sparse.kron(sparse.diags_array(1.0 * ~lid), turn, "csr")
        T = T + sparse.diags_array(np.repeat(1.0 * lid, 3))
        Q, q, C = T @ Q @ T.T, T @ q, C @ T.T
        Q = (Q + Q.T) / 2
    if variant == 2:
        free = np.random.default_rng(0).permutation(free)
    Q, C, far = _tidy(Q[free][:, free]), _tidy(C[:, free]), np.full(len(free), np.inf)
    return QP(Q, q[free], C, np.full(len(gap), -np.inf), gap, -far, far)


def mortar(n, variant=0):
    """The same blocks on meshes that do not match, with the gap tested by the upper face's hats.

    0: the lower mesh is finer. 1: it is coarser, and the upper block is ten times as stiff.
    """
    m = round((n / 6) ** (1 / 3))
    side, other = np.linspace(0, 1, m), np.linspace(0, 1, m + [1, -2][variant])
    (upper, top), (lower, bottom) = (
        brick("Hex", side, side, side + 1),
        brick("Hex", other, other, side),
    )
    Q, points = sparse.block_diag([10**variant * upper, lower], "csr"), np.hstack([top, bottom])
    cuts, gauss = np.union1d(side, other), 0.5 + np.array([-0.5, 0.5]) / 3**0.5
    where, weights = (
        (cuts[:-1, None] + np.diff(cuts)[:, None] * gauss).ravel(),
        np.diff(cuts).repeat(2) / 2,
    )
    hats = [
        np.array([np.interp(where, axis, one) for one in np.eye(len(axis))])
        for axis in (side, other)
    ]
    own, across = (_tidy((hats[0] * weights) @ each.T) for each in hats)
    face = sparse.eye_array(points.shape[1], format="csr")[np.isclose(points[2], 1)]
    tested = sparse.hstack([-sparse.kron(own, own), sparse.kron(across, across)]) @ face
    C = sparse.kron(tested, [[0, 0, 1.0]], "csr")
    gap = sparse.kron(own, own) @ (
        0.1 * np.add.outer((side - 0.5) ** 2, (side - 0.45) ** 2).ravel()
    )
    lid = np.isclose(points[2], 2)
    q, free = Q @ np.outer(lid, [0, 0, -0.03]).ravel(), (~lid & (points[2] > 0)).repeat(3)
    Q, C, far = _tidy(Q[free][:, free]), _tidy(C[:, free]), np.full(free.sum(), np.inf)
    return QP(Q, q[free], C, np.full(len(gap), -np.inf), gap, -far, far)


def periodic(n, variant=0):
    """A membrane over an obstacle, whose opposite sides are tied. 0: one pair of them. 1: both."""
    m = round(n**0.5)
    s, t = np.reshape(np.meshgrid(*[np.linspace(0, 2 * np.pi, m)] * 2, indexing="ij"), (2, -1))
    steps = sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(m - 1, m))
    along = steps.T @ steps
    ends = sparse.diags_array(np.isin(range(m), [0, m - 1]) * (1.0 - variant))
    Q = sparse.kronsum(along, along + ends) + variant * sparse.eye_array(m * m) / m**2
    nodes, one = np.arange(m * m).reshape(m, m), sparse.eye_array(m * m, format="csr")
    C = sparse.vstack(
        [one[v[:, 0]] - one[v[:, -1]] for v in (nodes, nodes.T)[: 1 + variant]], "csr"
    )
    q, zeros = 10 * (1 + np.sin(t + 1) * np.cos(s)) / m**2, np.zeros(C.shape[0])
    lb = 0.1 * np.sin(2 * t + 0.5) * np.sin(s + 0.3) - 0.2
    return QP(_tidy(Q), q, C, zeros, zeros, lb, np.full(m * m, np.inf))


def _tidy(matrix):
    """Without the entries that are only rounding."""
    matrix = sparse.csr_array(matrix)
    matrix.data[np.abs(matrix.data) < 1e-13 * np.abs(matrix.data).max()] = 0
    matrix.eliminate_zeros()
    return matrix.sorted_indices()


def dense_rows(n, variant=0, rows=5):
    """An obstacle problem with dense rows, whose limits its own solution misses.

    0: equalities on nearly parallel weighted sums, on a random triangulation. 1: inequalities on
    the volumes of overlapping regions, of which every third is slack, between two obstacles on a
    grid. 2: two-sided limits on moments, on trilinear hexahedra.
    """
    far = np.full(rows, np.inf)
    if variant == 0:
        mesh = pwl.gallery.mesh(n, jump=1)
        Q, q, lb, ub = mesh.matrix, mesh.vector, mesh.lb, np.full(n, np.inf)
        C = np.array([-q * np.abs(lb) ** k for k in range(rows)])
    elif variant == 1:
        m = round(n**0.5)
        s, t = np.reshape(np.meshgrid(*[np.arange(1, m + 1) / (m + 1)] * 2), (2, -1))
        line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m))
        Q, q = sparse.csr_array(sparse.kronsum(line, line)), -40 * np.sin(7 * s + 3 * t) / m**2
        lb, ub = -0.25 - 0.1 * np.cos(9 * t), 0.2 + 0.3 * (s - t) ** 2
        centres = 0.5 + 0.5j + 0.25 * np.exp(2.4j * np.arange(rows))
        C = (np.abs(s + 1j * t - centres[:, None]) < 0.3) / m**2
    else:
        problem = families.hexahedra(n, 1)
        Q, q, (lb, ub) = problem.A, problem.q, problem.bounds()
        C = np.cos(np.arange(rows)[:, None] * np.linspace(0, np.pi, len(q))) / len(q)
        lb, ub = np.array(np.broadcast_arrays(lb, ub, q)[:2])
    x = pwl.solve_qp(Q, q, lb=lb, ub=ub, tol=1e-8).x
    inner = np.clip(x + 0.05 * np.abs(x) if variant != 1 else 0.7 * x + 0.03, lb, ub)
    sums, terms = C @ inner, np.abs(C) @ np.abs(x)
    if variant == 0:
        return QP(Q, q, C, sums, sums, lb, ub)
    if variant == 1:
        limits, rises = np.where(np.arange(rows) % 3 == 2, 2 * C @ x - sums, sums), sums > C @ x
        return QP(Q, q, C, np.where(rises, limits, -far), np.where(rises, far, limits), lb, ub)
    return QP(Q, q, C, sums - 0.002 * terms, sums + 0.002 * terms, lb, ub)
