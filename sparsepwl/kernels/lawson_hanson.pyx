"""Lawson and Hanson's steps for least squares.

`methods/dense/lawson_hanson.py` judges what they find.

The values of the p rows of C are further unknowns, which have bounds and zero columns in A. Of all
unknowns, p are basic: they follow the others so that C x keeps those values, as in the reduced
gradient method. Each other one thus has a reduced column, and is either free or stays where it is.
"""

import numpy as np
from scipy.linalg import cython_blas

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from .blas cimport Product, routine
from .checks cimport require
from .vectors cimport Dot, add, combine, dot, dots

cdef Dot ddot = <Dot>routine(cython_blas, "ddot")
cdef Product dgemv = <Product>routine(cython_blas, "dgemv")

# What elimination leaves of an entry is rounding, if it is within this share.
cdef double CANCELLED = 1e-11
# The same for the change of a row in a step.
cdef double STILL = 1e-13
# A basic unknown that would move this many times as far as a freed one changes places with it.
cdef double LEVER = 4.0

# The free columns are Q T, and vectors are stored as rows. Columns are added by Gram–Schmidt with
# reorthogonalization, and removed by rotations (Daniel, Gragg, Kaufman and Stewart, Math. Comp. 30,
# 1976). b - A x is row m + 1 of Q, plus the combination of the first k rows of Q that row m + 1 of
# T gives.
cdef struct Basis:
    double* Q
    double* T
    Py_ssize_t* order
    Py_ssize_t m, k


def lawson_hanson(
    const double[:, ::1] columns,
    const double[:, ::1] C,
    const double[::1] lower,
    const double[::1] upper,
    const double[:, ::1] b,
    double[:, ::1] xs,
    Py_ssize_t most,
    double square,
    double noise,
    double independent,
):
    """Move each feasible row of xs to the minimum of ‖A x - b‖, in at most `most` steps.

    `columns` is Aᵀ, with rows of length near 1. xs and the bounds hold x and then C x. Returns
    b - A x, refined apart from x until it is orthogonal to the free columns; how far a change of
    length 1 in b can move each unknown that is not fixed; and the multipliers.
    """
    cdef Py_ssize_t c, n = columns.shape[0], m = columns.shape[1], p = C.shape[0]
    cdef Py_ssize_t count = b.shape[0]
    require(m > 0 and 0 < n == C.shape[1] and b.shape[1] == m and xs.shape[0] == count)
    require(n + p == lower.shape[0] == upper.shape[0] == xs.shape[1])
    cdef double[:, ::1] residual = (residuals := np.zeros((count, m)))
    cdef double[:, ::1] spread = (spreads := np.zeros((count, n + p)))
    cdef double[:, ::1] y = (multipliers := np.zeros((count, p)))
    cdef _Search search = _Search(m, n, p)
    search.columns, search.lower, search.upper = &columns[0, 0], &lower[0], &upper[0]
    search.square, search.noise = square, noise
    if p:
        search.C = &C[0, 0]
    with nogil:
        for c in range(count):
            search.b, search.x = &b[c, 0], &xs[c, 0]
            search.begin(independent)
            search.descend(most, &residual[c, 0])
            search.measure(&spread[c, 0])
            if p:
                memcpy(&y[c, 0], search.slope + n, p * sizeof(double))
    return residuals, spreads, multipliers


cdef class _Search:
    """Row i of the tableau W, times all unknowns, is zero. It has 1 for the unknown `basic[i]`."""

    cdef double[::1] room
    cdef Py_ssize_t[::1] integers
    cdef Basis basis
    cdef Py_ssize_t m, n, p, width
    cdef double square, noise
    cdef const double* columns
    cdef const double* C
    cdef const double* lower
    cdef const double* upper
    cdef const double* b
    cdef double* x
    cdef double* r
    cdef double* along
    cdef double* step
    cdef double* W
    cdef double* slope
    cdef double* sizes
    cdef double* moves
    cdef double* terms
    cdef Py_ssize_t* basic
    cdef Py_ssize_t* changed

    def __cinit__(self, Py_ssize_t m, Py_ssize_t n, Py_ssize_t p):
        self.m, self.n, self.p, self.width = m, n, p, n + p
        self.room = np.zeros((2 * m + 5) * m + (p + 4) * (n + p))
        self.integers = np.zeros(2 * m + p, np.intp)
        self.basis = Basis(&self.room[0], &self.room[(m + 2) * m], &self.integers[0], m, 0)
        self.changed = self.basis.order + m
        self.basic = self.changed + m
        self.r, self.along = self.basis.Q + (m + 1) * m, self.basis.T + (m + 1) * m
        self.step, self.slope = self.along + m, self.along + 2 * m
        self.sizes, self.moves = self.slope + self.width, self.slope + 2 * self.width
        self.terms, self.W = self.slope + 3 * self.width, self.slope + 4 * self.width

    cdef void begin(self, double independent) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        memset(self.W, 0, self.p * self.width * sizeof(double))
        for i in range(self.p):
            add(self.W + i * self.width, -1.0, self.C + i * n, n)
            self.W[i * self.width + n + i], self.basic[i] = 1.0, n + i
        self.basis.k = 0
        self._misfit()
        for j in range(n):
            if self._is_inside(j):
                self._free(j, independent)

    cdef void descend(self, Py_ssize_t most, double* residual) noexcept nogil:
        cdef Py_ssize_t i, j, m = self.m
        cdef double height, rounding
        for _ in range(most):
            height = _orthogonalize(&self.basis, m + 1)
            if self._step_is_blocked():
                continue
            if self._shortens_a_lever():
                continue
            rounding = self._rounding()
            if (j := self._keenest(height)) >= 0 and height > rounding:
                self._release(j, self._long_lever(j))
                continue
            memcpy(residual, self.r, m * sizeof(double))
            self._place_basics()
            self._misfit()
            for i in range(m):
                self.step[i] = self.r[i] - residual[i]
            if not sqrt(dot(ddot, self.step, self.step, m)) > rounding:
                break

    cdef void measure(self, double* spread) noexcept nogil:
        """The length of each row of the inverse of T, and what follows for the basic unknowns."""
        cdef Py_ssize_t i, j, q, m = self.m, k = self.basis.k
        cdef double* T = self.basis.T
        cdef double* v = self.step
        cdef double* row
        cdef double own, share = DBL_EPSILON / (self._rounding() + DBL_MIN)
        for q in range(k):
            for i in range(q, k):
                v[i] = ((i == q) - dot(ddot, v + q, T + i * m + q, i - q)) / T[i * m + i]
            spread[self.basis.order[q]] = sqrt(dot(ddot, v + q, v + q, k - q))
        for i in range(self.p):
            row, own = self.W + i * self.width, DBL_MIN
            for q in range(k):
                own += fabs(row[self.basis.order[q]]) * spread[self.basis.order[q]]
            for j in range(self.p):  # the rounding of C x, as a change in b
                own += fabs(row[self.n + j]) * self.terms[j] * share
            spread[self.basic[i]] = own

    cdef inline bint _is_inside(self, Py_ssize_t j) noexcept nogil:
        return self.lower[j] < self.x[j] < self.upper[j]

    cdef inline void _put(self, Py_ssize_t j, double value) noexcept nogil:
        self.x[j] = min(max(value, self.lower[j]), self.upper[j])

    cdef inline double _gap(self, Py_ssize_t j, double way) noexcept nogil:
        return (self.upper[j] if way > 0 else self.lower[j]) - self.x[j]

    cdef double _rounding(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double size = sqrt(dot(ddot, self.b, self.b, self.m))
        for j in range(self.n):
            size += fabs(self.x[j])
        return self.noise * size

    cdef void _misfit(self) noexcept nogil:
        memcpy(self.r, self.b, self.m * sizeof(double))
        memset(self.along, 0, self.m * sizeof(double))
        combine(dgemv, self.r, -1.0, self.columns, self.x, self.n, self.m)

    cdef bint _step_is_blocked(self) noexcept nogil:
        """Go toward the minimum over the free unknowns, and fix the first that meets a bound."""
        cdef Py_ssize_t i, j, q, m = self.m, k = self.basis.k, first = -1, row = -1
        cdef Py_ssize_t* order = self.basis.order
        cdef double* step = self.step
        cdef double* T = self.basis.T
        cdef double d, gap, share = 1, fastest = 0
        memcpy(step, self.along, k * sizeof(double))
        for q in range(k - 1, -1, -1):
            step[q] = d = step[q] / T[q * m + q]
            add(step, -d, T + q * m, q)
            if fabs(gap := self._gap(order[q], d)) < share * fabs(d):
                share, first = gap / d, q
        memset(self.moves, 0, self.width * sizeof(double))
        for q in range(k):
            self.moves[order[q]] = step[q]
        for i in range(self.p):
            d = 0
            for q in range(k):
                d -= self.W[i * self.width + order[q]] * step[q]
            self.moves[self.basic[i]] = d
        for i in range(self.p):
            j = self.basic[i]
            d = self.moves[j]
            gap = self._gap(j, d)
            if fabs(gap) < share * fabs(d) or (gap == 0 and row >= 0 and fabs(d) > fastest):
                if j < self.n or self._row_moves(j - self.n):
                    share, row, first, fastest = gap / d, i, -1, fabs(d)
        for q in range(k):
            d = self.x[order[q]] + share * step[q]
            self._put(order[q], d if q != first else step[q] * INFINITY)
            self.along[q] *= 1 - share
        for i in range(self.p):
            j = self.basic[i]
            self._put(j, self.x[j] + (share if i != row else INFINITY) * self.moves[j])
        if first >= 0:
            _remove(&self.basis, first)
        elif row >= 0:
            self._exchange(row, self._successor(row))
        return first >= 0 or row >= 0

    cdef bint _row_moves(self, Py_ssize_t i) noexcept nogil:
        """Whether by more than rounding. A row that depends on those at their limits does not."""
        cdef double terms
        _sum(self.C + i * self.n, self.moves, self.n, 0.0, &terms)
        return fabs(self.moves[self.n + i]) > STILL * terms

    cdef Py_ssize_t _successor(self, Py_ssize_t i) noexcept nogil:
        """The free unknown with the largest pivot. Of equal ones, the farthest from its bounds."""
        cdef Py_ssize_t j, q, best = -1
        cdef double pivot, room, largest = 0, widest = -1
        for q in range(self.basis.k):
            j = self.basis.order[q]
            pivot = fabs(self.W[i * self.width + j])
            room = min(self._gap(j, 1), -self._gap(j, -1))
            if best < 0 or pivot > largest or (pivot == largest and room > widest):
                best, largest, widest = j, pivot, room
        return best

    cdef Py_ssize_t _keenest(self, double height) noexcept nogil:
        """The unknown that is pulled hardest, beside the terms of its reduced column, or -1."""
        cdef Py_ssize_t i, j, best = -1
        cdef double* slope = self.slope
        cdef double* row
        cdef double d, pull = self.square * height
        dots(dgemv, slope, self.columns, self.r, self.n, self.m)
        for j in range(self.n):
            self.sizes[j] = 1
        for j in range(self.n, self.width):
            slope[j] = self.sizes[j] = 0
        for i in range(self.p):
            if self.basic[i] < self.n:
                row, d = self.W + i * self.width, slope[self.basic[i]]
                for j in range(self.width):
                    slope[j] -= d * row[j]
                    self.sizes[j] += fabs(row[j])
        for i in range(self.basis.k):
            slope[self.basis.order[i]] = 0.0
        for j in range(self.width):
            if fabs(slope[j]) > pull * self.sizes[j] and self._gap(j, slope[j]) != 0:
                pull, best = fabs(slope[j]) / self.sizes[j], j
        return best

    cdef Py_ssize_t _long_lever(self, Py_ssize_t j) noexcept nogil:
        """The row in which j had better be basic, or -1. The value of a row always had."""
        cdef Py_ssize_t i, row = -1
        cdef double lever, longest = LEVER * (j < self.n)
        for i in range(self.p):
            if self.basic[i] < self.n and (lever := fabs(self.W[i * self.width + j])) > longest:
                if self._is_inside(self.basic[i]):
                    row, longest = i, lever
        return row

    cdef bint _shortens_a_lever(self) noexcept nogil:
        """A long one would magnify rounding, in the reduced columns and in the multipliers."""
        cdef Py_ssize_t q, row
        for q in range(self.basis.k if self.p else 0):
            if (row := self._long_lever(self.basis.order[q])) >= 0:
                self._release(self.basis.order[q], row)
                return True
        return False

    cdef void _release(self, Py_ssize_t j, Py_ssize_t row) noexcept nogil:
        """Free j, or make it basic in this row and free the unknown that was."""
        cdef Py_ssize_t i
        if row >= 0:
            i = self.basic[row]
            self._exchange(row, j)
            j = i
        self._free(j, 0.0)

    cdef void _free(self, Py_ssize_t j, double least) noexcept nogil:
        cdef Py_ssize_t i, m = self.m
        memset(self.step, 0, m * sizeof(double))
        if j < self.n:
            memcpy(self.step, self.columns + j * m, m * sizeof(double))
        for i in range(self.p):
            if self.basic[i] < self.n:
                add(self.step, -self.W[i * self.width + j], self.columns + self.basic[i] * m, m)
        _append(&self.basis, self.step, j, least)

    cdef void _exchange(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """Make j the basic unknown of row i. The free columns that this changes are made anew."""
        cdef Py_ssize_t q, c, count = 0
        cdef double* row = self.W + i * self.width
        cdef double* other
        cdef double left, factor = row[j]
        for q in range(self.basis.k - 1, -1, -1):
            if row[self.basis.order[q]] != 0:
                self.changed[count], count = self.basis.order[q], count + 1
                _remove(&self.basis, q)
        for c in range(self.width):
            row[c] /= factor
        for q in range(self.p):
            other = self.W + q * self.width
            factor = other[j]
            for c in range(self.width if q != i and factor != 0 else 0):
                left = other[c] - factor * row[c]
                other[c] = left if fabs(left) > CANCELLED * fabs(other[c]) else 0.0
        self.basic[i] = j
        for q in range(count - 1, -1, -1):
            if self.changed[q] != j:
                self._free(self.changed[q], 0.0)

    cdef void _place_basics(self) noexcept nogil:
        """Compute them from the others, and refine them against C itself. Zeros stay exact."""
        cdef Py_ssize_t i, j, n = self.n, p = self.p
        cdef double* x = self.x
        cdef double value
        for i in range(p):
            x[self.basic[i]] = 0
            x[self.basic[i]] = -_sum(self.W + i * self.width, x, self.width, 0.0, &value)
        for _ in range(2):
            for i in range(p):
                self.moves[i] = _sum(self.C + i * n, x, n, -x[n + i], self.terms + i)
            for i in range(p):
                j = self.basic[i]
                x[j] = _sum(self.W + i * self.width + n, self.moves, p, x[j], &value)
        for i in range(p):
            self._put(self.basic[i], x[self.basic[i]])


cdef double _sum(
    const double* u, const double* v, Py_ssize_t n, double start, double* terms
) noexcept nogil:
    """start + uᵀv, or zero if that is within the rounding of its terms."""
    cdef Py_ssize_t i
    cdef double size = fabs(start)
    for i in range(n):
        start += u[i] * v[i]
        size += fabs(u[i] * v[i])
    terms[0] = size
    return 0.0 if fabs(start) <= DBL_EPSILON * size else start


cdef double _orthogonalize(Basis* basis, Py_ssize_t row) noexcept nogil:
    """Move the parts of this row of Q along the first k rows into T. Returns the length left."""
    cdef Py_ssize_t m = basis.m, k = basis.k
    cdef double* v = basis.Q + row * m
    cdef double* parts = basis.T + m * m
    cdef double left = 0
    for _ in range(3):
        dots(dgemv, parts, basis.Q, v, k, m)
        combine(dgemv, v, -1.0, basis.Q, parts, k, m)
        add(basis.T + row * m, 1.0, parts, k)
        left = dot(ddot, v, v, m)
        if dot(ddot, parts, parts, k) <= 3 * left:
            break
    return sqrt(left)


cdef void _append(Basis* basis, const double* column, Py_ssize_t j, double least) noexcept nogil:
    """Add column j, if it is further than `least` from the span of the others."""
    cdef Py_ssize_t i, m = basis.m, k = basis.k
    if k == m:
        return
    for i in range(m):
        basis.Q[k * m + i], basis.T[k * m + i] = column[i], 0.0
    cdef double length = _orthogonalize(basis, k), inverse = 1 / length
    if length > least:
        for i in range(m):
            basis.Q[k * m + i] *= inverse
        basis.T[k * m + k], basis.T[(m + 1) * m + k] = length, 0.0
        basis.order[k], basis.k = j, k + 1


cdef void _remove(Basis* basis, Py_ssize_t position) noexcept nogil:
    """Remove the column at this position."""
    cdef Py_ssize_t i, p, m = basis.m, k = basis.k
    cdef double* Q = basis.Q
    cdef double* T = basis.T
    cdef double* v
    cdef double length, cos, sin
    for p in range(position, k - 1):
        v = T + (p + 1) * m + p
        length = sqrt(v[0] * v[0] + v[1] * v[1])
        cos, sin = v[0] / length, v[1] / length
        for i in range(p + 1, k + 1):
            v = T + (i if i < k else m + 1) * m + p
            v[0], v[1] = cos * v[0] + sin * v[1], cos * v[1] - sin * v[0]
        v = Q + p * m
        for i in range(m):
            v[i], v[m + i] = cos * v[i] + sin * v[m + i], cos * v[m + i] - sin * v[i]
        memcpy(T + p * m, T + (p + 1) * m, (p + 1) * sizeof(double))
        basis.order[p] = basis.order[p + 1]
    add(Q + (m + 1) * m, T[(m + 1) * m + k - 1], Q + (k - 1) * m, m)
    basis.k = k - 1
