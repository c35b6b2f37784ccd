"""The vector work of `linear/refined.py`, and the sizes of Newton corrections."""

import numpy as np

from libc.math cimport fabs, sqrt

from .checks cimport require
from .phi cimport larger

cdef object empty = np.empty


cdef class System:
    """A + diag(shift) on the free unknowns, and the residual of the present solve.

    Its rows are weighted so that they are equilibrated with their shifts, which may be huge.
    """

    #: The shift with the regularization, which is what the back end gets.
    cdef readonly object total
    #: The weighted length of the right-hand side and of the residual, and the residual's largest
    #: entry in units of the tolerance.
    cdef readonly double first, left, excess
    cdef Py_ssize_t n
    cdef const double[::1] tolerance
    cdef double[::1] shift, extra, weight, r, x
    cdef bint limited
    cdef list basis

    def __cinit__(
        self,
        const double[::1] scale,
        const double[::1] shift,
        const unsigned char[::1] free,
        double regularization,
    ):
        """`scale` equilibrates rows and columns. `shift` and `free` may be None."""
        cdef Py_ssize_t i, n = scale.shape[0]
        cdef bint shifted = shift is not None, fixing = free is not None
        cdef double[:, ::1] room = empty((4, n))
        cdef double[::1] total
        require((not shifted or shift.shape[0] == n) and (not fixing or free.shape[0] == n))
        self.shift, self.extra, self.weight, self.r = room[0], room[1], room[2], room[3]
        total = self.total = empty(n)
        self.n, self.basis = n, None
        with nogil:
            for i in range(n):
                self.shift[i] = shift[i] if shifted else 0
                self.extra[i] = regularization / (scale[i] * scale[i])
                total[i], self.weight[i] = self.shift[i] + self.extra[i], 0
                if not fixing or free[i]:
                    self.weight[i] = scale[i] / sqrt(1 + self.shift[i] * scale[i] * scale[i])

    def begin(
        self,
        const double[::1] rhs,
        const double[::1] tolerance,
        double[::1] x,
        const double[::1] image,
    ):
        """Take the back end's solution x and A x. Later steps change x in place.

        Returns the length of the residual that x leaves in the back end's own system.
        """
        cdef Py_ssize_t i
        cdef double first = 0, own = 0, term
        require(rhs.shape[0] == x.shape[0] == image.shape[0] == self.n)
        require(tolerance is None or tolerance.shape[0] == self.n)
        self.x, self.tolerance, self.limited, self.basis = x, tolerance, tolerance is not None, []
        with nogil:
            for i in range(self.n):
                self.r[i] = rhs[i] - image[i] - self.shift[i] * x[i] if self.weight[i] else 0
                term = self.weight[i] * (self.r[i] - self.extra[i] * x[i])
                own += term * term
                first += (self.weight[i] * rhs[i]) * (self.weight[i] * rhs[i])
            self.first = sqrt(first)
            self._measure()
        return sqrt(own)

    cdef void _measure(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double excess = 0
        for i in range(self.n if self.limited else 0):
            if fabs(self.r[i]) > excess * self.tolerance[i]:
                excess = larger(excess, fabs(self.r[i]) / self.tolerance[i])
        self.left, self.excess = sqrt(self._dot(self.r, self.r)), excess

    cdef inline double _dot(self, const double[::1] u, const double[::1] v) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += (self.weight[i] * u[i]) * (self.weight[i] * v[i])
        return total

    def residual(self):
        """What is left of the right-hand side. It changes with the next step."""
        return np.asarray(self.r)

    def step(self, double[::1] d, double[::1] image, double share):
        """Move along d, whose product with A is `image`, if that leaves this share of the residual.

        Returns whether it has. It keeps and overwrites both vectors.
        """
        cdef Py_ssize_t i
        cdef double along, square
        cdef double[::1] earlier, its_image
        require(self.basis is not None and d.shape[0] == image.shape[0] == self.n)
        with nogil:
            for i in range(self.n):
                image[i] = image[i] + self.shift[i] * d[i] if self.weight[i] else 0
        for earlier, its_image, square in self.basis:
            with nogil:
                along = self._dot(image, its_image) / square
                for i in range(self.n):
                    d[i], image[i] = d[i] - along * earlier[i], image[i] - along * its_image[i]
        with nogil:
            square, along = self._dot(image, image), self._dot(self.r, image)
        if not along * (along / square) >= (1 - share * share) * self.left * self.left:
            return False
        with nogil:
            along /= square
            for i in range(self.n):
                self.x[i], self.r[i] = self.x[i] + along * d[i], self.r[i] - along * image[i]
            self._measure()
        self.basis.append((d, image, square))
        return True


def weighted_norm(const double[::1] weight, rows):
    """The largest entry of weight |rows|, at least 0. NaN counts as infinite."""
    cdef const double[::1] v = np.ascontiguousarray(rows, float)
    cdef Py_ssize_t i
    cdef double norm = 0
    require(v.shape[0] == weight.shape[0])
    with nogil:
        for i in range(v.shape[0]):
            norm = larger(norm, weight[i] * fabs(v[i]))
    return norm


def sizes(const double[:] change, const double[:] q, const double[:] local, Py_ssize_t primal):
    """The largest of the first `primal` entries, and the largest share of `local` where q ≠ 0."""
    cdef Py_ssize_t i
    cdef double norm = 0, share = 0
    require(change.shape[0] == q.shape[0] == local.shape[0] >= primal)
    with nogil:
        for i in range(q.shape[0]):
            norm = larger(norm, fabs(change[i])) if i < primal else norm
            share = larger(share, fabs(change[i]) * (q[i] != 0) / (local[i] + 1e-300))
    return norm, share
