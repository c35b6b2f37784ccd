"""φ for whole vectors, and the residual. `core/graph.py` says what each operation means.

An array may hold the unknowns of several problems, one in each row.
"""

import numpy as np

from libc.math cimport INFINITY, isfinite

from .checks cimport require

cdef object empty = np.empty, contiguous = np.ascontiguousarray, int32 = np.int32
cdef object asarray = np.asarray


cdef class Curve:
    """The arrays of a graph, checked once and kept alive."""

    def __cinit__(self, Py_ssize_t n, left, right, weights, tables=None, curve=None):
        """A box has no weights, and a polyline has `tables` and `curve` in place of corners."""
        cdef const double[:, :] table
        cdef const int[::1] columns
        cdef int[::1] hints
        cdef const double* starts[5]
        cdef Py_ssize_t k, curves, apart
        self.n, self._arrays = n, []
        self.phi.kind = POLYLINE if tables is not None else BOX if weights is None else CLIP
        if weights is not None:
            self.phi.weights = self._values(weights)
        if tables is None:
            self.phi.left, self.phi.right = self._values(left), self._values(right)
            return
        self.phi.count, curves = tables[2].shape
        self.phi.first = -(self.phi.count // 2)
        tables = tables[:5]
        if not tables[0].size or tables[0].strides[0] >= tables[0].strides[1] or curves == 1:
            tables, self.phi.width, apart = [contiguous(each) for each in tables], curves, 1
        else:  # each curve is stored in one piece
            self.phi.width, apart = tables[0].strides[0] // 8, tables[0].strides[1] // 8
            require(self.phi.width > 0 and curves * apart < 2**31)
            for k in range(5):
                require(tables[k].strides == (8 * self.phi.width, 8 * apart))
        for k in range(5):
            table = tables[k]
            require(table.shape[0] == self.phi.count + (k < 2) and table.shape[1] == curves)
            starts[k] = &table[0, 0] if curves and self.phi.count else NULL
            self._arrays.append(table)
        self.phi.xs, self.phi.ys, self.phi.slopes = starts[0], starts[1], starts[2]
        self.phi.x0, self.phi.y0 = starts[3], starts[4]
        columns = contiguous(curve, int32)
        require(self.phi.count > 0 and columns.shape[0] in (1, n))
        for k in range(columns.shape[0] if n else 0):
            require(0 <= columns[k] < curves)
        if apart > 1:
            columns = contiguous(asarray(curve) * apart, int32)
            self.phi.hint_shift = int(apart).bit_length() - 1
            hints = np.zeros(2 * curves, int32)
            self._arrays.append(hints)
            self.phi.hints, self.phi.n = &hints[0], n
        self.phi.curve, self.phi.curve_step = &columns[0] if n else NULL, columns.shape[0] > 1
        self._arrays.append(columns)

    cdef Values _values(self, array) except *:
        cdef const double[:] view = array
        require(view.shape[0] == self.n and view.strides[0] % <Py_ssize_t>sizeof(double) == 0)
        self._arrays.append(array)
        cdef Values values
        values.data = &view[0] if self.n else NULL
        values.step = view.strides[0] // <Py_ssize_t>sizeof(double)
        return values

    def part(self, Py_ssize_t start, Py_ssize_t stop):
        """The same for these unknowns alone."""
        require(0 <= start <= stop <= self.n)
        cdef Curve part = Curve(0, nothing := empty(0), nothing, None)
        part.phi, part.n, part._arrays = shifted(self.phi, start), stop - start, self._arrays
        return part

    def segments(self, points):
        cdef const double[::1] x = points.ravel()
        cdef Py_ssize_t k, i = 0, n = self.n, size = _fitting(n, x.shape[0])
        cdef int[::1] out = (result := empty(points.shape, int32)).ravel()
        with nogil:
            for k in range(size):
                out[k], i = segment_of(&self.phi, i, x[k]), _next(i, n)
        return result

    def segments_near(self, points, gradient, slacks, preferred):
        """The slacks and the preferred segments may have one entry for all."""
        cdef const double[::1] x = points.ravel(), g = gradient.ravel()
        cdef const double[::1] slack = asarray(slacks, float).ravel()
        cdef const int[::1] on = asarray(preferred, int32).ravel()
        cdef Py_ssize_t k, i = 0, n = self.n, size = _fitting(n, x.shape[0])
        cdef bint many = slack.shape[0] > 1, ons = on.shape[0] > 1
        cdef int[::1] out = (result := empty(points.shape, int32)).ravel()
        require(g.shape[0] == size and slack.shape[0] in (1, size) and on.shape[0] in (1, size))
        with nogil:
            for k in range(size):
                out[k] = segment_near(&self.phi, i, x[k], g[k], slack[k * many], on[k * ons])
                i = _next(i, n)
        return result

    def advance(self, const int[::1] on, point, gradient):
        cdef const double[::1] x = point.ravel(), g = gradient.ravel()
        cdef Py_ssize_t i, n = self.n
        cdef int[::1] out = (result := empty(n, int32))
        require(on.shape[0] == x.shape[0] == g.shape[0] == n)
        with nogil:
            for i in range(n):
                out[i] = advance(&self.phi, i, on[i], x[i], g[i])
        return result

    def place(self, const int[::1] on, point):
        """The point may have one entry for all."""
        cdef const double[::1] x = asarray(point, float).ravel()
        cdef Py_ssize_t i, n = self.n
        cdef bint many = x.shape[0] > 1
        cdef double[::1] out = (result := empty(n))
        require(on.shape[0] == n and x.shape[0] in (1, n))
        with nogil:
            for i in range(n):
                out[i] = place(&self.phi, i, on[i], x[i * many])
        return result

    def project(self, points):
        cdef const double[::1] x = points.ravel()
        cdef Py_ssize_t k, i = 0, n = self.n, size = _fitting(n, x.shape[0])
        cdef double[::1] out = (result := empty(points.shape)).ravel()
        with nogil:
            for k in range(size):
                out[k], i = project(&self.phi, i, x[k]) + 0.0, _next(i, n)  # never -0
        return result

    def balance(self, segments, points, gradient):
        cdef const int[::1] on = segments.ravel()
        cdef const double[::1] x = points.ravel(), g = gradient.ravel()
        cdef Py_ssize_t k, i = 0, n = self.n, size = _fitting(n, x.shape[0])
        cdef double[::1] out = (result := empty(points.shape)).ravel()
        require(on.shape[0] == g.shape[0] == size)
        with nogil:
            for k in range(size):
                out[k], i = g[k] + force(&self.phi, i, on[k], x[k]), _next(i, n)
        return result

    def distance(self, points, gradient):
        cdef const double[::1] x = points.ravel(), g = gradient.ravel()
        cdef Py_ssize_t k, i = 0, n = self.n, size = _fitting(n, x.shape[0])
        cdef double[::1] out = (errors := empty(points.shape)).ravel()
        cdef unsigned char[::1] flags = (unheld := empty(points.shape, bool)).ravel()
        cdef bint flag
        require(g.shape[0] == size)
        with nogil:
            for k in range(size):
                out[k] = distance(&self.phi, i, x[k], g[k], &flag)
                flags[k], i = flag, _next(i, n)
        return errors, unheld

    def add_terms(self, point, double[::1] terms):
        cdef const double[::1] x = point.ravel()
        cdef Py_ssize_t i, n = self.n
        require(x.shape[0] == terms.shape[0] == n)
        with nogil:
            for i in range(n):
                terms[i] += force_terms(&self.phi, i, segment_of(&self.phi, i, x[i]), x[i])

    def resolvent(self, const double[::1] v, const double[::1] lengths):
        cdef Py_ssize_t i, n = self.n
        cdef double[::1] out = (result := empty(n))
        require(v.shape[0] == lengths.shape[0] == n)
        with nogil:
            for i in range(n):
                if self.phi.kind == BOX or not lengths[i] > 0:
                    out[i] = project(&self.phi, i, v[i])
                else:
                    out[i] = resolve(&self.phi, i, 1 / lengths[i], v[i], 0.0)
        return result

    def roots(self, const double[::1] own, const double[::1] q):
        """The least and the greatest x with own x + q + φ(x) ∋ 0, for own ≥ 0.

        Where φ never reaches -q they are those at which it comes nearest.
        """
        cdef Py_ssize_t i, n = self.n
        cdef double[:, ::1] out = (result := empty((2, n)))
        require(own.shape[0] == q.shape[0] == n)
        with nogil:
            for i in range(n):
                if own[i] > 0:
                    out[0, i] = out[1, i] = resolve(&self.phi, i, own[i], 0.0, q[i])
                else:
                    out[0, i] = _inverse(&self.phi, i, -q[i], False)
                    out[1, i] = _inverse(&self.phi, i, -q[i], True)
        return result

    def measure(
        self,
        const double[::1] x,
        const double[::1] g,
        const double[::1] terms,
        const double[::1] floor,
        const double[::1] scale,
        const double[::1] q,
    ):
        """The residual, that of the rows with a right-hand side, the error and the size.

        `core/residual.py` defines them. `floor` may be None.
        """
        cdef Py_ssize_t i, n = self.n
        cdef double residual = 0, driven = 0, error = 0, size = 0, miss, share
        # A factor that is looked up is never compiled into a branch, which would be mispredicted.
        cdef double[2] only = [0, 1]
        cdef Phi phi = self.phi
        cdef bint unheld, floored = floor is not None
        require(x.shape[0] == g.shape[0] == terms.shape[0] == scale.shape[0] == q.shape[0] == n)
        require(not floored or floor.shape[0] == n)
        with nogil:
            for i in range(n):
                miss = distance(&phi, i, x[i], g[i], &unheld)
                size = larger(size, scale[i] * terms[i] * only[unheld])
                share = miss / (terms[i] + (floor[i] if floored else 0.0) + tiny())
                residual, driven = larger(residual, share), larger(driven, share * only[q[i] != 0])
                error = larger(error, scale[i] * miss * only[share > rounding()])
        return residual, driven, error, size


cdef inline double _inverse(const Phi* p, Py_ssize_t i, double y, bint greatest) noexcept nogil:
    """The least or the greatest x at which φ is nearest to y."""
    cdef double left, right, end
    if p.kind != POLYLINE:
        left, right = at(p.left, i), at(p.right, i)
        if p.kind == BOX:
            end = right if y > 0 else left
            return end if y != 0 and isfinite(end) else right if greatest else left
        y = clip(y / at(p.weights, i), left, right) if left < right else left
        if greatest:
            return y if y < right else INFINITY
        return y if y > left else -INFINITY
    cdef Py_ssize_t c = _column(p, i)
    y = clip(y / at(p.weights, i), p.ys[c], p.ys[p.count * p.width + c])
    cdef Py_ssize_t e = _search(p, p.ys, c, y, not greatest) * p.width + c
    left, right = p.xs[e], p.xs[e + p.width]
    if not p.slopes[e] > 0:
        return right if greatest else left
    if y == p.ys[e] or y == p.ys[e + p.width]:
        return left if y == p.ys[e] else right
    return clip(p.x0[e] + (y - p.y0[e]) / p.slopes[e], left, right)


cdef inline Py_ssize_t _fitting(Py_ssize_t n, Py_ssize_t size) except -1:
    require(size == 0 or (n > 0 and size % n == 0))
    return size


cdef inline Py_ssize_t _next(Py_ssize_t i, Py_ssize_t n) noexcept nogil:
    return i + 1 if i + 1 < n else 0
