"""The units of a problem with constraints, and the ratios of its test of optimality.

`core/units.py` and `core/optimality.py` say what they are. The unknowns are x and then y.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, frexp, ldexp, sqrt
from libc.string cimport memset

from .checks cimport require
from .phi cimport (
    BOX,
    POLYLINE,
    Curve,
    Phi,
    at,
    distance,
    force,
    force_terms,
    larger,
    project,
    rounding,
    segment_of,
    shifted,
    tiny,
)

cdef object empty = np.empty

# Data is apart from the next smaller datum if it is this many times as large.
cdef double APART = 1e3
# Then either it is a big M, or the smaller is what is left of a cancellation. No ratio tells
# which, so the caller's units decide: it is a big M if the product of the two exceeds this.
cdef double BIG_M = 1e4
# Limits and bounds this far below the step without them say nothing about the size of x.
cdef double LOST = 1e-7
# A bound from here on stands for infinity.
cdef double UNBOUNDED = 1e19
# A residue is below this share of what its equation can reach. No ratio tells it from a small
# quantity beside a huge one, so it must also be below the second in the caller's own units.
cdef double RESIDUE = 1e-13, LARGEST_RESIDUE = 1e-5
# The rounding of |Q||x| may be this share of the objective. It is 1e-4 on a slender beam, and over
# 1 where x has run off along a null vector.
cdef double CANCELLED = 1e-2

# The binary exponents of the positive numbers below UNBOUNDED.
cdef enum:
    LEAST_POWER = -1074
    POWERS = 1140

# A problem apart from its matrix. `shift` may be NULL.
cdef struct Data:
    const Phi* phi
    const double* shift
    const double* q

cdef struct Units:
    double* scale
    double* residues
    double size, length, room

# What is known at a point. `costs` is |A||z| without the multipliers, and `floor` may be NULL.
cdef struct Point:
    const double* z
    const double* gradient
    const double* terms
    const double* costs
    const double* floor

cdef struct Ratios:
    double constraints, gradient, gap
    # The largest equilibrated error that was forgiven as a residue.
    double forgiven
    # Whether the rounding of the gradient is felt in a typical cost.
    bint noisy


cdef class Gauge:
    """What the units and the ratios need of the matrix [[Q, Cᵀ], [-C, 0]]."""

    cdef const int[::1] starts, columns
    cdef const double[::1] values, factors, diagonal, reach
    cdef const unsigned char[::1] weak
    cdef Py_ssize_t n, total
    cdef double noise

    def __cinit__(
        self,
        const int[::1] starts,
        const int[::1] columns,
        const double[::1] values,
        const double[::1] factors,
        const unsigned char[::1] weak,
        const double[::1] diagonal,
        const double[::1] reach,
        double noise,
    ):
        """C has checked indices, and `factors` equilibrate it. `reach` is |A| times those of x."""
        cdef Py_ssize_t m = starts.shape[0] - 1
        self.starts, self.columns, self.values, self.noise = starts, columns, values, noise
        self.factors, self.weak, self.diagonal, self.reach = factors, weak, diagonal, reach
        self.n, self.total = weak.shape[0], weak.shape[0] + m
        require(m >= 0 and starts[m] <= min(columns.shape[0], values.shape[0]))
        require(factors.shape[0] == diagonal.shape[0] == reach.shape[0] == self.total)

    def units(
        self,
        Curve curve not None,
        const double[::1] shift,
        const double[::1] q,
        const double[::1] g,
    ):
        """The fields of `Units`. g is the gradient at the origin."""
        cdef Data data = self._data(curve, shift)
        cdef double[::1] scales = (scale := empty(self.total)), work = empty(4 * self.total + 1)
        cdef double[::1] least = (residues := empty(self.total))
        cdef Units units
        require(q.shape[0] == g.shape[0] == self.total)
        units.scale, units.residues = <double*>_first(scales), <double*>_first(least)
        data.q = _first(q)
        with nogil:
            self._units(&data, _first(g), &units, &work[0])
        return scale, units.size, units.length, units.room, residues

    def ratios(
        self,
        Curve curve not None,
        const double[::1] shift,
        const double[::1] q,
        const double[::1] z,
        const double[::1] gradient,
        const double[::1] terms,
        const double[::1] costs,
        const double[::1] floor,
        const double[::1] scale,
        const double[::1] residues,
        double size,
    ):
        """The three ratios, and whether the rounding of the gradient is felt in a typical cost."""
        cdef Data data = self._data(curve, shift)
        cdef double[::1] work = empty(self.n + 1)
        cdef Units units
        cdef Point point
        cdef Ratios found
        cdef Py_ssize_t total = self.total
        require(q.shape[0] == z.shape[0] == gradient.shape[0] == terms.shape[0] == total)
        require(costs.shape[0] == scale.shape[0] == residues.shape[0] == total)
        require(floor is None or floor.shape[0] == total)
        units.scale, units.residues = <double*>_first(scale), <double*>_first(residues)
        point.z, point.gradient, point.terms = _first(z), _first(gradient), _first(terms)
        point.costs, point.floor, data.q, units.size = _first(costs), _first(floor), _first(q), size
        with nogil:
            found = self._ratios(&data, &units, &point, &work[0])
        return found.constraints, found.gradient, found.gap, found.noisy

    def screen(
        self,
        Curve curve not None,
        const double[::1] shift,
        q,
        g,
        z,
        gradient,
        terms,
        costs,
        double near,
    ):
        """The largest ratio for each row of the arrays, each in the units of its own q and g.

        `terms` is only |A||z|. The answer is infinite where it takes more to tell: if the point is
        noisy, or if a residue is forgiven whose error is not `near` zero beside the data.
        """
        cdef Data data = self._data(curve, shift, z.size)
        cdef Phi phi = curve.phi
        cdef bint stacked = curve.n != self.total
        cdef const double[::1] qs = q.ravel(), gs = g.ravel(), zs = z.ravel()
        cdef const double[::1] slopes = gradient.ravel(), sums = terms.ravel(), own = costs.ravel()
        cdef Py_ssize_t i, k, e, total = self.total, size = zs.shape[0]
        cdef Py_ssize_t count = size // max(total, 1)
        cdef double[::1] out = (result := empty(count)), work = empty(7 * total + 1)
        cdef double* whole = &work[6 * total]
        cdef Units units = Units(&work[4 * total], &work[5 * total], 0, 0, 0)
        cdef Point point
        cdef Ratios found
        require(qs.shape[0] == gs.shape[0] == slopes.shape[0] == size == count * total)
        require(sums.shape[0] == own.shape[0] == size)
        with nogil:
            for k in range(count):
                e = k * total
                if stacked:
                    phi, data.phi = shifted(curve.phi, e), &phi
                data.q, point = &qs[e], Point(&zs[e], &slopes[e], whole, &own[e], NULL)
                for i in range(total):
                    whole[i] = _terms(&data, i, zs[e + i], sums[e + i]) + force_terms(
                        data.phi, i, segment_of(data.phi, i, zs[e + i]), zs[e + i]
                    )
                self._units(&data, &gs[e], &units, &work[0])
                found = self._ratios(&data, &units, &point, &work[0])
                out[k] = max(found.constraints, found.gradient, found.gap)
                if found.noisy or not found.forgiven < near * units.size:
                    out[k] = INFINITY
        return result

    cdef Data _data(self, Curve curve, const double[::1] shift, Py_ssize_t stacked=-1) except *:
        require(curve.n in (self.total, stacked) and curve.phi.kind in (BOX, POLYLINE))
        require(shift is None or shift.shape[0] == self.total)
        cdef Data data
        data.phi, data.shift, data.q = &curve.phi, _first(shift), NULL
        return data

    cdef inline double _diagonal(self, const Data* data, Py_ssize_t i) noexcept nogil:
        return self.diagonal[i] + _shift(data, i)

    cdef void _units(
        self, const Data* data, const double* g, Units* units, double* work
    ) noexcept nogil:
        """`work` has room for four vectors."""
        cdef Py_ssize_t i, n = self.n, total = self.total
        cdef double* scale = units.scale
        # The error of each equation at the origin, and two slacks for each that has none.
        cdef double* errors = work
        cdef double* slacks = work + total
        cdef double* spare = work + 3 * total
        cdef double x, curvature, compliance, pushed, driven, dual, primal, step
        for i in range(total):
            scale[i] = self.factors[i]
            errors[i] = _at_origin(data.phi, i, g[i], slacks + 2 * i)
        self._temper_weak_columns(scale, errors, slacks, spare)
        for i in range(total):
            errors[i] *= scale[i]
            slacks[2 * i] *= scale[i]
            slacks[2 * i + 1] *= scale[i]
            spare[i] = self._diagonal(data, i) * (scale[i] * scale[i])
        curvature, compliance = _typical(spare, n), _typical(spare + n, total - n)
        pushed, driven = _mean(errors, n, INFINITY), _mean(errors + n, total - n, INFINITY)
        for i in range(n):  # the distances to the bounds take the place of the slacks of x
            spare[i], x = min(slacks[2 * i], slacks[2 * i + 1]), project(data.phi, i, 0.0)
            slacks[2 * i] = (x - project(data.phi, i, -INFINITY)) / scale[i]
            slacks[2 * i + 1] = (project(data.phi, i, INFINITY) - x) / scale[i]
        dual = max(pushed, _without_big_m(spare, n, pushed))
        units.room = _without_big_m(slacks, 2 * total, driven)
        primal, step = max(driven, units.room), dual / curvature if curvature else 0.0
        if step and primal < LOST * step and primal * step < BIG_M:
            primal = units.room = step
        elif step:
            primal = max(driven, min(units.room, step))
        units.length = primal
        # Curvature turns an x into a force, and the misfit of least squares turns a limit into a y.
        dual = max(dual, curvature * primal, primal / compliance if compliance else 0.0)
        primal, dual = sqrt(primal or dual or 1.0), sqrt(dual or primal or 1.0)
        units.size = primal * dual
        for i in range(total):
            scale[i] *= primal / dual if i < n else dual / primal
        self._join_diagonal(data, scale)
        self._residues(data, units, work)

    cdef void _temper_weak_columns(
        self, double* scale, const double* errors, const double* slacks, double* costs
    ) noexcept nogil:
        """A column that may hold only rounding gets no unit that makes its cost stand out."""
        cdef Py_ssize_t i, count = 0
        cdef double cost, usual
        for i in range(self.n):
            if not self.weak[i]:
                costs[count] = scale[i] * (errors[i] + min(slacks[2 * i], slacks[2 * i + 1]))
                count += 1
        usual = _typical(costs, count) if count < self.n else 0.0
        for i in range(self.n if usual else 0):
            if self.weak[i]:
                cost = scale[i] * (errors[i] + min(slacks[2 * i], slacks[2 * i + 1]))
                scale[i] /= max(cost / usual, 1.0)

    cdef void _join_diagonal(self, const Data* data, double* scale) noexcept nogil:
        """A semidefinite Q has its largest entries on the diagonal: equilibrate those too."""
        cdef Py_ssize_t i, k, n = self.n
        cdef double largest = 0
        for i in range(self.total):
            largest = max(largest, sqrt(max(self._diagonal(data, i), 0.0)) * scale[i])
        for i in range(self.total if largest > 1 else 0):
            largest = sqrt(max(self._diagonal(data, i), 0.0))
            if i < n:
                scale[i] = min(scale[i], 1 / largest) if largest else scale[i]
                continue
            for k in range(self.starts[i - n], self.starts[i - n + 1]):
                largest = max(largest, fabs(self.values[k]) * scale[self.columns[k]])
            scale[i] = 1 / largest if largest > 0 else scale[i]

    cdef void _residues(self, const Data* data, Units* units, double* costs) noexcept nogil:
        """They follow from the terms that an equation has if all of x is as the data calls for.

        An entry of the gradient counts for no more than the typical one, whatever its weight is.
        """
        cdef Py_ssize_t i, n = self.n
        cdef double* reach = units.residues
        cdef double cost, usual
        for i in range(n):
            reach[i] = units.length * (self.reach[i] + _shift(data, i) * self.factors[i])
            costs[i] = self.factors[i] * (reach[i] + fabs(data.q[i]))
        cost = _typical(costs, n)
        for i in range(n):
            usual = cost / self.factors[i] if cost else units.size / units.scale[i]
            reach[i] = min(reach[i], usual) if reach[i] > 0 else usual
        for i in range(n, self.total):
            reach[i] = units.length * max(self.reach[i], 1 / self.factors[i])
        for i in range(self.total):
            units.residues[i] = min(RESIDUE * reach[i], LARGEST_RESIDUE)

    cdef Ratios _ratios(
        self, const Data* data, const Units* units, const Point* point, double* work
    ) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        cdef const double* z = point.z
        cdef Ratios found = Ratios(0, 0, 0, 0, False)
        cdef bint unheld, inexact = False
        cdef double error, share, slack, weight, cost, gap
        cdef double gaps = 0, doubt = 0, squares = 0, noise = 0
        # The objective's terms in absolute values, and its two parts with what cancels left out.
        cdef double gross = 0, quadratic = 0, linear = 0, least = units.size * units.size, net
        for i in range(self.total):
            error = distance(data.phi, i, z[i], point.gradient[i], &unheld)
            if inexact := _share(point, i, error) > rounding():
                break
        for i in range(self.total):
            error = distance(data.phi, i, z[i], point.gradient[i], &unheld)
            share, slack = _share(point, i, error), rounding() * point.terms[i]
            if inexact and point.terms[i] < units.residues[i]:
                share, slack = 0, error
                found.forgiven = larger(found.forgiven, units.scale[i] * error)
            # An error in a constraint costs the price that the data calls for, even with no y.
            weight = fabs(z[i]) + (units.size * units.scale[i] if i >= n and unheld else 0.0)
            gap = weight * larger(0.0, error - slack)
            gaps, quadratic = gaps + gap, quadratic + z[i] * (point.gradient[i] - data.q[i])
            if i >= n:
                found.constraints = larger(found.constraints, share)
                least += _penalty(data.phi, i, z[i], point.gradient[i])
                doubt, squares = doubt + gap, squares + (weight * slack) * (weight * slack)
                continue
            found.gradient = larger(found.gradient, share)
            cost = _terms(data, i, z[i], point.costs[i])
            gross, linear = gross + weight * cost, linear + z[i] * data.q[i]
            if data.phi.kind == POLYLINE:  # the l1 term
                least += fabs(z[i] * force(data.phi, i, segment_of(data.phi, i, z[i]), z[i]))
            noise = larger(noise, DBL_EPSILON * self.factors[i] * point.terms[i] * unheld)
            work[i] = self.factors[i] * cost
        doubt += sqrt(squares) * DBL_EPSILON / rounding()
        gross, net = least + gross, least + fabs(quadratic) + fabs(linear)
        found.gap = larger(larger(0.0, gaps / gross), doubt / net - self.noise)
        found.gap = larger(found.gap, DBL_EPSILON * gross / net - CANCELLED)
        found.noisy = not noise <= self.noise * _typical(work, n)
        return found


cdef inline const double* _first(const double[::1] vector) noexcept nogil:
    return &vector[0] if vector is not None and vector.shape[0] else NULL


cdef inline double _shift(const Data* data, Py_ssize_t i) noexcept nogil:
    return data.shift[i] if data.shift else 0.0


cdef inline double _terms(const Data* data, Py_ssize_t i, double z, double product) noexcept nogil:
    return product + fabs(data.q[i]) + _shift(data, i) * fabs(z)


cdef inline double _share(const Point* point, Py_ssize_t i, double error) noexcept nogil:
    return error / (point.terms[i] + (point.floor[i] if point.floor else 0.0) + tiny())


cdef inline double _penalty(const Phi* p, Py_ssize_t i, double y, double g) noexcept nogil:
    """About what a soft constraint costs. Only its multiplier can be on an outer segment."""
    cdef int segment = segment_of(p, i, y) if y else 0, k
    if p.kind != POLYLINE:
        return fabs(y * g) if segment else 0.0
    if not y or p.first < segment < p.first + p.count - 1:
        return 0.0
    k = 1 if segment == p.first else p.count - 1
    return fabs(y * (g + at(p.weights, i) * p.ys[k * p.width + p.curve[i * p.curve_step]]))


cdef inline double _at_origin(const Phi* p, Py_ssize_t i, double g, double* slacks) noexcept nogil:
    """The error of an equation. `slacks` get how far it is from having one, on either side."""
    cdef bint unheld
    cdef Py_ssize_t e
    cdef double x = project(p, i, 0.0), below = 0, above = 0, error = distance(p, i, x, g, &unheld)
    slacks[0] = slacks[1] = 0
    if error == 0 and project(p, i, -INFINITY) < project(p, i, INFINITY):
        if p.kind == POLYLINE:
            e = (segment_of(p, i, x) - p.first) * p.width + p.curve[i * p.curve_step]
            below, above = at(p.weights, i) * p.ys[e], at(p.weights, i) * p.ys[e + p.width]
        slacks[0], slacks[1] = fabs(below + g), fabs(above + g)
    return error


cdef double _without_big_m(const double* slacks, Py_ssize_t n, double violation) noexcept nogil:
    """The size of the data that the origin satisfies, beside violated data of this size."""
    cdef Py_ssize_t i
    cdef unsigned char[POWERS] occurs
    cdef int power, first, last = LEAST_POWER
    cdef double small, large, least = INFINITY, most = 0
    for i in range(n):
        if violation < slacks[i] < UNBOUNDED:
            least, most = min(least, slacks[i]), max(most, slacks[i])
    if 2 * most > APART * (violation or least) and 4 * most * most > BIG_M:  # or none can be one
        memset(occurs, 0, POWERS)
        for i in range(n):
            if violation < slacks[i] < UNBOUNDED:
                frexp(slacks[i], &power)
                occurs[power - LEAST_POWER], last = True, max(last, power)
        frexp(violation or least, &first)
        small = ldexp(1.0, first)
        for power in range(first + 1, last + 1):
            if occurs[power - LEAST_POWER]:
                large = ldexp(1.0, power)
                if large > APART * small and large * small > BIG_M:
                    return _mean(slacks, n, min(small, UNBOUNDED))
                small = large
    return _mean(slacks, n, UNBOUNDED)


cdef double _mean(const double* values, Py_ssize_t n, double end) noexcept nogil:
    """The root mean square of the positive values below `end`."""
    cdef Py_ssize_t i, count = 0
    cdef double largest = 0, total = 0
    for i in range(n):
        if values[i] < end:
            largest = max(largest, values[i])
    for i in range(n):
        if 0 < values[i] < end:
            total, count = total + (values[i] / largest) * (values[i] / largest), count + 1
    return largest * sqrt(total / max(count, 1))


def typical(values):
    """The lower median of the positive finite values, or 0 if there is none."""
    cdef double[::1] kept = np.array(values, float)
    cdef double median
    with nogil:
        median = _typical(<double*>_first(kept), kept.shape[0])
    return median


cdef double _typical(double* kept, Py_ssize_t n) noexcept nogil:
    """It overwrites the values."""
    cdef Py_ssize_t i, j, low = 0, high = -1, middle
    cdef double pivot
    cdef unsigned long long seed = 1
    for i in range(n):
        if 0 < kept[i] < INFINITY:
            high += 1
            kept[high] = kept[i]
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
