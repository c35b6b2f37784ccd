"""Fields whose matrix changes in every step: phase-field fracture, and cavitation in a bearing."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import sparsepwl as pwl
from sparsepwl.core.types import Vector

diag = sparse.diags_array


class Race:
    """The CPU seconds of each contender. The first is ours, and the best of the rest the rival."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = {}

    def run(self, name: str, action: Callable[..., Vector], *arguments: Any) -> Vector:
        begun = time.process_time()
        answer = action(*arguments)
        self._seconds[name] = self._seconds.get(name, 0.0) + time.process_time() - begun
        return answer

    def outcome(self) -> tuple[float, float]:
        ours, *rivals = self._seconds.values()
        return ours, min(rivals)


class Ours:
    """One `Solver`, which is updated in each step."""

    def __init__(self, make: Callable[[Any], pwl.Solver]) -> None:
        self._make = make
        self._solver: pwl.Solver | None = None

    def __call__(self, A: Any, q: Vector, lb: Any, ub: Any) -> Vector:
        if self._solver:
            self._solver.update(A)
        self._solver = self._solver or self._make(A)
        result = self._solver.solve(q, lb=lb, ub=ub)
        assert result.success
        return result.x


def _lu(A: Any, b: Vector) -> Vector:
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(A), "MMD_AT_PLUS_A", 0.01, options=options).solve(b)


def _cholesky(A: Any, b: Vector) -> Vector:
    from sksparse import cholmod

    A = sparse.csc_matrix(A)
    return (
        cholmod.cho_factor(A).solve(b) if hasattr(cholmod, "cho_factor") else cholmod.cholesky(A)(b)
    )


def _multigrid(A: Any, b: Vector) -> Vector:
    import pyamg

    return pyamg.ruge_stuben_solver(sparse.csr_matrix(A)).solve(b, tol=1e-11, accel="cg")


class ByHand:
    """A primal-dual active set method that solves on the free unknowns, from the last sets."""

    def __init__(self, linear: Callable[[Any, Vector], Vector]) -> None:
        self._linear = linear
        self._sets: tuple[Any, Any] | None = None

    def __call__(self, A: Any, q: Vector, lb: Any, ub: Any) -> Vector:
        low, high = self._sets or (A @ (lb + 0 * q) + q > 0, np.zeros(len(q), dtype=bool))
        diagonal = A.diagonal()
        for _ in range(200):
            x, free = np.where(low, lb, np.where(high, ub, 0.0)), np.flatnonzero(~(low | high))
            if free.size:
                rows = A[free]
                x[free] = self._linear(rows[:, free], -q[free] - rows @ x)
            # The margin keeps an unknown whose force is only rounding where it is.
            trial, margin = x - (A @ x + q) / diagonal, 1e-11 * np.abs(x).max()
            below = trial < lb + np.where(low, margin, -margin)
            above = ~below & (trial > ub - np.where(high, margin, -margin))
            if np.array_equal(below, low) and np.array_equal(above, high):
                self._sets = low, high
                return x
            low, high = below, above
        raise RuntimeError("the active sets do not settle")


class Contest(Race):
    """Solves each QP with bounds in every way that is installed, and compares the answers."""

    def __init__(self) -> None:
        super().__init__()
        self._ours = Ours(partial(pwl.Solver.qp, assume_convex=True))
        self._rivals = {}
        for linear in _lu, _cholesky, _multigrid:
            try:
                linear(sparse.eye_array(2, format="csr"), np.ones(2))
            except ImportError:
                continue
            self._rivals[linear.__name__] = ByHand(linear)

    def solve(self, A: Any, q: Vector, lb: Any, ub: Any) -> Vector:
        x = self.run("ours", self._ours, A, q, lb, ub)
        for name, rival in self._rivals.items():
            assert np.abs(self.run(name, rival, A, q, lb, ub) - x).max() <= 1e-6 * np.abs(x).max()
        return x


def _differences(count: int) -> Any:
    return sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)


def fracture(threshold: bool, quick: bool) -> tuple[float, float]:
    """A plate with a slit in its middle is torn. Only the solves for the damage are timed.

    With a `threshold`, as in the model AT1, the damage is zero away from the crack.
    """
    side, passes = (20, 4) if quick else (140, 24 if threshold else 6)
    h, identity = 1 / (side - 1), sparse.eye_array(side)
    parts = sparse.kron(_differences(side), identity), sparse.kron(identity, _differences(side))
    edges = sparse.csr_array(sparse.vstack(parts))
    edges.eliminate_zeros()
    ends, laplacian, width = abs(edges) / 2, sparse.csr_array(edges.T @ edges), 3 * h
    row, column = np.divmod(np.arange(side**2), side)
    damage = floor = 1.0 * ((abs(row - (side - 1) / 2) < 1) & (abs(h * column - 0.5) < 0.15))
    inner, contest = np.flatnonzero((row > 0) & (row < side - 1)), Contest()
    for k in range(passes):
        floor = damage if k % 6 == 0 else floor
        rows = sparse.csr_array(edges.T @ diag(ends @ (1 - damage) ** 2 + 1e-6) @ edges)[inner]
        shear = (2.2 + 0.2 * (k // 6)) * (row == side - 1)
        shear[inner] = _lu(rows[:, inner], -rows @ shear)
        strain = ends.T @ (edges @ shear) ** 2
        if threshold:
            Q, q = 3 / 4 * width * laplacian + diag(strain), 3 / 8 * h**2 / width - strain
        else:
            Q, q = width * laplacian + diag(strain + h**2 / width), -strain
        damage = contest.solve(sparse.csr_array(Q), q, floor, 1.0)
    return contest.outcome()


def _bearing(around: int, step: int) -> tuple[Any, Any, Vector]:
    """The flow by pressure, the transport of oil, and the oil from a full film a step earlier."""
    along, h, dt = around // 4, 2 * np.pi / around, 0.04

    def gap(offset: float, t: float) -> Vector:
        return 1 - (0.55 + 0.15 * np.sin(2 * t)) * np.cos(h * (np.arange(around) + offset) - t / 4)

    ring = sparse.csr_array(np.eye(around) - np.roll(np.eye(around), 1, axis=0))
    axial, identity, now = _differences(along + 1), sparse.eye_array(along), gap(0, step * dt)
    flow = sparse.kron(identity, ring.T @ diag(gap(-0.5, step * dt) ** 3) @ ring, format="csr")
    flow = flow + sparse.kron(axial @ axial.T, diag(now**3), format="csr")
    transport = (ring / h + sparse.eye_array(around) / dt) @ diag(now)
    carried = np.tile(gap(0, (step - 1) * dt), along) / dt
    return sparse.csr_array(flow / h**2), sparse.kron(identity, transport, format="csr"), carried


def reynolds(quick: bool) -> tuple[float, float]:
    """The pressure is not negative, and oil is not conserved where it is zero."""
    (around, steps), contest = (32, 3) if quick else (240, 8), Contest()
    for step in range(steps):
        flow, transport, carried = _bearing(around, step)
        contest.solve(flow, transport.sum(axis=1) - carried, 0.0, np.inf)
    return contest.outcome()


def _switching(flow: Any, transport: Any, source: Vector, last: Vector) -> Vector:
    """Newton's method on one unknown: the pressure if it is positive, or else minus the void."""
    for _ in range(200):
        wet = 1.0 * (last > 0)
        last = _lu(flow @ diag(wet) + transport @ diag(1 - wet), source)
        if np.array_equal(last > 0, wet):
            return last
    raise RuntimeError("the cavity does not settle")


def elrod(quick: bool) -> tuple[float, float]:
    """Oil is conserved. For us it is a mixed LCP in the pressure and the void."""
    (around, steps), race, ours = (24, 2) if quick else (120, 6), Race(), Ours(pwl.Solver.lcp)
    n = around * (around // 4)
    state, lb = np.ones(n), np.repeat([-np.inf, 0.0], n)
    for step in range(steps):
        flow, transport, carried = _bearing(around, step)
        source = carried * (1 + np.minimum(state, 0)) - transport.sum(axis=1)
        M = sparse.block_array([[flow, -transport], [sparse.eye_array(n), None]], format="csr")
        both = race.run("ours", ours, M, np.append(-source, np.zeros(n)), lb, np.inf)
        state = race.run("switching", _switching, flow, transport, source, state)
        assert np.abs(both[:n] - both[n:] - state).max() <= 1e-6 * np.abs(state).max()
    return race.outcome()


JOBS: dict[str, Callable[[bool], tuple[float, float]]] = {
    "fracture, AT1": partial(fracture, True),
    "fracture, AT2": partial(fracture, False),
    "cavitation, Reynolds": reynolds,
    "cavitation, Elrod": elrod,
}
