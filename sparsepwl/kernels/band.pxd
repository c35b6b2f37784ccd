"""LU with row exchanges for a narrow band, where LAPACK's calls for each column outweigh the work.

The storage is that of dgbtrf: with w diagonals on each side, entry (r, c) is at 2 w + r + 3 w c.
"""

from libc.math cimport fabs


cdef inline void band_factor(double* band, int n, int w, int* pivots) noexcept nogil:
    cdef int c, j, r, best, end, last = 0
    cdef double value
    cdef double* column
    cdef double* other
    for c in range(n):
        column, best, end = band + 2 * w + 3 * w * c, c, min(c + w + 1, n)
        for r in range(c + 1, end):
            best = r if fabs(column[r]) > fabs(column[best]) else best
        pivots[c], last = best, max(last, min(best + w, n - 1))
        column[c], column[best] = column[best], column[c]
        value = 1 / column[c] if column[c] else 0.0
        for r in range(c + 1, end):
            column[r] *= value
        for j in range(c + 1, last + 1):
            other = band + 2 * w + 3 * w * j
            value, other[best] = other[best], other[c]
            other[c] = value
            for r in range(c + 1, end if value else 0):
                other[r] -= value * column[r]


cdef inline void band_solve(
    const double* band, int n, int w, const int* pivots, double* x, bint transpose
) noexcept nogil:
    cdef int c, r
    cdef double value
    cdef const double* column
    for c in range(n):
        column = band + 2 * w + 3 * w * c
        if transpose:
            value = x[c]
            for r in range(max(c - 2 * w, 0), c):
                value -= column[r] * x[r]
            x[c] = value / column[c]
        else:
            value, x[pivots[c]] = x[pivots[c]], x[c]
            x[c] = value
            for r in range(c + 1, min(c + w + 1, n)):
                x[r] -= value * column[r]
    for c in range(n - 1, -1, -1):
        column, value = band + 2 * w + 3 * w * c, x[c]
        if transpose:
            for r in range(c + 1, min(c + w + 1, n)):
                value -= column[r] * x[r]
            x[c] = x[pivots[c]]
            x[pivots[c]] = value
        else:
            x[c] = value = value / column[c]
            for r in range(max(c - 2 * w, 0), c):
                x[r] -= value * column[r]
