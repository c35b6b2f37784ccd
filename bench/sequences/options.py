"""An American put by implicit steps, against an active set loop on LAPACK's tridiagonal solver."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

import sparsepwl as pwl
from sparsepwl.core.types import Mask, Vector

STRIKE, VOLATILITY, RATE = 100.0, 0.3, 0.05


def _policy_iteration(
    rows: Vector, before: Vector, payoff: Vector, held: Mask
) -> tuple[Vector, Mask]:
    """`rows` has the entries left of, on and right of the diagonal. `held` is unexercised."""
    for _ in range(len(payoff)):
        band = np.zeros_like(rows)
        band[0, 1:], band[2, :-1] = (rows[2] * held)[:-1], (rows[0] * held)[1:]
        band[1] = np.where(held, rows[1], 1.0)
        value = solve_banded((1, 1), band, np.where(held, before, payoff), check_finite=False)
        gain = before - rows[1] * value
        gain[1:] -= rows[0, 1:] * value[:-1]
        gain[:-1] -= rows[2, :-1] * value[1:]
        better = np.where(held, value > payoff - 1e-12, gain > 1e-12 * rows[1])
        if np.array_equal(better, held):
            return value, held
        held = better
    raise RuntimeError("the exercise region does not settle")


def put(points: int, steps: int, quick: bool) -> tuple[float, float]:
    """A year in so many steps, on prices up to four times the strike."""
    points, steps = (points // 10 + 100, 10) if quick else (points, steps)
    cell = np.arange(points)
    diffusion, drift = (VOLATILITY * cell) ** 2 / (2 * steps), RATE * cell / (2 * steps)
    rows = np.array([drift - diffusion, 1 + RATE / steps + 2 * diffusion, -drift - diffusion])
    payoff = STRIKE * np.maximum(1 - 4 * cell / points, 0)
    M = sparse.diags_array([rows[0, 1:], rows[1], rows[2, :-1]], offsets=[-1, 0, 1], format="csr")
    start = time.process_time()
    solver, value, held = pwl.Solver.lcp(M, lb=payoff), payoff, payoff == 0
    ours, rival = time.process_time() - start, 0.0
    for _ in range(steps):
        start = time.process_time()
        result = solver.solve(-value)
        middle = time.process_time()
        other, held = _policy_iteration(rows, value, payoff, held)
        ours, rival = ours + middle - start, rival + time.process_time() - middle
        assert result.success
        assert np.abs(other - result.x).max() < 1e-8 * STRIKE
        value = result.x
    return ours, rival


JOBS: dict[str, Callable[[bool], tuple[float, float]]] = {
    "American put, 1,000 points": partial(put, 1000, 100),
    "American put, 20,000 points": partial(put, 20_000, 100),
}
