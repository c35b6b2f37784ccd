"""Loops that move one unknown at a time along the graph of φ, and those that measure the result."""

from libc.math cimport fabs
from libc.string cimport memset

from .checks cimport require
from .phi cimport (
    Curve, Phi, confine, force, force_terms, is_free, kinks, resolve, rounding, segment_near,
    segment_of, tiny,
)
from .sparse cimport (
    Compressed, Csr, data, require_span, row_product, row_transfer, square, transfer, visited
)


cdef inline Phi _phi(Curve curve, Py_ssize_t n) except *:
    require(curve is not None and curve.n == n)
    return curve.phi


def relax(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const double[::1] diagonal,
    const double[::1] q,
    Curve curve,
    double[::1] x,
    bint back,
    bint interleaved=False,
):
    """Nonlinear Gauss–Seidel: minimize the energy along each unknown in turn."""
    cdef Csr a = square(matrix, start, stop)
    cdef Phi phi = _phi(curve, a.n)
    cdef Py_ssize_t i, step
    require(diagonal.shape[0] == q.shape[0] == x.shape[0] == a.n)
    with nogil:
        for step in range(stop - start):
            i = visited(start, stop, step, interleaved, back)
            x[i] = resolve(&phi, i, diagonal[i], x[i], q[i] + row_product(&a, i, &x[0]))


def overrelax(
    Compressed matrix,
    const double[::1] diagonal,
    Curve curve,
    double omega,
    double[::1] x,
    double[::1] gradient,
):
    """Step along each unknown in turn, as if its curvature were ω times less. A is symmetric."""
    cdef Csr a = square(matrix, 0, 0)
    cdef Phi phi = _phi(curve, a.n)
    cdef Py_ssize_t i, k
    cdef double new, change, share = 1 / omega
    require(diagonal.shape[0] == x.shape[0] == gradient.shape[0] == a.n)
    with nogil:
        for i in range(a.n):
            new = resolve(&phi, i, share * diagonal[i], x[i], gradient[i])
            if new != x[i]:
                change, x[i] = new - x[i], new
                for k in range(a.starts[i], a.starts[i + 1]):
                    gradient[a.columns[k]] += change * a.values[k]


def relax_dense(
    const double[:, ::1] a,
    Curve curve,
    const Py_ssize_t[::1] order,
    double[::1] x,
    double[::1] gradient,
):
    """Minimize along each unknown in this order. Returns how many of them moved."""
    cdef Py_ssize_t i, j, k, moved = 0, n = a.shape[0]
    cdef Phi phi = _phi(curve, n)
    cdef double new, change
    require(a.shape[1] == x.shape[0] == gradient.shape[0] == n)
    for k in range(order.shape[0]):
        require(0 <= order[k] < n)
    with nogil:
        for k in range(order.shape[0]):
            i = order[k]
            new = resolve(&phi, i, a[i, i], x[i], gradient[i])
            if new != x[i]:
                change, x[i], moved = new - x[i], new, moved + 1
                for j in range(n):
                    gradient[j] += change * a[i, j]
    return moved


def relax_augmented(
    Compressed matrix,
    const double[:, ::1] dense,
    const double[::1] diagonal,
    const double[::1] shift,
    const double[:, ::1] columns,
    const double[::1] rho,
    Curve curve,
    const Py_ssize_t[::1] order,
    double[::1] x,
    double[::1] gradient,
    double[::1] y,
):
    """`relax_dense` on Q + diag(shift) + Cᵀ diag(rho) C, whose gradient is `gradient` + Cᵀy.

    Q is `matrix`, or `dense` if that is None. `columns` is Cᵀ, and `diagonal` is that of the sum.
    """
    cdef Py_ssize_t i, j, k, moved = 0, n = columns.shape[0], m = columns.shape[1]
    cdef Phi phi = _phi(curve, n)
    cdef bint is_sparse = matrix is not None
    cdef Csr a
    cdef double new, change, total
    if is_sparse:
        a = square(matrix, 0, 0)
        require(a.n == n)
    else:
        memset(&a, 0, sizeof(a))
        require(dense is not None and dense.shape[0] == dense.shape[1] == n)
    require(diagonal.shape[0] == shift.shape[0] == x.shape[0] == gradient.shape[0] == n)
    require(rho.shape[0] == y.shape[0] == m)
    for k in range(order.shape[0]):
        require(0 <= order[k] < n)
    with nogil:
        for k in range(order.shape[0]):
            i = order[k]
            total = gradient[i]
            for j in range(m):
                total += columns[i, j] * y[j]
            new = resolve(&phi, i, diagonal[i], x[i], total)
            if new == x[i]:
                continue
            change, x[i], moved = new - x[i], new, moved + 1
            gradient[i] += change * shift[i]
            for j in range(m):
                y[j] += change * rho[j] * columns[i, j]
            if is_sparse:
                for j in range(a.starts[i], a.starts[i + 1]):
                    gradient[a.columns[j]] += change * a.values[j]
            else:
                for j in range(n):
                    gradient[j] += change * dense[i, j]
    return moved


def accelerate(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const double[::1] q,
    Curve curve,
    const double[::1] stiffness,
    const double[::1] ahead,
    double[::1] x,
    double[::1] following,
):
    """Step from `ahead` to the next x. Returns about how steeply the move from the last x rose."""
    cdef Csr a = square(matrix, start, stop)
    cdef Phi phi = _phi(curve, a.n)
    cdef Py_ssize_t i
    cdef double new, change, uphill = 0
    require(q.shape[0] == stiffness.shape[0] == ahead.shape[0] == a.n)
    require(x.shape[0] == following.shape[0] == a.n)
    with nogil:
        for i in range(start, stop):
            new = resolve(&phi, i, stiffness[i], ahead[i], q[i] + row_product(&a, i, &ahead[0]))
            change = new - x[i]
            uphill += stiffness[i] * (ahead[i] - new) * change
            x[i], following[i] = new, new + change
    return uphill


def move(
    Py_ssize_t start,
    Py_ssize_t stop,
    Curve curve,
    const double[::1] x,
    const int[::1] on,
    double t,
    const double[::1] down,
    double[::1] out,
):
    """out = x - t down, as far as the next vertical segments."""
    cdef Py_ssize_t i, n = x.shape[0]
    cdef Phi phi = _phi(curve, n)
    require_span(start, stop, n)
    require(on.shape[0] == down.shape[0] == out.shape[0] == n)
    with nogil:
        for i in range(start, stop):
            out[i] = confine(&phi, i, on[i], x[i] - t * down[i])


def survey(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const double[::1] q,
    Curve curve,
    const double[::1] scale,
    const double[::1] x,
    double[::1] F,
    int[::1] on,
):
    """Fill in the segments, and the significant part of the residual F on them.

    Returns the residual without a floor, the error and the size, as in `core/residual.py`, and the
    size of the rows that have an error.
    """
    cdef Csr a = square(matrix, start, stop)
    cdef Phi phi = _phi(curve, a.n)
    cdef Py_ssize_t i, k
    cdef double total, terms, term, residual = 0, error = 0, size = 0, unsettled = 0
    cdef int segment
    cdef bint counts
    require(q.shape[0] == scale.shape[0] == x.shape[0] == F.shape[0] == on.shape[0] == a.n)
    with nogil:
        for i in range(start, stop):
            total, terms = q[i], fabs(q[i])
            for k in range(a.starts[i], a.starts[i + 1]):
                term = a.values[k] * x[a.columns[k]]
                total, terms = total + term, terms + fabs(term)
            segment = segment_of(&phi, i, x[i])
            segment = segment_near(&phi, i, x[i], total, rounding() * terms, segment)
            total += force(&phi, i, segment, x[i])
            terms += force_terms(&phi, i, segment, x[i])
            counts = fabs(total) > rounding() * terms
            F[i], on[i] = total if counts else 0.0, segment
            if is_free(&phi, i, segment):
                size = max(size, scale[i] * terms)
                if fabs(total) > residual * (terms + tiny()):
                    residual = fabs(total) / (terms + tiny())
                if counts:
                    error = max(error, scale[i] * fabs(total))
                    unsettled = max(unsettled, scale[i] * terms)
    return residual, error, size, unsettled


def energy_change(
    Py_ssize_t start,
    Py_ssize_t stop,
    Curve curve,
    const double[::1] x,
    const double[::1] x_F,
    const int[::1] x_on,
    const double[::1] y,
    const double[::1] y_F,
    const int[::1] y_on,
):
    """The energy gained from x to y: the trapezoid rule, and its error at the kinks."""
    cdef Py_ssize_t i, n = x.shape[0]
    cdef Phi phi = _phi(curve, n)
    cdef double trapezoid, total = 0
    require_span(start, stop, n)
    require(x_F.shape[0] == x_on.shape[0] == y.shape[0] == y_F.shape[0] == y_on.shape[0] == n)
    with nogil:
        for i in range(start, stop):
            trapezoid = 0.5 * (y[i] - x[i]) * (x_F[i] + y_F[i])
            total += trapezoid + kinks(&phi, i, x[i], x_on[i], y[i], y_on[i])
    return total


def refine(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed interpolation,
    Curve curve,
    const double[::1] change,
    const int[::1] on,
    double[::1] x,
):
    """x += P change, with each unknown fixed whose coarse points are all on one vertical."""
    cdef Csr p = transfer(interpolation, start, stop)
    cdef Phi phi = _phi(curve, p.n)
    cdef const double* source = data(change)
    cdef Py_ssize_t i, k
    cdef int segment
    require(change.shape[0] == on.shape[0] == p.width and x.shape[0] == p.n)
    with nogil:
        for i in range(start, stop):
            if p.starts[i] == p.starts[i + 1]:
                continue
            x[i] += row_transfer(&p, i, source)
            segment = on[p.columns[p.starts[i]]]
            for k in range(p.starts[i] + 1, p.starts[i + 1]):
                if on[p.columns[k]] != segment:
                    break
            else:
                x[i] = confine(&phi, i, segment, x[i])
