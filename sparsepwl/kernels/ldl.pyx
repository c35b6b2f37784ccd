"""Sparse LDLᵀ without pivoting, row by row as in Davis's LDL (ACM Trans. Math. Softw. 31, 2005).

It can work in double-double arithmetic (Dekker, Numer. Math. 18, 1971), in which a number is the
sum of two floats and holds 32 digits.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .checks cimport require

cdef object empty = np.empty, zeros = np.zeros, int32 = np.int32, int64 = np.int64

cdef struct Pair:
    double high, low


cdef inline Pair _times(Pair a, Pair b) noexcept nogil:
    cdef double s = 134217729.0 * a.high, t = 134217729.0 * b.high, p = a.high * b.high
    cdef double a1 = s - (s - a.high), b1 = t - (t - b.high), a2 = a.high - a1, b2 = b.high - b1
    s = ((a1 * b1 - p) + a1 * b2 + a2 * b1) + a2 * b2
    return Pair(p, s + (a.high * b.low + a.low * b.high))


cdef inline Pair _minus(Pair a, Pair b) noexcept nogil:
    cdef double s = a.high - b.high, v = s - a.high
    cdef double e = ((a.high - (s - v)) - (b.high + v)) + (a.low - b.low)
    return Pair(s + e, e - ((s + e) - s))


cdef inline Pair _over(Pair a, Pair b) noexcept nogil:
    cdef double q = a.high / b.high
    return Pair(q, _minus(a, _times(Pair(q, 0), b)).high / b.high)


def identity_triangle(const int[::1] starts, const int[::1] columns):
    """The identity on the lower triangle of a CSR pattern with rising indices and a diagonal."""
    cdef Py_ssize_t i, k, end = 0, n = starts.shape[0] - 1
    require(n >= 0 and starts[n] <= columns.shape[0])
    arrays = zeros(n + 1, int32), empty(starts[n], int32), empty(starts[n])
    cdef int[::1] new_starts = arrays[0], new_columns = arrays[1]
    cdef double[::1] values = arrays[2]
    with nogil:
        for i in range(n):
            for k in range(starts[i], starts[i + 1]):
                if columns[k] <= i:
                    new_columns[end], values[end], end = columns[k], columns[k] == i, end + 1
            new_starts[i + 1] = end
    return arrays[0], arrays[1][:end], arrays[2][:end]


cdef class Analysis:
    """The pattern of the factor of a CSR matrix, whose pattern is symmetric, in a given order.

    The unknowns that the order leaves out are fixed. Their position is n. It gives up once the
    factor takes more than `most` multiplications, and `flops` is then infinite.
    """

    #: The rows of the factor, and those of the matrix.
    cdef readonly Py_ssize_t n, size
    #: The entries below the diagonal of L, and the multiplications that compute them.
    cdef readonly double entries, flops
    cdef const int[::1] starts, columns, order
    cdef int[::1] position, parent
    #: The entries of L by columns and by rows. They are listed when the first factor is made.
    cdef int64_t[::1] column_starts, row_starts
    cdef int[::1] rows, row_columns
    cdef bint listed

    def __cinit__(
        self,
        const int[::1] starts,
        const int[::1] columns,
        const int[::1] order,
        double most=INFINITY,
    ):
        cdef Py_ssize_t i, k, e, n = order.shape[0], size = starts.shape[0] - 1
        require(n <= size and starts[size] <= columns.shape[0])
        self.n, self.size, self.starts, self.columns, self.order = n, size, starts, columns, order
        self.position, self.parent = np.full(size, n, int32), np.full(n, -1, int32)
        self.column_starts, self.row_starts = zeros((2, n + 1), int64)
        for k in range(n):
            require(0 <= order[k] < size and self.position[order[k]] == n)
            self.position[order[k]] = k
        cdef int[::1] mark = empty(n, int32), position = self.position, parent = self.parent
        cdef int64_t[::1] counts = self.column_starts[1:]
        cdef int64_t entries = 0, flops = 0
        with nogil:
            for k in range(n):
                mark[k] = k
                for e in range(starts[order[k]], starts[order[k] + 1]):
                    i = position[columns[e]]
                    while i < k and mark[i] != k:
                        if parent[i] < 0:
                            parent[i] = k
                        flops += 2 * counts[i] + 1  # the squares of the counts add up to it
                        counts[i], entries = counts[i] + 1, entries + 1
                        mark[i], i = k, parent[i]
                self.row_starts[k + 1] = entries
                if flops > most:
                    break
            for k in range(1, n):
                counts[k] += counts[k - 1]
        self.entries, self.flops = entries, INFINITY if flops > most else flops

    cdef int list_entries(self) except -1:
        cdef Py_ssize_t i, k, e, n = self.n
        self.rows, self.row_columns = empty((2, self.column_starts[n]), int32)
        cdef int64_t[::1] ends = np.array(self.column_starts), row_ends = np.array(self.row_starts)
        cdef int[::1] mark = empty(n, int32)
        with nogil:
            for k in range(n):
                mark[k] = k
                for e in range(self.starts[self.order[k]], self.starts[self.order[k] + 1]):
                    i = self.position[self.columns[e]]
                    while i < k and mark[i] != k:
                        self.rows[ends[i]], ends[i] = k, ends[i] + 1
                        mark[i], i = k, self.parent[i]
            for i in range(n):
                for e in range(self.column_starts[i], self.column_starts[i + 1]):
                    k = self.rows[e]
                    self.row_columns[row_ends[k]], row_ends[k] = i, row_ends[k] + 1
        self.listed = True
        return 0


cdef class Factor:
    """L D Lᵀ = diag(signs) (A + diag(shift)) on the free unknowns. That has to be symmetric."""

    cdef Analysis a
    cdef bint doubled
    #: With `doubled`, the arrays of floats hold pairs.
    cdef double[::1] L, inverses, work
    #: For each pivot, its row's sign, or 0 if it is fixed.
    cdef double[::1] weights
    cdef int64_t[::1] ends

    def __cinit__(self, Analysis analysis not None, bint doubled):
        require(analysis.flops < INFINITY)
        if not analysis.listed:
            analysis.list_entries()
        self.a, self.doubled = analysis, doubled
        self.L = zeros((1 + doubled) * analysis.column_starts[analysis.n] + 1)
        self.inverses, self.work = zeros((2, (1 + doubled) * analysis.n + 1))
        self.weights, self.ends = zeros(analysis.n), zeros(analysis.n, int64)

    def compute(
        self,
        const double[::1] values,
        const double[::1] signs,
        const double[::1] shift,
        const unsigned char[::1] free,
    ):
        """Returns the number of pivots that are not positive. `shift` and `free` may be None."""
        cdef Analysis a = self.a
        cdef Py_ssize_t k, e, i, row, n = a.n, others = 0, step = 1 + self.doubled
        cdef bint shifted = shift is not None, fixing = free is not None
        require(values.shape[0] >= a.starts[a.size] and signs.shape[0] == a.size)
        require(not shifted or shift.shape[0] == a.size)
        require(not fixing or free.shape[0] == a.size)
        with nogil:
            for k in range(n):
                row, self.ends[k] = a.order[k], a.column_starts[k]
                self.weights[k] = signs[row] if not fixing or free[row] else 0
                self.work[step * k] = 1
                if self.weights[k]:
                    self.work[step * k] = signs[row] * shift[row] if shifted else 0
                    for e in range(a.starts[row], a.starts[row + 1]):
                        i = a.position[a.columns[e]]
                        if i <= k and self.weights[i]:
                            self.work[step * i] += signs[row] * values[e]
                others += not (self._doubled_row(k) if self.doubled else self._row(k)) > 0
        return others

    cdef inline double _row(self, Py_ssize_t k) noexcept nogil:
        """Turn row k of the matrix, which is in `work`, into that of L. Returns the pivot."""
        cdef double* y = &self.work[0]
        cdef double* L = &self.L[0]
        cdef double value, pivot = y[k]
        cdef Py_ssize_t e, i, p, end
        y[k] = 0
        for e in range(self.a.row_starts[k], self.a.row_starts[k + 1]):
            i = self.a.row_columns[e]
            value, end = y[i], self.ends[i]
            y[i], self.ends[i], L[end] = 0, end + 1, value * self.inverses[i]
            if value != 0:
                pivot -= L[end] * value
                for p in range(self.a.column_starts[i], end):
                    y[self.a.rows[p]] -= L[p] * value
        self.inverses[k] = 1 / pivot
        return pivot

    cdef double _doubled_row(self, Py_ssize_t k) noexcept nogil:
        cdef Pair* y = <Pair*>&self.work[0]
        cdef Pair* L = <Pair*>&self.L[0]
        cdef Pair* inverses = <Pair*>&self.inverses[0]
        cdef Pair value, pivot = y[k]
        cdef Py_ssize_t e, i, p, end
        y[k] = Pair(0, 0)
        for e in range(self.a.row_starts[k], self.a.row_starts[k + 1]):
            i = self.a.row_columns[e]
            value, end = y[i], self.ends[i]
            y[i], self.ends[i], L[end] = Pair(0, 0), end + 1, _times(value, inverses[i])
            if value.high != 0:
                pivot = _minus(pivot, _times(L[end], value))
                for p in range(self.a.column_starts[i], end):
                    y[self.a.rows[p]] = _minus(y[self.a.rows[p]], _times(L[p], value))
        inverses[k] = _over(Pair(1, 0), pivot)
        return pivot.high

    def solve(self, const double[::1] rhs):
        """The solution, which is zero for the fixed unknowns."""
        cdef Py_ssize_t k, n = self.a.n, step = 1 + self.doubled
        cdef double[::1] out = (result := zeros(self.a.size))
        require(rhs.shape[0] == self.a.size)
        with nogil:
            for k in range(n):
                self.work[step * k] = self.weights[k] * rhs[self.a.order[k]]
            if self.doubled:
                self._doubled_solve()
            else:
                self._solve()
            for k in range(n):
                out[self.a.order[k]] = self.work[step * k]
                self.work[step * k] = self.work[step * k + self.doubled] = 0
        return result

    cdef void _solve(self) noexcept nogil:
        cdef double* x = &self.work[0]
        cdef double* L = &self.L[0]
        cdef double value
        cdef Py_ssize_t i, p
        for i in range(self.a.n):
            value = x[i]
            for p in range(self.a.column_starts[i], self.a.column_starts[i + 1]):
                x[self.a.rows[p]] -= L[p] * value
        for i in range(self.a.n - 1, -1, -1):
            value = x[i] * self.inverses[i]
            for p in range(self.a.column_starts[i], self.a.column_starts[i + 1]):
                value -= L[p] * x[self.a.rows[p]]
            x[i] = value

    cdef void _doubled_solve(self) noexcept nogil:
        cdef Pair* x = <Pair*>&self.work[0]
        cdef Pair* L = <Pair*>&self.L[0]
        cdef Py_ssize_t i, p
        for i in range(self.a.n):
            for p in range(self.a.column_starts[i], self.a.column_starts[i + 1]):
                x[self.a.rows[p]] = _minus(x[self.a.rows[p]], _times(L[p], x[i]))
        for i in range(self.a.n - 1, -1, -1):
            x[i] = _minus(_times(x[i], (<Pair*>&self.inverses[0])[i]), Pair(0, 0))
            for p in range(self.a.column_starts[i], self.a.column_starts[i + 1]):
                x[i] = _minus(x[i], _times(L[p], x[self.a.rows[p]]))
