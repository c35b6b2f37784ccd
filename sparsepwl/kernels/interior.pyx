"""The vector work of an interior-point step.

`methods/interior/central_path.py` has the notation.
"""

import numpy as np

from libc.math cimport fabs

from .checks cimport require
from .phi cimport clip, larger, rounding

cdef object empty = np.empty, zeros = np.zeros

#: The directions that are kept at a time.
cdef enum:
    SLOTS = 3


cdef class Iterate:
    """v holds x and then the u. Each pair of a slack and a multiplier belongs to one entry of v.

    A direction and its target for s dz + z ds stand in a slot, which the caller names by number.
    """

    cdef Py_ssize_t n, forces, pairs
    cdef double[::1] v, s, z, residual, compliance
    cdef const double[::1] constant, w, gamma, x0, signs, limits, shares
    cdef const Py_ssize_t[::1] owners, places
    cdef double[:, ::1] dv, ds, dz, targets

    def __cinit__(self, double[::1] v, const double[::1] constant, tuple forces, tuple pairs):
        """It changes v, s and z in place.

        `forces` has the x, w, γ and x₀ of each u. `pairs` has the place in v, the sign, the limit,
        the share of the gap, s and z of each pair.
        """
        cdef Py_ssize_t k
        self.v, self.constant = v, constant
        self.owners, self.w, self.gamma, self.x0 = forces
        self.places, self.signs, self.limits, self.shares, self.s, self.z = pairs
        self.n, self.forces, self.pairs = constant.shape[0], len(forces[0]), len(pairs[0])
        require(v.shape[0] == self.n + self.forces)
        require(len({len(each) for each in forces}) == len({len(each) for each in pairs}) == 1)
        for k in range(self.forces):
            require(0 <= self.owners[k] < self.n)
        for k in range(self.pairs):
            require(0 <= self.places[k] < v.shape[0])
        self.residual, self.compliance = zeros(v.shape[0]), zeros(self.forces)
        self.dv = zeros((SLOTS, v.shape[0]))
        self.ds, self.dz, self.targets = zeros((3, SLOTS, self.pairs))

    def linearize(self, const double[::1] gradient, double[::1] terms, bint drops_rounding):
        """Take A x + q and its terms, to which those of the forces are added.

        Returns the diagonal that eliminating s, z and u adds to A, and the errors of the rows of x.
        """
        cdef Py_ssize_t i, k, e, n = self.n
        cdef double force, size
        cdef double[::1] r = self.residual, v = self.v, theta = (shift := zeros(v.shape[0]))
        require(gradient.shape[0] == terms.shape[0] == n)
        with nogil:
            for i in range(n):
                r[i], terms[i] = gradient[i] + self.constant[i], terms[i] + fabs(self.constant[i])
            for k in range(self.forces):
                i, force = self.owners[k], self.w[k] * v[n + k]
                r[i], terms[i] = r[i] + force, terms[i] + fabs(force)
                r[n + k] = self.w[k] * (self.x0[k] + self.gamma[k] * v[n + k] - v[i])
            for k in range(self.pairs):
                e = self.places[k]
                r[e], theta[e] = r[e] - self.signs[k] * self.z[k], theta[e] + self.z[k] / self.s[k]
            for k in range(self.forces):
                i, e = self.owners[k], n + k
                self.compliance[k] = 1 / (self.w[k] * self.gamma[k] + theta[e])
                theta[i] += self.w[k] * self.w[k] * self.compliance[k]
                size = self.w[k] * (fabs(self.x0[k]) + fabs(v[i]))
                r[e] *= not drops_rounding or fabs(r[e]) > rounding() * size
            for i in range(n if drops_rounding else 0):
                r[i] *= fabs(r[i]) > rounding() * terms[i]
        return shift[:n], np.asarray(r)[:n]

    def aim(self, int slot, double gap, int affine, double step):
        """Aim at products of this gap, less the second-order term of a step along `affine`."""
        cdef Py_ssize_t k
        require(0 <= slot < SLOTS and 0 <= affine < SLOTS)
        with nogil:
            for k in range(self.pairs):
                self.targets[slot, k] = gap * self.shares[k] - self.s[k] * self.z[k]
                if step:
                    self.targets[slot, k] -= step * self.ds[affine, k] * self.dz[affine, k]

    def recentre(self, int slot, int old, double step, double low, double high):
        """The target of `old`, moved so that a step along it gives products in [low, high]."""
        cdef Py_ssize_t k
        cdef double product
        require(0 <= slot < SLOTS and 0 <= old < SLOTS)
        with nogil:
            for k in range(self.pairs):
                product = self._product(old, k, step)
                product = max(clip(product, low, high) - product, -high)
                self.targets[slot, k] = self.targets[old, k] + self.shares[k] * product

    cdef inline double _product(self, int slot, Py_ssize_t k, double step) noexcept nogil:
        cdef double s = self.s[k] + step * self.ds[slot, k], z = self.z[k] + step * self.dz[slot, k]
        return s * z / self.shares[k]

    def rhs(self, int slot, double removed):
        """The right-hand side for dx, if the step is to remove this share of the errors."""
        cdef Py_ssize_t i, k, n = self.n
        cdef double[::1] out = (result := empty(n))
        require(0 <= slot < SLOTS)
        cdef double[::1] dv = self.dv[slot]
        with nogil:
            for i in range(dv.shape[0]):
                dv[i] = -removed * self.residual[i]
            for k in range(self.pairs):
                dv[self.places[k]] += self.signs[k] * self.targets[slot, k] / self.s[k]
            for i in range(n):
                out[i] = dv[i]
            for k in range(self.forces):
                out[self.owners[k]] -= self.w[k] * self.compliance[k] * dv[n + k]
        return result

    def complete(self, int slot, const double[::1] dx):
        """Fill in the direction. Returns the largest relative fall of a slack or a multiplier."""
        cdef Py_ssize_t i, k, n = self.n
        cdef double ds, dz, fastest = 0
        require(0 <= slot < SLOTS and dx.shape[0] == n)
        cdef double[::1] dv = self.dv[slot]
        with nogil:
            for i in range(n):
                dv[i] = dx[i]
            for k in range(self.forces):
                dv[n + k] = self.compliance[k] * (self.w[k] * dx[self.owners[k]] + dv[n + k])
            for k in range(self.pairs):
                ds = self.ds[slot, k] = self.signs[k] * dv[self.places[k]]
                dz = self.dz[slot, k] = (self.targets[slot, k] - self.z[k] * ds) / self.s[k]
                if not -ds <= fastest * self.s[k]:
                    fastest = larger(fastest, -ds / self.s[k])
                if not -dz <= fastest * self.z[k]:
                    fastest = larger(fastest, -dz / self.z[k])
        return fastest

    def products(self, int slot, double step):
        """The sum of the products after this step, each divided by its share."""
        cdef Py_ssize_t k
        cdef double total = 0
        require(0 <= slot < SLOTS)
        with nogil:
            for k in range(self.pairs):
                total += self._product(slot, k, step)
        return total

    def move(self, int slot, double step):
        cdef Py_ssize_t k
        require(0 <= slot < SLOTS)
        with nogil:
            for k in range(self.v.shape[0]):
                self.v[k] += step * self.dv[slot, k]
            for k in range(self.pairs):
                self.s[k] += step * self.ds[slot, k]
                self.z[k] += step * self.dz[slot, k]

    def leans(self, int slot):
        """Tapia's indicator, which is positive where the slack falls faster than its multiplier."""
        cdef Py_ssize_t k
        cdef double[::1] out = (result := empty(self.pairs))
        require(0 <= slot < SLOTS)
        with nogil:
            for k in range(self.pairs):
                out[k] = self.dz[slot, k] / self.z[k] - self.ds[slot, k] / self.s[k]
        return result

    def snapped(self, const double[::1] leans):
        """x on the vertical segments, where the active limits are those with a positive lean."""
        cdef Py_ssize_t i, k, e, n = self.n
        cdef double[::1] x = (result := empty(n)), sides = zeros(self.v.shape[0])
        require(leans.shape[0] == self.pairs)
        with nogil:
            for k in range(self.pairs):
                if leans[k] > 0:
                    sides[self.places[k]] -= self.signs[k] * leans[k]
            for i in range(n):
                x[i] = self.v[i]
            # x leaves a vertical segment only through the end at which its force is.
            for k in range(self.forces):
                i = self.owners[k]
                if not self.gamma[k] and sides[n + k] * (x[i] - self.x0[k]) <= 0:
                    x[i] = self.x0[k]
            for k in range(self.pairs):
                e = self.places[k]
                if e < n and sides[e] * self.signs[k] < 0:
                    x[e] = self.limits[k]
        return result


def largest(const double[::1] values, const double[::1] scale, Py_ssize_t split):
    """The largest |values| / scale from `split` on, and before it."""
    cdef Py_ssize_t i
    cdef double found[2]
    require(scale.shape[0] == values.shape[0])
    found = [0, 0]
    with nogil:
        for i in range(values.shape[0]):
            if not fabs(values[i]) <= found[i < split] * scale[i]:
                found[i < split] = larger(found[i < split], fabs(values[i]) / scale[i])
    return found[0], found[1]


def tolerances(
    const double[::1] errors,
    const double[::1] terms,
    const double[::1] weight,
    const double[::1] scale,
    Py_ssize_t split,
    double size,
    double share,
    double enough,
    double least_after,
    double least_before,
):
    """For each row, a `share` of the largest weighted error in its part, which `split` divides.

    It is at least `enough` of the row's terms, and the part's least value over the row's scale. The
    error of a row whose weighted terms exceed `size` counts only relative to them.
    """
    cdef Py_ssize_t i, n = errors.shape[0]
    cdef double found[2]
    cdef double error
    cdef double[::1] out = (result := empty(n))
    require(terms.shape[0] == weight.shape[0] == scale.shape[0] == n)
    found = [least_after, least_before]
    with nogil:
        for i in range(n):
            error = share * weight[i] * fabs(errors[i])
            if error > found[i < split]:
                found[i < split] = max(found[i < split], error / max(scale[i] * terms[i] / size, 1))
        for i in range(n):
            out[i] = max(found[i < split] / scale[i], enough * terms[i])
    return result
