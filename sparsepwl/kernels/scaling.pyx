"""The passes over C by which `core/units.py` equilibrates it."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log

from .checks cimport require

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
