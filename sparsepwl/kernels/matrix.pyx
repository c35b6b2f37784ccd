"""Checks, products and assembly of matrices in CSR form, given as (starts, columns, values)."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from .checks cimport require

cdef object empty = np.empty, zeros = np.zeros, int32 = np.int32

ctypedef fused Index:
    int32_t
    int64_t


def inspect(const Index[::1] starts, const Index[::1] columns, Py_ssize_t width):
    """Whether every index is in range, and whether those of each row also rise strictly.

    This is the only loop that takes indices which have not been checked.
    """
    cdef Py_ssize_t i, k, rows = starts.shape[0] - 1
    cdef bint valid = rows >= 0 and starts[0] == 0
    cdef Index falls = 0, outside = 0, last = width - 1
    with nogil:
        for i in range(rows if valid else 0):
            if not starts[i] <= starts[i + 1] <= columns.shape[0]:
                valid = False
                break
            if 0 < (k := starts[i]) < starts[i + 1]:  # the first index of a row may fall
                falls -= columns[k - 1] >= columns[k]
        for k in range(starts[rows] if valid else 0):
            outside |= (columns[k] < 0) | (columns[k] > last)
        for k in range(1, starts[rows] if valid else 0):
            falls += columns[k - 1] >= columns[k]
    return valid and not outside, falls == 0


def all_finite(const double[::1] values):
    cdef Py_ssize_t k, lane, n = values.shape[0]
    cdef double[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]  # zero times anything else is NaN
    with nogil:
        for k in range(n // 8):
            for lane in range(8):
                sums[lane] += 0 * values[8 * k + lane]
        for k in range(n - n % 8, n):
            sums[0] += 0 * values[k]
        for lane in range(1, 8):
            sums[0] += sums[lane]
    return sums[0] == 0


def same(first, second):
    """Whether two vectors of floats, or two masks, are equal. None equals only itself."""
    cdef const double[:] u, v
    cdef Py_ssize_t i
    if first is None or second is None or first is second:
        return first is second
    if first.shape != second.shape or first.dtype == bool:
        return first.shape == second.shape and first.tobytes() == second.tobytes()
    u, v = first, second
    for i in range(u.shape[0]):
        if u[i] != v[i]:
            return False
    return True


cdef inline Py_ssize_t _rows(
    const Index[::1] starts, const Index[::1] columns, const double[::1] values
) except -1:
    cdef Py_ssize_t rows = starts.shape[0] - 1
    require(rows >= 0 and starts[rows] <= columns.shape[0] and starts[rows] <= values.shape[0])
    return rows


def product(
    const Index[::1] starts,
    const Index[::1] columns,
    const double[::1] values,
    Py_ssize_t width,
    const double[::1] x,
    bint transpose,
    bint absolute,
):
    """A x or Aᵀx, with |A| in the place of A if `absolute`."""
    cdef Py_ssize_t i, k, rows = _rows(starts, columns, values)
    cdef double total
    require(x.shape[0] == (rows if transpose else width))
    cdef double[::1] out = (result := zeros(width) if transpose else empty(rows))
    with nogil:
        for i in range(rows):
            if transpose:
                total = x[i]
                for k in range(starts[i], starts[i + 1]):
                    out[columns[k]] += (fabs(values[k]) if absolute else values[k]) * total
            else:
                total = 0
                for k in range(starts[i], starts[i + 1]):
                    total += (fabs(values[k]) if absolute else values[k]) * x[columns[k]]
                out[i] = total
    return result


def gradient(
    const Index[::1] starts,
    const Index[::1] columns,
    const double[::1] values,
    const double[::1] x,
    const double[::1] q,
):
    """A x + q and |A||x| + |q| for a square A, in one pass over it."""
    cdef Py_ssize_t i, k, n = _rows(starts, columns, values)
    cdef double total, size, term
    require(x.shape[0] == q.shape[0] == n)
    cdef double[::1] sums = (first := empty(n)), sizes = (second := empty(n))
    with nogil:
        for i in range(n):
            total = size = 0
            for k in range(starts[i], starts[i + 1]):
                term = values[k] * x[columns[k]]
                total, size = total + term, size + fabs(term)
            sums[i], sizes[i] = total + q[i], size + fabs(q[i])
    return first, second


def row_sums(
    Py_ssize_t start,
    Py_ssize_t stop,
    const Index[::1] starts,
    const Index[::1] columns,
    const double[::1] values,
    const double[::1] x,
    const double[::1] q,
    double[::1] sums,
    double[::1] sizes,
):
    """Some rows of `gradient`. Without q, and then without one output, it gives A x or |A| x."""
    cdef Py_ssize_t i, k, n = _rows(starts, columns, values)
    cdef double total, size, term
    cdef bint both = q is not None, signed = sums is not None
    require(0 <= start <= stop <= n == x.shape[0] == (sums if signed else sizes).shape[0])
    require(not both or (signed and sizes is not None and q.shape[0] == sizes.shape[0] == n))
    with nogil:
        for i in range(start, stop):
            total = size = 0
            if both:
                for k in range(starts[i], starts[i + 1]):
                    term = values[k] * x[columns[k]]
                    total, size = total + term, size + fabs(term)
                sums[i], sizes[i] = total + q[i], size + fabs(q[i])
            elif signed:
                for k in range(starts[i], starts[i + 1]):
                    total += values[k] * x[columns[k]]
                sums[i] = total
            else:
                for k in range(starts[i], starts[i + 1]):
                    size += fabs(values[k]) * x[columns[k]]
                sizes[i] = size


def permuted(
    const Index[::1] starts,
    const Index[::1] columns,
    const double[::1] values,
    const Index[::1] order,
    const Index[::1] places,
):
    """The parts of A[order][:, order], with sorted rows. `places` is the inverse of the order."""
    cdef Py_ssize_t i, j, k, count = 0, n = _rows(starts, columns, values)
    cdef Index column
    cdef double value
    require(order.shape[0] == places.shape[0] == n)
    for i in range(n):
        require(0 <= order[i] < n and places[order[i]] == i)
    kind = np.asarray(columns).dtype
    result = zeros(n + 1, kind), empty(starts[n], kind), empty(starts[n])
    cdef Index[::1] new_starts = result[0], new_columns = result[1]
    cdef double[::1] new_values = result[2]
    with nogil:
        for i in range(n):  # reading comes first, so that its waits for memory overlap
            for k in range(starts[order[i]], starts[order[i] + 1]):
                new_columns[count], new_values[count] = columns[k], values[k]
                count += 1
            new_starts[i + 1] = count
        for k in range(count):
            new_columns[k] = places[new_columns[k]]
        for i in range(n):
            for k in range(new_starts[i] + 1, new_starts[i + 1]):
                j, column, value = k, new_columns[k], new_values[k]
                while j > new_starts[i] and new_columns[j - 1] > column:
                    new_columns[j], new_values[j] = new_columns[j - 1], new_values[j - 1]
                    j -= 1
                new_columns[j], new_values[j] = column, value
    return result


def dense_absolute_product(const double[:, ::1] A, const double[::1] x, bint transpose):
    """|A| x or |A|ᵀx. The second reads no row whose x is zero."""
    cdef Py_ssize_t i, j, lane, rows = A.shape[0], width = A.shape[1]
    cdef double sums[4]
    require(x.shape[0] == (rows if transpose else width))
    cdef double[::1] out = (result := zeros(width if transpose else rows))
    with nogil:
        for i in range(rows):
            if not transpose:
                sums = [0, 0, 0, 0]
                for j in range(0, width - 3, 4):
                    for lane in range(4):
                        sums[lane] += fabs(A[i, j + lane]) * x[j + lane]
                for j in range(width - width % 4, width):
                    sums[0] += fabs(A[i, j]) * x[j]
                out[i] = (sums[0] + sums[1]) + (sums[2] + sums[3])
            elif x[i] != 0:
                sums[0] = x[i]
                for j in range(width):
                    out[j] += fabs(A[i, j]) * sums[0]
    return result


def diagonal(const Index[::1] starts, const Index[::1] columns, const double[::1] values):
    """The diagonal, and whether all of it is stored."""
    cdef Py_ssize_t i, k, found = 0, n = _rows(starts, columns, values)
    cdef double[::1] out = (result := zeros(n))
    with nogil:
        for i in range(n):
            for k in range(starts[i], starts[i + 1]):
                if columns[k] >= i:
                    if columns[k] == i:
                        out[i], found = values[k], found + 1
                    break
    return result, found == n


def mirrors_itself(const Index[::1] starts, const Index[::1] columns, const double[::1] values):
    """Whether a square matrix with rising indices stores exactly the entries of its transpose."""
    cdef Py_ssize_t i, k, j, n = _rows(starts, columns, values)
    cdef Index[::1] following = np.array(starts)
    cdef bint same = True
    with nogil:
        for i in range(n):
            for k in range(following[i], starts[i + 1]):
                j = columns[k]
                if j != i:
                    same = j > i and following[j] < starts[j + 1]
                    same = same and columns[following[j]] == i and values[following[j]] == values[k]
                    if not same:
                        break
                    following[j] += 1
            if not same:
                break
    return same


def single_rows(const Index[::1] starts, const Index[::1] columns, const double[::1] values):
    """The rows with one nonzero entry, and that entry's column and value."""
    cdef Py_ssize_t i, k, count, found = 0, rows = _rows(starts, columns, values)
    cdef Py_ssize_t[:, ::1] places = (first := empty((2, rows), np.intp))
    cdef double[::1] entries = (second := empty(rows))
    with nogil:
        for i in range(rows):
            count = 0
            for k in range(starts[i], starts[i + 1]):
                if values[k] != 0:
                    places[0, found], places[1, found], entries[found] = i, columns[k], values[k]
                    count += 1
                    if count > 1:
                        break
            found += count == 1
    return first[0, :found], first[1, :found], second[:found]


def compress(const double[:, ::1] A):
    """The nonzero entries of a dense matrix."""
    cdef Py_ssize_t i, j, count = np.count_nonzero(A)
    require(count < 2**31)
    arrays = zeros(A.shape[0] + 1, int32), empty(count, int32), empty(count)
    cdef int32_t[::1] starts = arrays[0], columns = arrays[1]
    cdef double[::1] values = arrays[2]
    cdef int32_t end = 0
    with nogil:
        for i in range(A.shape[0]):
            for j in range(A.shape[1]):
                if A[i, j] != 0 and end < count:
                    columns[end], values[end], end = j, A[i, j], end + 1
            starts[i + 1] = end
    return arrays


def saddle(
    const Index[::1] q_starts,
    const Index[::1] q_columns,
    const double[::1] q_values,
    const Index[::1] c_starts,
    const Index[::1] c_columns,
    const double[::1] c_values,
    Py_ssize_t width,
):
    """[[Q, Cᵀ], [-C, 0]] with its whole diagonal stored. C has `width` columns and any rows."""
    cdef Py_ssize_t n = _rows(q_starts, q_columns, q_values)
    cdef Py_ssize_t m = _rows(c_starts, c_columns, c_values)
    cdef Py_ssize_t i, k, j, end = 0, room = n + m + q_starts[n] + 2 * <Py_ssize_t>c_starts[m]
    cdef bint stored
    require(width == n and (sizeof(Index) == 8 or room < 2**31))
    kind = int32 if sizeof(Index) == 4 else np.int64
    arrays = zeros(n + m + 1, kind), empty(room, kind), empty(room)
    cdef Index[::1] starts = arrays[0], columns = arrays[1], slots = zeros(n, kind)
    cdef double[::1] values = arrays[2]
    with nogil:
        for k in range(c_starts[m]):
            slots[c_columns[k]] += 1
        for i in range(n):
            stored = False
            for k in range(q_starts[i], q_starts[i + 1]):
                if q_columns[k] > i and not stored:
                    columns[end], values[end], end = i, 0, end + 1
                stored |= q_columns[k] >= i
                columns[end], values[end], end = q_columns[k], q_values[k], end + 1
            if not stored:
                columns[end], values[end], end = i, 0, end + 1
            slots[i], end = end, end + slots[i]
            starts[i + 1] = end
        for i in range(m):
            for k in range(c_starts[i], c_starts[i + 1]):
                j = c_columns[k]
                columns[slots[j]], values[slots[j]] = n + i, c_values[k]
                columns[end], values[end], end = j, -c_values[k], end + 1
                slots[j] += 1
            columns[end], values[end], end = n + i, 0, end + 1
            starts[n + i + 1] = end
    return arrays[0], arrays[1][:end], arrays[2][:end]
