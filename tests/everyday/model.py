"""A QP in dense arrays, and what is known about it beforehand."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Model:
    """Minimize ½ xᵀQx + qᵀx + l1ᵀ|x| subject to lb ≤ x ≤ ub and low ≤ Cx ≤ high."""

    Q: np.ndarray
    q: np.ndarray
    l1: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    C: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def keywords(self):
        return {
            "Q": sparse.csr_array((self.Q + self.Q.T) / 2),
            "q": self.q.copy(),
            "l1": self.l1.copy(),
            "lb": self.lb.copy(),
            "ub": self.ub.copy(),
            "constraints": (sparse.csr_array(self.C), self.low.copy(), self.high.copy()),
        }


@dataclass(frozen=True)
class Known:
    """A model with its right status.

    `point` is feasible if any point is, and `optimum` repeats it where there is no minimum. `size`
    is the natural size of each unknown. With `unique`, each unknown is judged in that size.
    """

    model: Model
    status: str = "solved"
    point: np.ndarray | None = None
    optimum: np.ndarray | None = None
    size: np.ndarray | None = None
    unique: bool = False


def filled(value, n):
    return np.full(n, value, float)


def stated(q, rows, Q=0.0, lb=0.0, ub=np.inf, l1=0.0):
    """`rows` lists triples (C, low, high), and Q may be given by its diagonal."""
    n = len(q)
    blocks = [np.atleast_2d(C).astype(float) for C, _, _ in rows]
    low, high = (
        np.concatenate([filled(row[side], len(C)) for row, C in zip(rows, blocks, strict=True)])
        for side in (1, 2)
    )
    Q = Q if np.ndim(Q) == 2 else np.diag(filled(Q, n))
    return Model(Q, *(filled(v, n) for v in (q, l1, lb, ub)), np.vstack(blocks), low, high)
