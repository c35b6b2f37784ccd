"""Sparse LDLᵀ without pivoting, row by row as in Davis's LDL (ACM Trans. Math. Softw. 31, 2005)
or by supernodes.

Row by row it can work in double-double arithmetic (Dekker, Numer. Math. 18, 1971), in which a
number is the sum of two floats and holds 32 digits.
"""

import numpy as np
from scipy.linalg import cython_blas

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memset

from .blas cimport Product, routine
from .checks cimport require

cdef object empty = np.empty, zeros = np.zeros, int32 = np.int32, int64 = np.int64

ctypedef void (*Blocks)(
    char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*
) noexcept nogil
ctypedef void (*Triangle)(char*, char*, char*, int*, double*, int*, double*, int*) noexcept nogil

cdef Blocks dgemm = <Blocks>routine(cython_blas, "dgemm")
cdef Product dgemv = <Product>routine(cython_blas, "dgemv")
cdef Triangle dtrsv = <Triangle>routine(cython_blas, "dtrsv")

cdef enum:
    #: The most columns that one product of blocks updates.
    BLOCK = 128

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


cdef class Supernodal:
    """The same factor by supernodes, left-looking (Ng and Peyton, SIAM J. Sci. Comput. 14, 1993).

    A supernode is a run of columns that share their rows. It is stored as a dense block by columns,
    so that the BLAS does most of the work.
    """

    cdef Analysis a
    cdef Py_ssize_t count
    #: The order and its inverse, in which the elimination tree is postordered.
    cdef int[::1] order, position
    #: Each column's supernode; and each supernode's first column, first row and first entry.
    cdef int[::1] owner, first, rows
    cdef int64_t[::1] row_starts, starts
    #: Where each column's entries of the matrix begin, which they are, and their rows in the block.
    cdef int[::1] begins, sources, targets
    cdef double[::1] L, D, weights, x, gathered, scaled, update
    #: For each supernode, a list of those that update it next, and how far each of those has got.
    cdef int[::1] heads, following, reached, places

    def __cinit__(self, Analysis analysis not None):
        cdef Py_ssize_t n = analysis.n
        require(analysis.flops < INFINITY)
        self.a = analysis
        self.order, self.owner = empty((2, n), int32)
        self.position = np.array(analysis.position)
        self.first, self.heads, self.following, self.reached, self.places = zeros((5, n + 1), int32)
        self.D, self.weights, self.x, self.gathered = zeros((4, n + 1))
        cdef int[::1] parent = empty(n, int32), below = empty(n, int32)
        self._postorder(parent, below)
        self._amalgamate(parent, below)
        self._list_rows(parent, below)
        self._list_entries()

    cdef int _postorder(self, int[::1] parent, int[::1] below) except -1:
        """Number each subtree in one run. The order among siblings stays."""
        cdef Analysis a = self.a
        cdef Py_ssize_t k, up, n = a.n
        cdef int[::1] size = np.ones(n + 1, int32), new, ends
        new, ends = empty((2, n + 1), int32)
        for k in range(n):
            size[n if a.parent[k] < 0 else a.parent[k]] += size[k]
        ends[n] = n
        for k in range(n - 1, -1, -1):
            up = n if a.parent[k] < 0 else a.parent[k]
            new[k] = ends[k] = ends[up] - 1
            ends[up] -= size[k]
            parent[new[k]] = n if up == n else new[up]
            below[new[k]] = a.column_starts[k + 1] - a.column_starts[k]
            self.order[new[k]], self.position[a.order[k]] = a.order[k], new[k]
        return 0

    cdef int _amalgamate(self, int[::1] parent, int[::1] below) except -1:
        """Join a supernode to its parent while that stores few zeros."""
        cdef Py_ssize_t j, s = 0
        cdef double width, stored, wasted
        cdef double[::1] entries = empty(self.a.n), padding = empty(self.a.n)
        for j in range(self.a.n):
            self.first[s], entries[s], padding[s] = j, below[j] + 1, 0
            while s and parent[self.first[s] - 1] <= j:
                width = j + 1 - self.first[s - 1]
                stored = width * (width + 1) / 2 + width * below[j]
                wasted = stored - entries[s] - entries[s - 1]
                if wasted > max(padding[s] + padding[s - 1], stored * min(0.03 + 1.5 / width, 0.2)):
                    break
                entries[s - 1] += entries[s]
                padding[s - 1], s = wasted, s - 1
            s += 1
        self.count, self.first[s] = s, self.a.n
        return 0

    cdef int _list_rows(self, int[::1] parent, int[::1] below) except -1:
        cdef Analysis a = self.a
        cdef Py_ssize_t s, k, e, width, height, tallest = 1
        self.row_starts, self.starts = zeros((2, self.count + 1), int64)
        for s in range(self.count):
            width = self.first[s + 1] - self.first[s]
            height = width + below[self.first[s + 1] - 1]
            self.row_starts[s + 1], tallest = self.row_starts[s] + height, max(tallest, height)
            self.starts[s + 1] = self.starts[s] + height * width
            for k in range(self.first[s], self.first[s + 1]):
                self.owner[k] = s
        self.rows = empty(self.row_starts[self.count], int32)
        self.L = empty(self.starts[self.count])
        self.scaled, self.update = empty((2, tallest * BLOCK))
        cdef int64_t[::1] ends = np.array(self.row_starts)
        cdef int[::1] mark = np.full(self.count, -1, int32)
        for k in range(a.n):
            s = self.owner[k]
            self.rows[ends[s]], ends[s], mark[s] = k, ends[s] + 1, k
            for e in range(a.starts[self.order[k]], a.starts[self.order[k] + 1]):
                s = self.owner[min(self.position[a.columns[e]], k)]
                while mark[s] != k:
                    self.rows[ends[s]], ends[s], mark[s] = k, ends[s] + 1, k
                    s = self.owner[parent[self.first[s + 1] - 1]]
        return 0

    cdef int _list_entries(self) except -1:
        cdef Analysis a = self.a
        cdef Py_ssize_t s, k, e, end = 0
        self.begins = zeros(a.n + 1, int32)
        self.sources, self.targets = empty((2, a.starts[a.size] + 1), int32)
        for s in range(self.count):
            self._find_places(s)
            for k in range(self.first[s], self.first[s + 1]):
                for e in range(a.starts[self.order[k]], a.starts[self.order[k] + 1]):
                    self.sources[end] = e
                    self.targets[end] = self.places[self.position[a.columns[e]]]
                    end += (self.position[a.columns[e]] >= k) & (self.position[a.columns[e]] < a.n)
                self.begins[k + 1] = end
        return 0

    cdef inline void _find_places(self, Py_ssize_t s) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.row_starts[s + 1] - self.row_starts[s]):
            self.places[self.rows[self.row_starts[s] + i]] = i

    def compute(
        self,
        const double[::1] values,
        const double[::1] signs,
        const double[::1] shift,
        const unsigned char[::1] free,
    ):
        """Returns the number of pivots that are not positive. `shift` and `free` may be None."""
        cdef Analysis a = self.a
        cdef Py_ssize_t s, d, after, k, row, height, n = a.n, others = 0
        cdef bint shifted = shift is not None, fixing = free is not None
        cdef double* column
        require(values.shape[0] >= a.starts[a.size] and signs.shape[0] == a.size)
        require(not shifted or shift.shape[0] == a.size)
        require(not fixing or free.shape[0] == a.size)
        with nogil:
            for k in range(n):
                row, self.heads[k] = self.order[k], -1
                self.weights[k] = signs[row] if not fixing or free[row] else 0
                self.D[k] = (signs[row] * shift[row] if shifted else 0) if self.weights[k] else 1
            for s in range(self.count):
                height, d = self.row_starts[s + 1] - self.row_starts[s], self.heads[s]
                self._assemble(s, height, &values[0], fixing)
                if d >= 0:
                    self._find_places(s)
                while d >= 0:
                    after = self.following[d]
                    self._pass_on(d, self._subtract(d, s, height))
                    d = after
                k, column = self.first[s + 1] - self.first[s], &self.L[self.starts[s]]
                self._factor_columns(column, &self.D[self.first[s]], height, height, k)
                self._pass_on(s, k)
            for k in range(n):
                others += not self.D[k] > 0
        return others

    cdef inline void _assemble(
        self, Py_ssize_t s, Py_ssize_t height, const double* values, bint fixing
    ) noexcept nogil:
        """Fill a supernode from the matrix. D holds what is added to the diagonal."""
        cdef double* column = &self.L[self.starts[s]]
        cdef int* rows = &self.rows[self.row_starts[s]]
        cdef Py_ssize_t k, e
        memset(column, 0, (self.starts[s + 1] - self.starts[s]) * sizeof(double))
        for k in range(self.first[s], self.first[s + 1]):
            for e in range(self.begins[k], self.begins[k + 1]):
                if not fixing or self.weights[rows[self.targets[e]]]:
                    column[self.targets[e]] = self.weights[k] * values[self.sources[e]]
            column[k - self.first[s]] += self.D[k]
            column += height

    cdef inline void _pass_on(self, Py_ssize_t d, Py_ssize_t reached) noexcept nogil:
        """Put d on the list of the supernode that its next row belongs to."""
        cdef Py_ssize_t s
        if self.row_starts[d] + reached < self.row_starts[d + 1]:
            s = self.owner[self.rows[self.row_starts[d] + reached]]
            self.reached[d], self.following[d], self.heads[s] = reached, self.heads[s], d

    cdef Py_ssize_t _subtract(self, Py_ssize_t d, Py_ssize_t s, Py_ssize_t rows) noexcept nogil:
        """Update supernode s, which has this many rows, by d. Returns how far d has got."""
        cdef int* mine = &self.rows[self.row_starts[d]]
        cdef int* places = &self.places[0]
        cdef double* L = &self.L[self.starts[d]]
        cdef double* D = &self.D[self.first[d]]
        cdef double* update = &self.update[0]
        cdef double* target
        cdef double* source
        cdef double value
        cdef Py_ssize_t height = self.row_starts[d + 1] - self.row_starts[d], i, j, k, top = 0
        cdef Py_ssize_t width = self.first[d + 1] - self.first[d]
        cdef Py_ssize_t begin = self.reached[d], end = begin
        while end < height and mine[end] < self.first[s + 1]:
            end += 1
        for j in range(begin, end):
            target = &self.L[self.starts[s] + (mine[j] - self.first[s]) * rows]
            if width <= 2:
                for k in range(width):
                    if value := L[k * height + j] * D[k]:
                        for i in range(j, height):
                            target[places[mine[i]]] -= L[k * height + i] * value
                continue
            if (j - begin) % BLOCK == 0:
                top, k = j, min(end - j, BLOCK)
                self._product(L + j, D, height, height - j, k, width, 0, update, height - j)
            source = update + (j - top) * (height - top)
            for i in range(j, height):
                target[places[mine[i]]] += source[i - top]
        return end

    cdef inline void _product(
        self, double* L, double* D, int lead, int m, int n, int width, double keep, double* C,
        int ldc,
    ) noexcept nogil:
        """C = keep C - L[:m] D L[:n]ᵀ, for `width` columns of L."""
        cdef double* W = &self.scaled[0]
        cdef double minus = -1
        cdef Py_ssize_t j, k
        for k in range(width):
            for j in range(n):
                W[k * n + j] = L[k * lead + j] * D[k]
        dgemm("N", "T", &m, &n, &width, &minus, L, &lead, W, &n, &keep, C, &ldc)

    cdef void _factor_columns(
        self, double* L, double* D, Py_ssize_t lead, Py_ssize_t height, Py_ssize_t width
    ) noexcept nogil:
        """Dense LDLᵀ of columns that begin on the diagonal: one half, and then the other."""
        cdef Py_ssize_t i, j, k, half = width // 2
        cdef double value
        if width > 4:
            self._factor_columns(L, D, lead, height, half)
            for k in range((width - half + BLOCK - 1) // BLOCK):
                j = half + k * BLOCK
                i = min(width - j, BLOCK)
                self._product(L + j, D, lead, height - j, i, half, 1, L + j * lead + j, lead)
            L += half * lead + half
            self._factor_columns(L, D + half, lead, height - half, width - half)
            return
        for j in range(width):
            for k in range(j):
                value = L[k * lead + j] * D[k]
                for i in range(j, height):
                    L[j * lead + i] -= L[k * lead + i] * value
            D[j] = L[j * lead + j]
            value = 1 / D[j]
            for i in range(j + 1, height):
                L[j * lead + i] *= value

    def solve(self, const double[::1] rhs):
        """The solution, which is zero for the fixed unknowns."""
        cdef Py_ssize_t k, s, n = self.a.n
        cdef double[::1] out = (result := zeros(self.a.size))
        require(rhs.shape[0] == self.a.size)
        with nogil:
            for k in range(n):
                self.x[k] = self.weights[k] * rhs[self.order[k]]
            for s in range(self.count):
                self._substitute(s, False)
            for s in range(self.count - 1, -1, -1):
                self._substitute(s, True)
            for k in range(n):
                out[self.order[k]] = self.x[k]
        return result

    cdef inline void _substitute(self, Py_ssize_t s, bint back) noexcept nogil:
        """One supernode's part in solving with L, or with D Lᵀ."""
        cdef int height = self.row_starts[s + 1] - self.row_starts[s], one = 1
        cdef int first = self.first[s], width = self.first[s + 1] - first, rest = height - width
        cdef int* rows = &self.rows[self.row_starts[s]]
        cdef double* L = &self.L[self.starts[s]]
        cdef double* x = &self.x[0]
        cdef double* g = &self.gathered[0]
        cdef double value, plus = 1, minus = -1, zero = 0
        cdef Py_ssize_t i, j
        if width * height < 100 and back:
            for j in range(width - 1, -1, -1):
                value = x[first + j] / self.D[first + j]
                for i in range(j + 1, height):
                    value -= L[j * height + i] * x[rows[i]]
                x[first + j] = value
        elif width * height < 100:
            for j in range(width):
                value = x[first + j]
                for i in range(j + 1, height):
                    x[rows[i]] -= L[j * height + i] * value
        elif back:
            for j in range(first, first + width):
                x[j] /= self.D[j]
            for i in range(rest):
                g[i] = x[rows[width + i]]
            dgemv("T", &rest, &width, &minus, L + width, &height, g, &one, &plus, x + first, &one)
            dtrsv("L", "T", "U", &width, L, &height, x + first, &one)
        else:
            dtrsv("L", "N", "U", &width, L, &height, x + first, &one)
            dgemv("N", &rest, &width, &plus, L + width, &height, x + first, &one, &zero, g, &one)
            for i in range(rest):
                x[rows[width + i]] -= g[i]
