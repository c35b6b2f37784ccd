"""Active set methods on small dense matrices. `methods/dense/active_set.py` judges what they find.

Each row of a 2-D argument belongs to one right-hand side.
"""

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, fmod, frexp, ldexp
from libc.string cimport memcpy, memset

from .band cimport band_factor, band_solve
from .blas cimport Product, routine
from .checks cimport require
from .phi cimport (
    BOX,
    POLYLINE,
    Curve,
    Phi,
    _column,
    _row,
    advance,
    at,
    distance,
    force,
    force_terms,
    is_free,
    larger,
    place,
    project,
    resolve,
    segment_near,
    segment_of,
    shifted,
    slope_of,
    tiny,
)
from .vectors cimport add, combine

cdef object empty = np.empty, int32 = np.int32

ctypedef void (*Factor)(int*, int*, double*, int*, int*, int*) noexcept nogil
ctypedef void (*Solve)(char*, int*, int*, double*, int*, int*, double*, int*, int*) noexcept nogil

cdef Factor dgetrf = <Factor>routine(cython_lapack, "dgetrf")
cdef Solve dgetrs = <Solve>routine(cython_lapack, "dgetrs")
cdef Product dgemv = <Product>routine(cython_blas, "dgemv")

# The columns of a report. `methods/dense/active_set.py` explains the doubt and the response. PIVOT
# is the least one of the last factor, SIZE the largest primal unknown, and MOVED the way from the
# start.
cdef enum:
    RESIDUAL, DOUBT, RESPONSE, PIVOT, SIZE, MOVED, STEPS, FACTORIZATIONS, REPORTED


cdef inline double irregular(Py_ssize_t i) noexcept nogil:
    """A number between 0.25 and 0.75 that follows no pattern which data is likely to have."""
    return 0.25 + 0.5 * fmod((i + 1) * (i + 1) * 0.6180339887498949, 1.0)


cdef inline double segment_end(const Phi* p, Py_ssize_t i, int segment, bint upper) noexcept nogil:
    """x at this end of a free segment, or φ at this end of a vertical one."""
    cdef Py_ssize_t e
    if p.kind == POLYLINE:
        e = (_row(p, segment) + upper) * p.width + _column(p, i)
        return p.xs[e] if is_free(p, i, segment) else at(p.weights, i) * p.ys[e]
    if segment == 0:
        return at(p.right if upper else p.left, i)
    if (segment > 0) == upper or (p.kind == BOX and at(p.left, i) == at(p.right, i)):
        return INFINITY if upper else -INFINITY
    return 0.0 if p.kind == BOX else at(p.left if upper else p.right, i)


cdef class Pivoting:
    """Solves A x + q + φ(x) ∋ 0, and keeps its last factor. It serves one thread at a time.

    Each step solves the linear system of its segments from zero. Newton's full steps come first.
    If they stall, it follows Katzenelson's path from the start, and turns one corner in each step.
    """

    cdef const double[:, ::1] columns
    cdef const double[::1] scale
    cdef double[:, ::1] room
    cdef int[:, ::1] integers
    cdef Py_ssize_t n, primal
    # A band has an `order`, and the rows of the entries in each column. Entry (r, c) of a factor is
    # at 2 width + r + c stride. The width of a dense one is zero.
    cdef const int[::1] order, firsts, rows
    cdef bint banded
    cdef int size, factorizations, width, stride
    cdef double spring
    cdef Phi own
    cdef const Phi* phi
    cdef const double* shift
    cdef const double* q
    cdef double* x
    cdef double* g
    # `left` and `right` equilibrate by powers of 2. `kept` is the diagonal that the factor has,
    # and is -1 for a fixed unknown. `along` is x on a free segment, and φ on a vertical one.
    cdef double* left
    cdef double* right
    cdef double* kept
    cdef double* terms
    cdef double* start
    cdef double* along
    cdef double* work
    cdef double* factor
    cdef int* on
    cdef int* free
    cdef int* pivots
    cdef int* slots

    def __cinit__(
        self,
        const double[:, ::1] columns,
        const double[::1] scale,
        const double[::1] unit,
        Py_ssize_t primal,
        double spring,
        order=None,
    ):
        """`columns` is Aᵀ. The factor has `spring` on the diagonal of all but the `primal` ones.

        In the `order`, if there is one, A is a band that is less than n / 3 wide on each side.
        """
        cdef Py_ssize_t i, n = scale.shape[0]
        cdef int exponent
        require(0 < n == columns.shape[0] == columns.shape[1] == unit.shape[0] and 0 <= primal <= n)
        self.columns, self.scale, self.n = columns, scale, n
        self.primal, self.spring = primal, spring
        self.room, self.integers = empty((n + 7, n)), empty((4, n), int32)
        self.left, self.right, self.kept = &self.room[0, 0], &self.room[1, 0], &self.room[2, 0]
        self.terms, self.start, self.along = &self.room[3, 0], &self.room[4, 0], &self.room[5, 0]
        self.work, self.factor = &self.room[6, 0], &self.room[7, 0]
        self.on = &self.integers[0, 0]
        self.free, self.pivots, self.slots = self.on + n, self.on + 2 * n, self.on + 3 * n
        self.banded = order is not None
        if self.banded:
            require(np.array_equal(np.sort(order), np.arange(n)))
            (owners, rows), places = np.nonzero(np.asarray(columns)), np.argsort(order)
            require(3 * max(abs(places[owners] - places[rows]).max(initial=0), 1) < n)
            self.order, self.rows = order.astype(int32), rows.astype(int32)
            self.firsts = np.searchsorted(owners, np.arange(n + 1)).astype(int32)
        for i in range(n):
            frexp(scale[i], &exponent)
            self.left[i] = ldexp(0.5, exponent)
            frexp(unit[i], &exponent)
            self.right[i], self.kept[i] = ldexp(0.5, exponent), -1

    def solve(
        self,
        Curve curve not None,
        const double[::1] shift,
        const double[:, ::1] q,
        const double[:, ::1] starts,
        double tol,
        Py_ssize_t most,
        int sweeps,
        double response,
        double enough,
    ):
        """Returns x, the gradients, the reports, and the residual and changes of the longest run.

        The curve may hold a graph for each row, one after the other.
        `shift` and `starts` may be None. `sweeps` of Gauss–Seidel improve the first segments.
        Unless the given `response` bounds the relative error by `enough`, x is refined and the
        response of its own segments is reported.
        """
        cdef Py_ssize_t c, k, steps, longest = 0, n = self.n, count = q.shape[0]
        require(curve.n in (n, count * n) and n == q.shape[1])
        require(most > 0 and (shift is None or shift.shape[0] == n))
        require(starts is None or (starts.shape[0] == count and starts.shape[1] == n))
        cdef double[:, ::1] x = (xs := empty((count, n))), g = (gs := empty((count, n)))
        cdef double[:, ::1] reports = (reported := empty((count, REPORTED)))
        cdef double[:, ::1] log = (history := empty((2 * most, 2)))
        cdef double* report
        cdef const double* start = NULL
        cdef bint warm = starts is not None, cut_short, bounded
        self.phi, self.shift = &self.own, NULL
        if shift is not None:
            self.shift = &shift[0]
        with nogil:
            for c in range(count):
                self.q, self.x, self.g, report = &q[c, 0], &x[c, 0], &g[c, 0], &reports[c, 0]
                self.own, self.factorizations = shifted(curve.phi, c * n * (curve.n > n)), 0
                if warm:
                    start = &starts[c, 0]
                self._begin(start, sweeps)
                steps = self._iterate(tol, most, report, &log[most, 0])
                report[RESPONSE], report[PIVOT] = response, INFINITY
                cut_short = steps == most and log[most + steps - 1, 1] != 0
                bounded = enough == INFINITY or response * report[DOUBT] <= enough * report[SIZE]
                if not (bounded or cut_short):
                    self._refine(report)
                report[STEPS], report[FACTORIZATIONS], report[MOVED] = steps, self.factorizations, 0
                for k in range(n):
                    report[MOVED] = larger(report[MOVED], fabs(self.x[k] - self.start[k]))
                if steps > longest:
                    log[most + steps - 1, 0], longest = report[RESIDUAL], steps
                    memcpy(&log[0, 0], &log[most, 0], 2 * steps * sizeof(double))
        return xs, gs, reported, history[:longest]

    cdef void _begin(self, const double* start, int sweeps) noexcept nogil:
        """Without a start, a step of Jacobi's method guesses the segments, and frees a tie."""
        cdef Py_ssize_t i, n = self.n
        cdef double own, moved
        for i in range(n):
            if start:
                self.x[i] = project(self.phi, i, start[i])
                self.on[i] = segment_of(self.phi, i, self.x[i])
            else:
                own = 1 / (self.left[i] * self.right[i])
                own = self.columns[i, i] if self.columns[i, i] > 0 else own
                self.x[i] = moved = resolve(self.phi, i, own, 0.0, self.q[i])
                self.on[i] = segment_near(self.phi, i, moved, own * moved + self.q[i], 0.0, 0)
            self.start[i] = self.x[i]
        if not sweeps:
            return
        self._gradient()
        for _ in range(sweeps):
            for i in range(n):
                own = self.shift[i] if self.shift else 0.0
                moved = resolve(self.phi, i, self.columns[i, i] + own, self.x[i], self.g[i])
                add(self.g, moved - self.x[i], &self.columns[i, 0], n)
                self.g[i] += own * (moved - self.x[i])
                self.x[i] = moved
        for i in range(n):
            self.on[i] = segment_near(self.phi, i, self.x[i], self.g[i], 0.0, 0)

    cdef Py_ssize_t _iterate(
        self, double tol, Py_ssize_t most, double* report, double* log
    ) noexcept nogil:
        cdef Py_ssize_t i, changed, steps = 0, fewest = self.n + 1, idle = 0
        cdef int segment
        while True:
            for i in range(self.n):
                self.x[i] = place(self.phi, i, self.on[i], 0.0)
            self._gradient()
            self._correct()
            self._gradient()
            if idle > 3:
                changed = self._turn()
            else:
                changed = 0
                for i in range(self.n):
                    segment = advance(self.phi, i, self.on[i], self.x[i], self.g[i])
                    changed, self.on[i] = changed + (segment != self.on[i]), segment
            self._measure(report)
            log[2 * steps], log[2 * steps + 1], steps = report[RESIDUAL], changed, steps + 1
            if report[RESIDUAL] <= tol or not changed or steps == most:
                return steps
            if idle <= 3:
                idle, fewest = 0 if changed < fewest else idle + 1, min(changed, fewest)
                if idle > 3:
                    self._begin_path()

    cdef void _begin_path(self) noexcept nogil:
        """Go to the start, with φ inside each vertical segment, so that no corners coincide."""
        cdef Py_ssize_t i
        cdef double low, high, y
        memcpy(self.x, self.start, self.n * sizeof(double))
        self._gradient()
        for i in range(self.n):
            self.on[i], self.along[i] = segment_of(self.phi, i, self.x[i]), self.x[i]
            if not is_free(self.phi, i, self.on[i]):
                low = segment_end(self.phi, i, self.on[i], False)
                high, y = segment_end(self.phi, i, self.on[i], True), -self.g[i]
                if y <= low:
                    y = low + irregular(i) * min(low - y, high - low)
                elif y >= high:
                    y = high - irregular(i) * min(y - high, high - low)
                self.along[i] = y

    cdef bint _turn(self) noexcept nogil:
        """Go toward x as far as the first corner, and turn it. Returns whether there was one."""
        cdef Py_ssize_t i, first = -1
        cdef double goal, end, share = 1
        cdef int segment, way
        for i in range(self.n):
            goal = self.x[i] if is_free(self.phi, i, self.on[i]) else -self.g[i]
            self.work[i] = goal - self.along[i]
            end = segment_end(self.phi, i, self.on[i], self.work[i] > 0) - self.along[i]
            if self.work[i] != 0 and end / self.work[i] < share:
                share, first = max(end / self.work[i], 0.0), i
        if first < 0:
            return False
        add(self.along, share, self.work, self.n)
        way = 1 if self.work[first] > 0 else -1
        self.on[first] = segment = self.on[first] + way
        self.along[first] = segment_end(self.phi, first, segment, way < 0)
        return True

    cdef void _gradient(self) noexcept nogil:
        cdef Py_ssize_t e, j, n = self.n
        memcpy(self.g, self.q, n * sizeof(double))
        if not self.banded:
            combine(dgemv, self.g, 1.0, &self.columns[0, 0], self.x, n, n)
        for j in range(n if self.banded else 0):
            for e in range(self.firsts[j], self.firsts[j + 1]):
                self.g[self.rows[e]] += self.columns[j, self.rows[e]] * self.x[j]
        for j in range(n if self.shift else 0):
            self.g[j] += self.shift[j] * self.x[j]

    cdef void _correct(self) noexcept nogil:
        """Newton's step from x, which lies on the vertical ones among its segments."""
        cdef Py_ssize_t i, r, k = 0
        cdef double own
        cdef bint same = True
        for r in range(self.n):
            i = self.order[r] if self.banded else r
            own, self.slots[i] = -1, -1
            if is_free(self.phi, i, self.on[i]):
                own = slope_of(self.phi, i, self.on[i]) + (self.shift[i] if self.shift else 0.0)
                self.work[k] = self.g[i] + force(self.phi, i, self.on[i], self.x[i])
                self.work[k] *= self.left[i]
                self.free[k], self.slots[i], k = i, k, k + 1
            same, self.kept[i] = same and self.kept[i] == own, own
        self.size = k
        if k and not same:
            self._factor()
        self._divide(b"N")
        for r in range(k):
            self.x[self.free[r]] -= self.right[self.free[r]] * self.work[r]

    cdef void _factor(self) noexcept nogil:
        cdef Py_ssize_t c, e, i, j, r
        cdef int failed, k = self.size, width = self.banded, height, reach
        cdef double own
        cdef double* column
        for c in range(k if self.banded else 0):
            for e in range(self.firsts[self.free[c]], self.firsts[self.free[c] + 1]):
                if self.slots[self.rows[e]] >= 0:
                    width = max(width, c - self.slots[self.rows[e]], self.slots[self.rows[e]] - c)
        self.width, self.stride, height = width, 3 * width if width else k, 3 * width + 1
        reach = width if width else k
        if width:
            memset(self.factor, 0, k * height * sizeof(double))
        for c in range(k):
            j, column = self.free[c], self.factor + 2 * width + c * self.stride
            for r in range(max(c - reach, 0), min(c + reach + 1, k)):
                i = self.free[r]
                column[r] = self.left[i] * self.columns[j, i] * self.right[j]
            own = self.left[j] * self.kept[j] * self.right[j]
            column[c] += own + self.spring * (j >= self.primal)
        if width:
            band_factor(self.factor, k, width, self.pivots)
        else:
            dgetrf(&k, &k, self.factor, &k, self.pivots, &failed)
        self.factorizations += 1

    cdef void _divide(self, char form) noexcept nogil:
        cdef int one = 1, failed, k = self.size
        if self.width:
            band_solve(self.factor, k, self.width, self.pivots, self.work, form == b"T")
        elif k:
            dgetrs(&form, &k, &one, self.factor, &k, self.pivots, self.work, &k, &failed)

    cdef void _measure(self, double* report) noexcept nogil:
        """Put x on the graph, and measure it as `core/residual.py` does, but with no floor."""
        cdef Py_ssize_t e, i, j, n = self.n
        cdef double value, miss
        cdef double* g = self.g
        cdef double* terms = self.terms
        cdef const double* column
        cdef bint unheld
        for i in range(n):
            self.x[i] = value = project(self.phi, i, place(self.phi, i, self.on[i], self.x[i]))
            miss = self.shift[i] * value if self.shift else 0.0
            g[i], terms[i] = self.q[i] + miss, fabs(self.q[i]) + fabs(miss)
            terms[i] += force_terms(self.phi, i, segment_of(self.phi, i, value), value)
        for j in range(n):
            value, column = self.x[j], &self.columns[j, 0]
            if self.banded:
                for e in range(self.firsts[j], self.firsts[j + 1]):
                    i = self.rows[e]
                    g[i] += value * column[i]
                    terms[i] += fabs(value * column[i])
            elif value != 0:
                for i in range(n):
                    g[i] += value * column[i]
                    terms[i] += fabs(value * column[i])
        report[RESIDUAL] = report[DOUBT] = report[SIZE] = 0
        for i in range(n):
            miss = distance(self.phi, i, self.x[i], g[i], &unheld)
            # An overflow anywhere makes the doubt NaN.
            report[DOUBT] += self.scale[i] * (miss + DBL_EPSILON * terms[i] * unheld)
            report[RESIDUAL] = larger(report[RESIDUAL], miss / (terms[i] + tiny()))
        for i in range(self.primal):
            report[SIZE] = larger(report[SIZE], fabs(self.x[i]))

    cdef void _refine(self, double* report) noexcept nogil:
        """Correct x once, and find the largest row of the inverse by a step of Hager's method."""
        cdef Py_ssize_t r, keenest = -1
        cdef double value, largest = -1
        self._correct()
        self._measure(report)
        for r in range(self.size):
            self.work[r] = 4 * irregular(r) - 2
            value = self.factor[2 * self.width + r + r * self.stride]
            report[PIVOT] = min(report[PIVOT], fabs(value))
        self._divide(b"N")
        for r in range(self.size):
            value = larger(0, fabs(self.work[r]) * self.right[self.free[r]])
            if self.free[r] < self.primal and value > largest:
                largest, keenest = value, r
            self.work[r] = 0
        report[RESPONSE] = 0
        if keenest >= 0:
            self.work[keenest] = self.right[self.free[keenest]]
            self._divide(b"T")
            for r in range(self.size):
                report[RESPONSE] += fabs(self.work[r])
