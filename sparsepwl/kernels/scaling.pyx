"""The passes over C, and over the data, from which `core/units.py` makes the units."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, sqrt

from .checks cimport require
from .phi cimport BOX, POLYLINE, Curve, Phi, at, distance, project, segment_of

cdef object empty = np.empty, zeros = np.zeros


cdef class Entries:
    """The magnitudes of the entries of a CSR matrix whose indices have been checked."""

    cdef const int[::1] starts, columns
    cdef const double[::1] values
    cdef Py_ssize_t m, n

    def __cinit__(self, const int[::1] starts, const int[::1] columns, values, Py_ssize_t n):
        self.starts, self.columns, self.values = starts, columns, values
        self.m, self.n = starts.shape[0] - 1, n
        require(self.m >= 0 and starts[self.m] <= min(columns.shape[0], self.values.shape[0]))

    def of_rows(self, const double[::1] factors):
        """The largest entry of each row, with the columns multiplied by these factors."""
        cdef Py_ssize_t i, k
        cdef double[::1] out = (result := zeros(self.m))
        require(factors.shape[0] == self.n)
        with nogil:
            for i in range(self.m):
                for k in range(self.starts[i], self.starts[i + 1]):
                    out[i] = max(out[i], fabs(self.values[k]) * factors[self.columns[k]])
        return result

    def of_columns(self, const double[::1] factors):
        cdef Py_ssize_t i, k, j
        cdef double[::1] out = (result := zeros(self.n))
        require(factors.shape[0] == self.m)
        with nogil:
            for i in range(self.m):
                for k in range(self.starts[i], self.starts[i + 1]):
                    j = self.columns[k]
                    out[j] = max(out[j], fabs(self.values[k]) * factors[i])
        return result

    def geometric(self, const double[::1] factors, const double[::1] least, int sweeps):
        """Column factors that bring the logarithms near zero, by alternating least squares.

        An entry counts if, multiplied by its row's factor, it exceeds `least` of its column.
        """
        cdef Py_ssize_t i, k, j, count
        cdef double total
        cdef double[::1] logs = empty(self.starts[self.m]), heights = zeros(self.n)
        cdef double[::1] sums = zeros(self.n), out = (result := zeros(self.n))
        require(factors.shape[0] == self.m and least.shape[0] == self.n)
        with nogil:
            for i in range(self.m):
                for k in range(self.starts[i], self.starts[i + 1]):
                    j, logs[k] = self.columns[k], INFINITY
                    if fabs(self.values[k]) * factors[i] > least[j]:
                        logs[k], heights[j] = log(fabs(self.values[k])), heights[j] + 1
            for _ in range(sweeps):
                for i in range(self.m):
                    total = count = 0
                    for k in range(self.starts[i], self.starts[i + 1]):
                        if logs[k] < INFINITY:
                            total, count = total + logs[k] + out[self.columns[k]], count + 1
                    total /= max(count, 1)
                    for k in range(self.starts[i], self.starts[i + 1]):
                        if logs[k] < INFINITY:
                            sums[self.columns[k]] += total - logs[k]
                for j in range(self.n):
                    out[j], sums[j] = sums[j] / max(heights[j], 1), 0
            for j in range(self.n):
                out[j] = exp(out[j])
        return result


def inverse(const double[::1] values):
    """1 / values, and 1 where they are not positive."""
    cdef Py_ssize_t i
    cdef double[::1] out = (result := empty(values.shape[0]))
    with nogil:
        for i in range(values.shape[0]):
            out[i] = 1 / values[i] if values[i] > 0 else 1
    return result


def at_origin(Curve curve not None, const double[::1] g):
    """Five rows that describe the origin, whose gradient is g. φ must have a vertical segment.

    They hold the error of each equation; how far a satisfied one is from having an error, on either
    side; and the distance from each unknown to its two bounds.
    """
    cdef Py_ssize_t i, e, n = curve.n
    cdef const Phi* p = &curve.phi
    cdef double[:, ::1] out = (result := zeros((5, n)))
    cdef double x, below, above
    cdef bint unheld
    require(g.shape[0] == n and p.kind in (BOX, POLYLINE))
    with nogil:
        for i in range(n):
            x = project(p, i, 0.0)
            out[0, i] = distance(p, i, x, g[i], &unheld)
            out[3, i], out[4, i] = x - project(p, i, -INFINITY), project(p, i, INFINITY) - x
            if out[0, i] == 0 and out[3, i] + out[4, i] > 0:
                below = above = 0
                if p.kind == POLYLINE:
                    e = (segment_of(p, i, x) - p.first) * p.width + p.curve[i * p.curve_step]
                    below, above = at(p.weights, i) * p.ys[e], at(p.weights, i) * p.ys[e + p.width]
                out[1, i], out[2, i] = fabs(below + g[i]), fabs(above + g[i])
    return result


def typical(const double[::1] values):
    """The lower median of the positive finite values, or 0 if there is none."""
    cdef Py_ssize_t i, j, low = 0, high = -1, middle
    cdef double[::1] kept = empty(values.shape[0])
    cdef double pivot
    cdef unsigned long long seed = 1
    with nogil:
        for i in range(values.shape[0]):
            if 0 < values[i] < INFINITY:
                high += 1
                kept[high] = values[i]
        middle = high // 2 if high >= 0 else -1
        while low < high:  # Hoare's selection
            seed = seed * 6364136223846793005ULL + 1
            pivot, i, j = kept[low + <Py_ssize_t>(seed >> 33) % (high - low + 1)], low, high
            while i <= j:
                while kept[i] < pivot:
                    i += 1
                while kept[j] > pivot:
                    j -= 1
                if i <= j:
                    kept[i], kept[j] = kept[j], kept[i]
                    i, j = i + 1, j - 1
            low, high = i if j < middle else low, j if middle < i else high
    return kept[middle] if middle >= 0 else 0.0


def spread(const double[::1] values):
    """The largest of these nonnegative values, and the root mean square of the positive ones."""
    cdef Py_ssize_t i, count = 0
    cdef double largest = 0, total = 0
    with nogil:
        for i in range(values.shape[0]):
            largest = max(largest, values[i])
        for i in range(values.shape[0]):
            if values[i] > 0:
                total, count = total + (values[i] / largest) * (values[i] / largest), count + 1
    return largest, largest * sqrt(total / max(count, 1))
