"""A sparse matrix as kernels take it, and the loops of Krylov iterations and around a factor."""

import numpy as np

from libc.math cimport fabs

from .phi cimport larger

cdef object empty = np.empty, int32 = np.int32, float32 = np.float32

# The entries of a matrix that has none.
cdef double no_value = 0
cdef float no_weight = 0


cdef class Compressed:
    """CSR arrays, kept alive. The columns of a row may come in any order."""

    def __cinit__(self, starts, columns, values, Py_ssize_t width):
        cdef const int[::1] ends = starts, indices = columns
        cdef const double[::1] doubles
        cdef const float[::1] singles
        cdef Py_ssize_t n = ends.shape[0] - 1
        require(n >= 0 and ends[0] == 0 and ends[n] <= min(indices.shape[0], len(values)))
        self.starts, self.columns, self.values = starts, columns, values
        self.csr.n, self.csr.width, self.csr.starts = n, width, &ends[0]
        self.csr.columns = &indices[0] if ends[n] else NULL
        if values.dtype == float32:
            singles = values
            self.csr.weights = &singles[0] if ends[n] else &no_weight
        else:
            doubles = values
            self.csr.values = &doubles[0] if ends[n] else &no_value

    @property
    def width(self):
        return self.csr.width


# Symmetric Gauss–Seidel. `linear/iterative/ssor.py` defines L.

def lower_triangle(Compressed matrix, const double[::1] scale):
    """The arrays of L, for the unknowns whose scale is not zero. The rows must be sorted."""
    cdef Csr a = square(matrix, 0, 0)
    cdef Py_ssize_t i, j, k, count = 0, end = 0, room = a.starts[a.n] + 1
    require(scale.shape[0] == a.n)
    # Only the part that is used takes memory.
    result = empty(a.n + 1, int32), empty(room, int32), empty(room)
    cdef int[::1] starts = result[0], columns = result[1], number = empty(a.n, int32)
    cdef double[::1] values = result[2]
    with nogil:
        starts[0] = 0
        for i in range(a.n):
            number[i] = count
            if scale[i] == 0:
                continue
            for k in range(a.starts[i], a.starts[i + 1]):
                j = a.columns[k]
                if j >= i:
                    break
                columns[end], values[end] = number[j], scale[i] * a.values[k] * scale[j]
                end += scale[j] != 0
            count += 1
            starts[count] = end
    return result[0][: count + 1], result[1][:end], result[2][:end], count


def forward(Compressed lower, double[::1] r, double[::1] weight):
    """Turn r into (I + L)⁻¹ r, and give each entry the weight of the rows that it is part of."""
    cdef Csr a = square(lower, 0, 0)
    cdef Py_ssize_t i, k
    require(r.shape[0] == weight.shape[0] == a.n)
    with nogil:
        for i in range(a.n):
            r[i] -= row_product(&a, i, &r[0])
            for k in range(a.starts[i], a.starts[i + 1]):
                weight[a.columns[k]] += fabs(a.values[k]) * weight[i]


def backward(Compressed lower, double[::1] x):
    """Turn x into (I + Lᵀ)⁻¹ x."""
    cdef Csr a = square(lower, 0, 0)
    require(x.shape[0] == a.n)
    with nogil:
        if a.n:
            _backward(&a, &x[0])


def eisenstat(Compressed lower, const double[::1] p, double[::1] u, double[::1] out):
    """out = t + u, with t = (I + Lᵀ)⁻¹ p and u = (I + L)⁻¹ (p - t)."""
    cdef Csr a = square(lower, 0, 0)
    cdef Py_ssize_t i
    require(p.shape[0] == u.shape[0] == out.shape[0] == a.n)
    with nogil:
        for i in range(a.n):
            out[i] = p[i]
        if a.n:
            _backward(&a, &out[0])
        for i in range(a.n):
            u[i] = p[i] - out[i] - row_product(&a, i, &u[0])
            out[i] += u[i]


cdef inline void _backward(const Csr* a, double* x) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double value
    for i in range(a.n - 1, -1, -1):
        value = x[i]
        for k in range(a.starts[i], a.starts[i + 1]):
            x[a.columns[k]] -= a.values[k] * value


def weighted_maximum(const double[::1] r, const double[::1] weight):
    """The largest |r| times its weight, where NaN counts as infinite."""
    cdef Py_ssize_t i
    cdef double largest = 0
    require(r.shape[0] == weight.shape[0])
    with nogil:
        for i in range(r.shape[0]):
            largest = larger(largest, fabs(r[i] * weight[i]))
    return largest


def descend(
    Py_ssize_t start,
    Py_ssize_t stop,
    double alpha,
    const double[::1] p,
    const double[::1] image,
    const double[::1] weight,
    double[::1] x,
    double[::1] r,
):
    """x += alpha p and r -= alpha image. Returns the `weighted_maximum` of that part of r."""
    cdef Py_ssize_t i, n = x.shape[0]
    cdef double largest = 0, value
    require_span(start, stop, n)
    require(p.shape[0] == image.shape[0] == weight.shape[0] == r.shape[0] == n)
    with nogil:
        for i in range(start, stop):
            x[i] += alpha * p[i]
            r[i] = value = r[i] - alpha * image[i]
            largest = larger(largest, fabs(value * weight[i]))
    return largest


def turn(Py_ssize_t start, Py_ssize_t stop, const double[::1] z, double beta, double[::1] p):
    """p = z + beta p."""
    cdef Py_ssize_t i
    require_span(start, stop, p.shape[0])
    require(z.shape[0] == p.shape[0])
    with nogil:
        for i in range(start, stop):
            p[i] = z[i] + beta * p[i]


ctypedef fused index:
    int
    long long


def envelope_size(const index[::1] starts, const index[::1] columns):
    """The positions between the first entry of each sorted row and the diagonal."""
    cdef Py_ssize_t i, n = starts.shape[0] - 1
    cdef long long total = 0
    require(n >= 0 and starts[n] <= columns.shape[0])
    with nogil:
        for i in range(n):
            if starts[i] < starts[i + 1]:
                total += max(i - columns[starts[i]], 0)
    return total


def pin(
    const index[::1] starts,
    const index[::1] columns,
    const double[::1] values,
    const double[::1] diagonal,
    const unsigned char[::1] free,
    double[::1] out,
):
    """Copy the entries with a new diagonal. Fixed rows and columns become those of the identity."""
    cdef Py_ssize_t i, k, n = diagonal.shape[0]
    require(starts.shape[0] == n + 1 and free.shape[0] == n)
    require(starts[n] <= min(columns.shape[0], values.shape[0], out.shape[0]))
    with nogil:
        for i in range(n):
            for k in range(starts[i], starts[i + 1]):
                out[k] = values[k] * (free[i] & free[columns[k]])
                if columns[k] == i:
                    out[k] = diagonal[i] if free[i] else 1.0


def elimination_tree(const index[::1] starts, const index[::1] rows, const Py_ssize_t[::1] order):
    """`linear/direct/counts.py` describes the method. Node n is a root above every tree."""
    cdef Py_ssize_t k, entry, node, above, row, column, n = order.shape[0]
    cdef Py_ssize_t total = starts.shape[0] - 1
    require(n <= total and starts[total] <= rows.shape[0])
    cdef Py_ssize_t[::1] parent, link, size, end, postorder, previous, group
    parent, link, size, end, postorder, previous, group = np.full((7, n + 1), n, np.intp)
    cdef Py_ssize_t[::1] position = np.full(total, n, np.intp)
    cdef Py_ssize_t[::1] counts = (result := np.zeros(n + 1, np.intp))
    for k in range(n):
        require(0 <= order[k] < total and position[order[k]] == n)
        position[order[k]], size[k], previous[k], group[k] = k, 1, -1, k
    with nogil:
        for k in range(n):
            for entry in range(starts[order[k]], starts[order[k] + 1]):
                node = position[rows[entry]]
                while node < k:
                    above = link[node]
                    link[node] = k
                    if above == n:
                        parent[node] = k
                    node = above

        for k in range(n):
            size[parent[k]] += size[k]
        for k in range(n - 1, -1, -1):  # `end` is where the next child's subtree ends in postorder.
            end[k] = end[parent[k]] - 1
            postorder[end[k]] = k
            end[parent[k]] -= size[k]

        for k in range(n):
            column = postorder[k]
            for entry in range(starts[order[column]], starts[order[column] + 1]):
                row = position[rows[entry]]
                if column <= row < n:
                    counts[column] += 1
                    node = previous[row]
                    if node >= 0:
                        while group[node] != node:
                            group[node] = group[group[node]]
                            node = group[node]
                        counts[node] -= 1
                    previous[row] = column
            counts[parent[column]] -= 1
            group[column] = parent[column]
        for k in range(n):
            counts[parent[k]] += counts[k]
    return np.array(parent[:n]), result[:n]
