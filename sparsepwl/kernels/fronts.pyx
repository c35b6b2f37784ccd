"""Gaussian elimination along a band, which releases bounds as it goes."""

import numpy as np

from .checks cimport require


def release(
    const double[:, ::1] band,
    const double[::1] gradient,
    const unsigned char[::1] moves,
    signed char[::1] sides,
    bint backward,
):
    """Set to zero the side, -1 or 1, of each unknown that the free ones before it pull off a bound.

    `band[w + k, i]` is the entry (i, i + k). It stops at a pivot that is not positive.
    """
    cdef Py_ssize_t n = band.shape[1], size = band.shape[0], w = size // 2
    cdef Py_ssize_t turn, i, j, k, step = -1 if backward else 1
    cdef double share, force
    require(size % 2 == 1 and gradient.shape[0] == n and moves.shape[0] == n)
    require(sides.shape[0] == n)
    cdef double[:, ::1] rows = np.array(band)
    cdef double[::1] forces = np.array(gradient)
    with nogil:
        for turn in range(n):
            i = n - 1 - turn if backward else turn
            force = forces[i]
            if sides[i] and not (moves[i] and sides[i] * force > 0):
                continue
            if not rows[w, i] > 0:
                break
            sides[i] = 0
            for j in range(1, min(w, n - 1 - turn) + 1):
                share = rows[w - step * j, i + step * j] / rows[w, i]
                forces[i + step * j] -= share * force
                for k in range(1, w + 1):
                    rows[w + step * (k - j), i + step * j] -= share * rows[w + step * k, i]
