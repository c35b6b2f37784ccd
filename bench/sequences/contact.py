"""Load steps of contact problems, against the loops that one would write for them by hand."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, linalg, sparse
from scipy.sparse.linalg import LinearOperator, splu

import sparsepwl as pwl
from sparsepwl.core.types import Indices, Vector


class _Watch:
    def __init__(self) -> None:
        self.seconds = 0.0

    def __call__(self, action: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        start = time.process_time()
        result = action(*arguments, **keywords)
        self.seconds += time.process_time() - start
        return result


def _block(width: int, height: int) -> sparse.csr_array:
    """Plane strain on square bilinear elements. All x displacements come first, row by row."""
    parts = []
    for nodes in height, width:
        slope = sparse.eye_array(nodes - 1, nodes, k=1) - sparse.eye_array(nodes - 1, nodes)
        middle, bending = abs(slope) / 2, slope.T @ slope
        parts.append((bending, middle.T @ middle + bending / 12, middle.T @ slope))
    (Ky, My, Gy), (Kx, Mx, Gx) = parts
    along, up, mixed = sparse.kron(My, Kx), sparse.kron(Ky, Mx), sparse.kron(Gy, Gx.T)
    coupling = 1.5 * mixed + mixed.T
    blocks = [[3.5 * along + up, coupling], [coupling.T, along + 3.5 * up]]
    return sparse.csr_array(sparse.block_array(blocks))


def _factor(matrix: sparse.csr_array) -> Callable[[Vector], Vector]:
    try:
        from sksparse.cholmod import cholesky
    except ImportError:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    return cholesky(sparse.csc_matrix(matrix))


class _Condensed:
    """An active set loop on the Schur complement of the floor, which is formed once."""

    def __init__(self, K: sparse.csr_array, floor: Indices, driven: Indices) -> None:
        self.K, self.floor, self.driven = K, floor, driven
        self.bulk = np.setdiff1d(np.arange(K.shape[0]), np.append(floor, driven))
        self.inverse, self.B = _factor(K[self.bulk][:, self.bulk]), K[self.bulk][:, floor]
        self.S = K[floor][:, floor].toarray() - self.B.T @ self.inverse(self.B.toarray())
        #: 0 where a node sticks or touches, and otherwise the sign of its slip, or 1.
        self.state = np.ones(len(floor))

    def solve(self, q: Vector, lb: Vector, l1: Vector) -> Vector:
        x = np.zeros(len(q))
        x[self.driven] = lb[self.driven]
        force = q + self.K @ x
        load = force[self.floor] - self.B.T @ self.inverse(force[self.bulk])
        normal, limit = np.isfinite(lb[self.floor]), l1[self.floor]
        rest, smooth = np.where(normal, lb[self.floor], 0.0), ~normal & (limit == 0)
        state = np.where(smooth, 1.0, self.state)
        for _ in range(500):
            y, moving = rest.copy(), np.flatnonzero(state)
            pull = (load + self.S @ rest + state * limit)[moving]
            y[moving] -= linalg.cho_solve(linalg.cho_factor(self.S[np.ix_(moving, moving)]), pull)
            reaction = self.S @ y + load
            freed = np.where(normal, reaction < 0, -np.sign(reaction) * (np.abs(reaction) > limit))
            following = np.where(state == 0, freed, state * (smooth | (state * (y - rest) >= 0)))
            if np.array_equal(following, state):
                self.state, x[self.floor] = state, y
                x[self.bulk] = -self.inverse(force[self.bulk] + self.B @ y)
                return x
            state = following
        raise RuntimeError("the contact set does not settle")


def friction(coulomb: bool, quick: bool) -> tuple[float, float]:
    """A block is pressed on a cylinder and rocked. Coulomb's law is a fixed point of Tresca's."""
    width, height, steps = (21, 11, 3) if quick else (141, 71, 12 if coulomb else 20)
    K, nodes, ours, rival = _block(width, height), width * height, _Watch(), _Watch()
    slip, top = np.arange(width), np.arange(nodes - width, nodes)
    lift, cylinder = nodes + slip, -0.03 * np.linspace(-1, 1, width) ** 2
    solver = ours(pwl.Solver.qp, K, assume_convex=True)
    loop = rival(_Condensed, K, np.append(slip, lift), np.append(top, nodes + top))
    u, l1 = np.zeros((2, 2 * nodes))
    l1[slip] = 0.0 if coulomb else 0.005 / width
    for step in range(1, steps + 1):
        lb, ub = np.full((2, 2 * nodes), [[-np.inf], [np.inf]])
        lb[lift] = cylinder
        lb[top] = ub[top] = 0.02 * np.sin(0.3 * step)
        lb[nodes + top] = ub[nodes + top] = -0.005 * min(step, 4)
        q, lb, ub = K @ u, lb - u, ub - u
        for _ in range(30):
            result = ours(solver.solve, q, lb=lb, ub=ub, l1=l1)
            assert result.success
            assert np.abs(rival(loop.solve, q, lb, l1) - result.x).max() < 1e-10
            limit = 0.3 * result.dual[lift] * (result.active_mask[lift] < 0)
            if not coulomb or np.abs(limit - l1[slip]).max() <= 1e-6 * limit.max():
                break
            l1[slip] = np.maximum(limit, 0.0)
        u += result.x
    return ours.seconds, rival.seconds


def _polonsky_keer(deflect: Callable[[Vector], Vector], heights: Vector, p: Vector) -> Vector:
    """Conjugate gradients that keep the sum of the pressures p (Wear 231, 1999)."""
    total, search, last = p.sum(), np.zeros(len(p)), np.inf
    for _ in range(10_000):
        touching, gap = p > 0, deflect(p) + heights
        gap -= np.mean(gap, where=touching)
        misfit = gap * touching
        if max(np.abs(misfit).max(), -gap.min()) <= 1e-12 * np.abs(heights[touching]).max():
            return p
        square = misfit @ misfit
        search = misfit + square / last * search * touching
        response = deflect(search)
        length = (misfit @ search) / ((response - np.mean(response, where=touching)) @ search)
        p = np.maximum(p - length * search, 0.0)
        overlap = (gap < 0) & (p == 0)
        p -= length * gap * overlap
        p, last = p * (total / p.sum()), np.inf if overlap.any() else square
    raise RuntimeError("the pressures do not settle")


def half_space(quick: bool) -> tuple[float, float]:
    """A rough ball is pressed on an elastic half-space by a growing total load."""
    side, loads = (32, 2) if quick else (160, 5)
    n, padded, ours, rival = side**2, (2 * side, 2 * side), _Watch(), _Watch()
    offsets = fft.fftfreq(2 * side, 1 / (2 * side))
    # Boussinesq's 1/r, with its mean over the loaded cell itself.
    influence = 2 / (np.pi * side) / np.maximum(np.hypot(offsets, offsets[:, None]), 0.2836)
    transform = fft.rfft2(influence).real

    def deflect(p: Vector) -> Vector:
        whole = fft.irfft2(transform * fft.rfft2(p.reshape(side, side), padded), padded)
        return whole[:side, :side].ravel()

    class Compliance(LinearOperator):
        _matvec = _rmatvec = staticmethod(deflect)

        def diagonal(self) -> Vector:
            return np.full(n, influence[0, 0])

    along, waves = np.linspace(-1, 1, side), offsets[::2] / 2
    number, white = np.hypot(waves, waves[:, None]), np.random.default_rng(1).normal(size=n)
    amplitude = (number < side / 4) / (4 + number) ** 1.8
    rough = fft.ifft2(amplitude * fft.fft2(white.reshape(side, side))).real
    heights = (np.add.outer(along**2, along**2) / 2 + 0.02 * rough / rough.std()).ravel()
    rows, p = (np.ones(n), 1.0, 1.0), np.ones(n)
    solver = ours(pwl.Solver.qp, Compliance(float, (n, n)), constraints=rows, assume_convex=True)
    for load in np.linspace(0.01, 0.08, loads) * n:
        result = ours(solver.solve, heights, limits=(load, load))
        p = rival(_polonsky_keer, deflect, heights, p * (load / p.sum()))
        assert result.success
        assert np.abs(p - result.x).max() < 1e-8 * p.max()
    return ours.seconds, rival.seconds


JOBS: dict[str, Callable[[bool], tuple[float, float]]] = {
    "Tresca friction": partial(friction, False),
    "Coulomb friction": partial(friction, True),
    "half-space at a given load": half_space,
}
