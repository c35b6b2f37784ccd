# Products of short dense vectors. The caller passes the routine of the BLAS for longer ones.

from .blas cimport Product

ctypedef double (*Dot)(int*, const double*, int*, const double*, int*) noexcept nogil

# Up to this length a plain loop is faster than a call to the BLAS.
cdef enum:
    SHORT = 16


cdef inline double dot(Dot ddot, const double* u, const double* v, Py_ssize_t n) noexcept nogil:
    cdef int count = n, step = 1
    cdef double even = 0, odd = 0
    if n > SHORT:
        return ddot(&count, u, &step, v, &step)
    while count > 1:
        even, odd = even + u[0] * v[0], odd + u[1] * v[1]
        u, v, count = u + 2, v + 2, count - 2
    return even + odd + u[0] * v[0] if count else even + odd


cdef inline void add(double* u, double factor, const double* v, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n if factor != 0 else 0):
        u[i] += factor * v[i]


cdef inline void _products(
    double* u, const double* A, const double* v, int rows, int n, int down, int across, double sign
) noexcept nogil:
    """u += sign A v, or u = A v if the sign is 0, four rows at a time. A has these strides."""
    cdef int i = 0, j
    cdef double a, b, c, d
    cdef const double* e
    while i + 4 <= rows:
        a = b = c = d = 0
        e = A + i * down
        for j in range(n):
            a, b = a + e[0] * v[j], b + e[down] * v[j]
            c, d, e = c + e[2 * down] * v[j], d + e[3 * down] * v[j], e + across
        if sign:
            a, b = u[i] + sign * a, u[i + 1] + sign * b
            c, d = u[i + 2] + sign * c, u[i + 3] + sign * d
        u[i], u[i + 1], u[i + 2], u[i + 3] = a, b, c, d
        i += 4
    while i < rows:
        a = 0
        for j in range(n):
            a += A[i * down + j * across] * v[j]
        u[i] = u[i] + sign * a if sign else a
        i += 1


cdef inline void dots(
    Product dgemv, double* u, const double* rows, const double* v, int k, int m
) noexcept nogil:
    """u becomes the products of v with k rows of length m."""
    cdef int step = 1
    cdef double one = 1, zero = 0
    if m > SHORT:
        dgemv(b"T", &m, &k, &one, rows, &m, v, &step, &zero, u, &step)
    else:
        _products(u, rows, v, k, m, m, 1, 0.0)


cdef inline void combine(
    Product dgemv, double* u, double sign, const double* rows, const double* v, int k, int m
) noexcept nogil:
    """Add to u, with this sign, the combination v of k rows of length m."""
    cdef int step = 1
    cdef double one = 1
    if m > SHORT:
        dgemv(b"N", &m, &k, &sign, rows, &m, v, &step, &one, u, &step)
    else:
        _products(u, rows, v, m, k, 1, m, sign)
