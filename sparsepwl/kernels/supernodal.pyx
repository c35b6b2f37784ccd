"""Sparse LDLᵀ by supernodes, left-looking (Ng and Peyton, SIAM J. Sci. Comput. 14, 1993).

A supernode is a run of columns that share their rows. It is stored as a dense block by columns, so
that the BLAS does most of the work. `linear/direct/supernodes.py` shares the work among threads.
"""

import numpy as np
from scipy.linalg import cython_blas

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
    #: The most columns of a supernode.
    WIDEST = 128

#: A thread's work space: the place of each row in a block, D Lᵀ, and an update.
cdef struct Room:
    int* places
    double* scaled
    double* update


cdef class Supernodal:
    """L D Lᵀ = diag(signs) (A + diag(shift)) on the free unknowns. That has to be symmetric.

    The unknowns that are `kept` are not eliminated, and their block becomes a Schur complement.
    """

    #: The columns of L; the rows and entries of the matrix; the supernodes, and their most rows.
    cdef Py_ssize_t n, size, entries, count, tallest
    #: The order and its inverse, in which the elimination tree is postordered.
    cdef int[::1] order, position
    #: Each column's place in the given order, counted from the first one that is kept.
    cdef int[::1] label
    #: Each column's supernode; and each supernode's first column, first row and first entry.
    cdef int[::1] owner, first, rows
    cdef int64_t[::1] row_starts, starts
    #: Where each column's entries of the matrix begin, which they are, and their rows in the block.
    cdef int[::1] begins, sources, targets
    #: For each supernode: its parent, its multiplications, those of its subtree, and if it is kept.
    cdef readonly int[::1] parents
    cdef readonly double[::1] flops, subtree_flops
    cdef readonly unsigned char[::1] kept
    #: The supernodes in the sequence of their turns, and the wave in which each is finished.
    cdef const int[::1] sequence, waves
    #: For each supernode: those that update it, from which of their rows, and how far it has got.
    cdef readonly int[::1] updaters
    cdef int[::1] offsets
    cdef readonly int64_t[::1] update_starts
    cdef int64_t[::1] reached
    #: The columns beyond the first wave. In a solve, each span adds to its own copy of them, which
    #: follows x. `sinks` is `rows` with those copies.
    cdef int[::1] shared, sinks
    cdef double[::1] L, D, weights, x
    cdef const double[::1] values
    cdef list idle

    def __cinit__(self, const int[::1] starts, const int[::1] columns, tuple tree, Py_ssize_t kept):
        """`tree` has an order, with its parents and column counts. Its last unknowns are kept.

        Those that it leaves out are fixed. Only the lower triangle of the CSR matrix is read.
        """
        cdef Py_ssize_t n = len(tree[0]), size = starts.shape[0] - 1
        require(size >= 0 and starts[size] <= columns.shape[0])
        self.n, self.size, self.entries, self.idle = n, size, starts[size], []
        self.order, self.owner, self.label = empty((3, n), int32)
        self.position, self.first = np.full(size, n, int32), zeros(n + 1, int32)
        self.D, self.weights = zeros((2, n + 1))
        cdef int[::1] parent = empty(n, int32), below = empty(n, int32)
        self._postorder(tree[0], tree[1], tree[2], kept, parent, below)
        self._amalgamate(parent, below)
        self._link(parent)
        self.row_starts, self.begins = zeros(self.count + 1, int64), zeros(n + 1, int32)
        self._list_rows(starts, columns, self.row_starts[1:], self.begins[1:], False)
        self._allocate()
        self._list_rows(starts, columns, np.array(self.row_starts), np.array(self.begins), True)

    cdef int _postorder(
        self, const Py_ssize_t[::1] order, const Py_ssize_t[::1] parents,
        const Py_ssize_t[::1] counts, Py_ssize_t kept, int[::1] parent, int[::1] below,
    ) except -1:
        """Number each subtree in one run. The order among siblings stays."""
        cdef Py_ssize_t k, n = self.n
        cdef int[::1] size = np.ones(n + 1, int32), new, ends
        require(parents.shape[0] == counts.shape[0] == n)
        new, ends = np.full((2, n + 1), n, int32)
        for k in range(n):
            require(k < parents[k] <= n and 0 <= order[k] < self.size)
            size[parents[k]] += size[k]
        for k in range(n - 1, -1, -1):
            new[k] = ends[k] = ends[parents[k]] - 1
            ends[parents[k]] -= size[k]
            parent[new[k]], below[new[k]] = new[parents[k]], counts[k] - 1
            self.order[new[k]], self.position[order[k]] = order[k], new[k]
            self.label[new[k]] = k - (n - kept)
        return 0

    cdef int _amalgamate(self, int[::1] parent, int[::1] below) except -1:
        """Join a supernode to its parent while that stores few zeros."""
        cdef Py_ssize_t j, s = 0
        cdef double width, stored, wasted
        cdef double[::1] entries = empty(self.n), padding = empty(self.n)
        for j in range(self.n):
            self.first[s], entries[s], padding[s] = j, below[j] + 1, 0
            while s and parent[self.first[s] - 1] <= j:
                width = j + 1 - self.first[s - 1]
                if width > WIDEST or self.label[self.first[s] - 1] < 0 <= self.label[j]:
                    break
                stored = width * (width + 1) / 2 + width * below[j]
                wasted = stored - entries[s] - entries[s - 1]
                if wasted > max(padding[s] + padding[s - 1], stored * min(0.03 + 1.5 / width, 0.2)):
                    break
                entries[s - 1] += entries[s]
                padding[s - 1], s = wasted, s - 1
            s += 1
        self.count, self.first[s] = s, self.n
        return 0

    cdef int _link(self, int[::1] parent) except -1:
        cdef Py_ssize_t s, k
        self.parents, self.kept = empty(self.count, int32), empty(self.count, np.uint8)
        for s in range(self.count - 1, -1, -1):
            for k in range(self.first[s], self.first[s + 1]):
                self.owner[k] = s
            k, self.kept[s] = parent[self.first[s + 1] - 1], self.label[self.first[s]] >= 0
            self.parents[s] = self.owner[k] if k < self.n else self.count
        return 0

    cdef int _list_rows(
        self, const int[::1] starts, const int[::1] columns, int64_t[::1] ends, int[::1] entry_ends,
        bint writes,
    ) except -1:
        """Count, or write, the rows of each supernode and the entries of each column."""
        cdef Py_ssize_t s, j, k, e
        cdef int[::1] mark = np.full(self.count + 1, -1, int32)
        for k in range(self.n):
            s = self.owner[k]
            if writes:
                self.rows[ends[s]] = k
            ends[s], mark[s], mark[self.count] = ends[s] + 1, k, k
            for e in range(starts[self.order[k]], starts[self.order[k] + 1]):
                # The triangle is that of the given order, for the pattern may not be symmetric.
                if (j := self.position[columns[e]]) > k or self.label[j] > self.label[k]:
                    continue
                s = self.owner[j]
                while mark[s] != k:
                    if writes:
                        self.rows[ends[s]] = k
                    ends[s], mark[s], s = ends[s] + 1, k, self.parents[s]
                if writes:
                    s, self.sources[entry_ends[j]] = self.owner[j], e
                    self.targets[entry_ends[j]] = ends[s] - 1 - self.row_starts[s]
                entry_ends[j] += 1
        return 0

    cdef int _allocate(self) except -1:
        cdef Py_ssize_t s, k, width, height, count = self.count
        self.starts = zeros(count + 1, int64)
        self.flops, self.subtree_flops = zeros((2, count))
        for k in range(self.n):
            self.begins[k + 1] += self.begins[k]
        for s in range(count):
            width, height = self.first[s + 1] - self.first[s], self.row_starts[s + 1]
            self.row_starts[s + 1] += self.row_starts[s]
            self.starts[s + 1] = self.starts[s] + height * width
            self.tallest = max(self.tallest, height)
            for k in range(0 if self.kept[s] else width):
                self.flops[s] += <double>(height - k) * (height - k)
            self.subtree_flops[s] += self.flops[s]
            if self.parents[s] < count:
                self.subtree_flops[self.parents[s]] += self.subtree_flops[s]
        self.rows, self.L = empty(self.row_starts[count], int32), empty(self.starts[count])
        self.sources, self.targets = empty((2, self.begins[self.n]), int32)
        return 0

    cdef inline void _find_places(self, Py_ssize_t s, int* places) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.row_starts[s + 1] - self.row_starts[s]):
            places[self.rows[self.row_starts[s] + i]] = i

    def schedule(self, const int[::1] sequence, const int[::1] waves, list spans):
        """`spans` are the parts of the sequence that make up the first wave."""
        require(sequence.shape[0] == waves.shape[0] == self.count)
        self.sequence, self.waves = sequence, waves
        self.update_starts, self.reached = zeros((2, self.count + 1), int64)
        self._list_updates(False)
        np.cumsum(self.reached[: self.count], out=np.asarray(self.update_starts)[1:])
        self.updaters, self.offsets = empty((2, self.update_starts[self.count]), int32)
        self.reached[:] = self.update_starts
        self._list_updates(True)
        self._list_sinks(spans)

    cdef void _list_updates(self, bint writes) noexcept:
        cdef Py_ssize_t turn, d, s, i, before
        for turn in range(self.count):
            d = before = self.sequence[turn]
            for i in range(self.row_starts[d], 0 if self.kept[d] else self.row_starts[d + 1]):
                s = self.owner[self.rows[i]]
                if s != before and writes:
                    self.updaters[self.reached[s]] = d
                    self.offsets[self.reached[s]] = i - self.row_starts[d]
                self.reached[s], before = self.reached[s] + (s != before), s

    cdef int _list_sinks(self, list spans) except -1:
        cdef Py_ssize_t k, turn, i, end = self.n
        shared = np.flatnonzero(np.take(self.waves, self.owner)) if len(spans) > 1 else []
        self.shared, self.sinks = np.array(shared, int32), self.rows
        if len(shared):
            self.sinks = np.array(self.rows)
        cdef int[::1] slot = np.full(self.n, -1, int32)
        for k in range(self.shared.shape[0]):
            slot[self.shared[k]] = k
        for start, stop in spans:
            for turn in range(start, stop):
                k = self.sequence[turn]
                for i in range(self.row_starts[k], self.row_starts[k + 1]):
                    if slot[self.rows[i]] >= 0:
                        self.sinks[i] = end + slot[self.rows[i]]
            end += self.shared.shape[0]
        self.x = zeros(end + 1)
        return 0

    def begin(
        self,
        const double[::1] values,
        const double[::1] signs,
        const double[::1] shift,
        const unsigned char[::1] free,
    ):
        """Take the matrix that `advance` is to factor. `shift` and `free` may be None."""
        cdef Py_ssize_t k, row, n = self.size
        cdef bint shifted = shift is not None, fixing = free is not None
        require(values.shape[0] >= self.entries and signs.shape[0] == n and self.x is not None)
        require((not shifted or shift.shape[0] == n) and (not fixing or free.shape[0] == n))
        self.values, self.reached[:] = values, self.update_starts
        with nogil:
            for k in range(self.n):
                row = self.order[k]
                self.weights[k] = signs[row] if not fixing or free[row] else 0
                self.D[k] = (signs[row] * shift[row] if shifted else 0) if self.weights[k] else 1

    def advance(self, Py_ssize_t start, Py_ssize_t stop, int wave):
        """Finish these supernodes, or if their wave is later, update them by the earlier ones.

        Returns the number of pivots that are not positive.
        """
        cdef Py_ssize_t turn, s, e, k, height, others = 0
        cdef int[::1] places
        cdef double[::1] scaled, update
        require(0 <= start <= stop <= self.count and self.values is not None)
        try:
            places, scaled, update = arrays = self.idle.pop()
        except IndexError:
            k = min(self.tallest + 1, WIDEST)
            arrays = empty(self.n + 1, int32), empty(k * k), empty((self.tallest + 1) * k)
            places, scaled, update = arrays
        cdef Room room = Room(&places[0], &scaled[0], &update[0])
        with nogil:
            for turn in range(start, stop):
                s = self.sequence[turn]
                height = self.row_starts[s + 1] - self.row_starts[s]
                if self.reached[s] == self.update_starts[s]:
                    self._assemble(s, height)
                if self.reached[s] < self.update_starts[s + 1]:
                    self._find_places(s, room.places)
                for e in range(self.reached[s], self.update_starts[s + 1]):
                    if self.waves[self.updaters[e]] >= wave and self.waves[s] > wave:
                        break
                    self._subtract(self.updaters[e], self.offsets[e], s, height, room)
                    self.reached[s] = e + 1
                if self.waves[s] == wave and not self.kept[s]:
                    e, k = self.starts[s], self.first[s]
                    _factor(&self.L[e], &self.D[k], height, height, self.first[s + 1] - k, room)
                    for k in range(self.first[s], self.first[s + 1]):
                        others += not self.D[k] > 0
        self.idle.append(arrays)
        return others

    cdef inline void _assemble(self, Py_ssize_t s, Py_ssize_t height) noexcept nogil:
        """Fill a supernode from the matrix. D holds what is added to the diagonal."""
        cdef double* column = &self.L[self.starts[s]]
        cdef int* rows = &self.rows[self.row_starts[s]]
        cdef Py_ssize_t i, k, e
        memset(column, 0, (self.starts[s + 1] - self.starts[s]) * sizeof(double))
        for k in range(self.first[s], self.first[s + 1]):
            for e in range(self.begins[k], self.begins[k + 1] if self.weights[k] else 0):
                i = self.targets[e]
                column[i] = self.weights[rows[i]] * self.values[self.sources[e]]
            column[k - self.first[s]] += self.D[k]
            column += height

    cdef inline void _subtract(
        self, Py_ssize_t d, Py_ssize_t begin, Py_ssize_t s, Py_ssize_t rows, Room room
    ) noexcept nogil:
        """Update supernode s, which has this many rows, by the rows of d from `begin` on."""
        cdef int* mine = &self.rows[self.row_starts[d] + begin]
        cdef int* places = room.places
        cdef double* L = &self.L[self.starts[d] + begin]
        cdef double* D = &self.D[self.first[d]]
        cdef double* block = &self.L[self.starts[s]]
        cdef double* target
        cdef double value
        cdef Py_ssize_t lead = self.row_starts[d + 1] - self.row_starts[d], m = lead - begin
        cdef Py_ssize_t width = self.first[d + 1] - self.first[d], i, j, k, n = 0
        while n < m and mine[n] < self.first[s + 1]:
            n += 1
        if width <= 2:
            for j in range(n):
                target = block + places[mine[j]] * rows
                for k in range(width):
                    if value := L[k * lead + j] * D[k]:
                        for i in range(j, m):
                            target[places[mine[i]]] -= L[k * lead + i] * value
        elif places[mine[m - 1]] - places[mine[0]] == m - 1:
            _product(L, D, lead, m, n, width, 1, block + places[mine[0]] * (rows + 1), rows, room)
        else:
            _product(L, D, lead, m, n, width, 0, room.update, m, room)
            for j in range(n):
                target = block + places[mine[j]] * rows
                for i in range(j, m):
                    target[places[mine[i]]] += room.update[j * m + i]

    def complement(self):
        """The Schur complement on the unknowns that are kept, in their order."""
        cdef Py_ssize_t s, i, j, row, column, height, size = np.max(self.label, initial=-1) + 1
        cdef double[:, ::1] S = (result := zeros((size, size)))
        with nogil:
            for s in range(self.count):
                height = self.row_starts[s + 1] - self.row_starts[s]
                for i in range(height if self.kept[s] else 0):
                    row = self.label[self.rows[self.row_starts[s] + i]]
                    for j in range(min(self.first[s + 1] - self.first[s], i + 1)):
                        column = self.label[self.first[s] + j]
                        S[row, column] = S[column, row] = self.L[self.starts[s] + j * height + i]
        return result

    def load(self, const double[::1] rhs):
        """Take the vector that `substitute` works on."""
        cdef Py_ssize_t k
        require(rhs.shape[0] == self.size and self.values is not None)
        self.x[self.n :] = 0
        with nogil:
            for k in range(self.n):
                self.x[k] = self.weights[k] * rhs[self.order[k]]

    def collect(self):
        """Add what the spans of the first wave have left for the later columns."""
        cdef Py_ssize_t k, start = self.n
        require(self.values is not None)
        while start < self.x.shape[0] - 1:
            for k in range(self.shared.shape[0]):
                self.x[self.shared[k]] += self.x[start + k]
            start += self.shared.shape[0]

    def unload(self):
        cdef Py_ssize_t k
        cdef double[::1] out = (result := zeros(self.size))
        require(self.values is not None)
        with nogil:
            for k in range(self.n):
                out[self.order[k]] = self.x[k]
        return result

    def substitute(self, Py_ssize_t start, Py_ssize_t stop, bint back):
        """These supernodes' part in solving with L, or with D Lᵀ."""
        cdef Py_ssize_t turn
        cdef double[::1] gathered = empty(self.tallest + 1)
        require(0 <= start <= stop <= self.count and self.values is not None)
        with nogil:
            for turn in range(start, stop):
                if back:
                    self._backward(self.sequence[start + stop - 1 - turn], &gathered[0])
                else:
                    self._forward(self.sequence[turn], &gathered[0])

    cdef inline void _forward(self, Py_ssize_t s, double* g) noexcept nogil:
        cdef int height = self.row_starts[s + 1] - self.row_starts[s], one = 1
        cdef int first = self.first[s], width = self.first[s + 1] - first, rest = height - width
        cdef int* rows = &self.sinks[self.row_starts[s]]
        cdef double* L = &self.L[self.starts[s]]
        cdef double* x = &self.x[0]
        cdef double value, plus = 1, zero = 0
        cdef Py_ssize_t i, j
        if width * height < 100:
            for j in range(width):
                value = x[first + j]
                for i in range(j + 1, height):
                    x[rows[i]] -= L[j * height + i] * value
            return
        dtrsv("L", "N", "U", &width, L, &height, x + first, &one)
        dgemv("N", &rest, &width, &plus, L + width, &height, x + first, &one, &zero, g, &one)
        for i in range(rest):
            x[rows[width + i]] -= g[i]

    cdef inline void _backward(self, Py_ssize_t s, double* g) noexcept nogil:
        cdef int height = self.row_starts[s + 1] - self.row_starts[s], one = 1
        cdef int first = self.first[s], width = self.first[s + 1] - first, rest = height - width
        cdef int* rows = &self.rows[self.row_starts[s]]
        cdef double* L = &self.L[self.starts[s]]
        cdef double* x = &self.x[0]
        cdef double value, plus = 1, minus = -1
        cdef Py_ssize_t i, j
        if width * height < 100:
            for j in range(width - 1, -1, -1):
                value = x[first + j] / self.D[first + j]
                for i in range(j + 1, height):
                    value -= L[j * height + i] * x[rows[i]]
                x[first + j] = value
            return
        for j in range(first, first + width):
            x[j] /= self.D[j]
        for i in range(rest):
            g[i] = x[rows[width + i]]
        dgemv("T", &rest, &width, &minus, L + width, &height, g, &one, &plus, x + first, &one)
        dtrsv("L", "T", "U", &width, L, &height, x + first, &one)


cdef inline void _product(
    double* L, double* D, int lead, int m, int n, int width, double keep, double* C, int ldc,
    Room room,
) noexcept nogil:
    """C = keep C - L[:m] D L[:n]ᵀ, for `width` columns of L."""
    cdef double minus = -1
    cdef Py_ssize_t j, k
    for k in range(width):
        for j in range(n):
            room.scaled[k * n + j] = L[k * lead + j] * D[k]
    dgemm("N", "T", &m, &n, &width, &minus, L, &lead, room.scaled, &n, &keep, C, &ldc)


cdef void _factor(
    double* L, double* D, Py_ssize_t lead, Py_ssize_t height, Py_ssize_t width, Room room
) noexcept nogil:
    """Dense LDLᵀ of columns that begin on the diagonal: one half, and then the other."""
    cdef Py_ssize_t i, j, k, half = width // 2
    cdef double* rest = L + half * lead + half
    cdef double value
    if width > 4:
        _factor(L, D, lead, height, half, room)
        _product(L + half, D, lead, height - half, width - half, half, 1, rest, lead, room)
        _factor(rest, D + half, lead, height - half, width - half, room)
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
