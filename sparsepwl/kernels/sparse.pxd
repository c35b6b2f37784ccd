from .checks cimport require

# A matrix by rows. Its entries are in `values`, or in `weights` if they have single precision.
cdef struct Csr:
    Py_ssize_t n, width
    const int* starts
    const int* columns
    const double* values
    const float* weights


cdef class Compressed:
    cdef Csr csr
    cdef readonly object starts, columns, values


cdef inline int require_span(Py_ssize_t start, Py_ssize_t stop, Py_ssize_t n) except -1:
    return require(0 <= start <= stop <= n)


cdef inline Csr square(Compressed a, Py_ssize_t start, Py_ssize_t stop) except *:
    """The matrix, which must be square, in double precision, and have this span of rows."""
    require(a is not None and a.csr.values != NULL and a.csr.n == a.csr.width)
    require_span(start, stop, a.csr.n)
    return a.csr


cdef inline Csr transfer(Compressed p, Py_ssize_t start, Py_ssize_t stop) except *:
    """The same for a matrix between two levels, which is in single precision."""
    require(p is not None and p.csr.weights != NULL)
    require_span(start, stop, p.csr.n)
    return p.csr


cdef inline double row_product(const Csr* a, Py_ssize_t i, const double* x) noexcept nogil:
    """It takes two sums, so that an addition need not wait for the one before."""
    cdef Py_ssize_t k = a.starts[i], end = a.starts[i + 1]
    cdef double even = 0, odd = 0
    while k + 1 < end:
        even += a.values[k] * x[a.columns[k]]
        odd += a.values[k + 1] * x[a.columns[k + 1]]
        k += 2
    return even + odd + a.values[k] * x[a.columns[k]] if k < end else even + odd


cdef inline double row_transfer(const Csr* p, Py_ssize_t i, const double* x) noexcept nogil:
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(p.starts[i], p.starts[i + 1]):
        total += p.weights[k] * x[p.columns[k]]
    return total


cdef inline Py_ssize_t visited(
    Py_ssize_t start, Py_ssize_t stop, Py_ssize_t step, bint interleaved, bint back
) noexcept nogil:
    """The row that a sweep visits at this step. Going `back` reverses the order exactly.

    A row must wait for the new value of its neighbour. An `interleaved` sweep takes turns between
    the halves of the span, so that the processor can work on two rows at once.
    """
    step = stop - start - 1 - step if back else step
    if not interleaved:
        return start + step
    return start + (step >> 1) + (step & 1) * ((stop - start + 1) >> 1)


cdef inline const double* data(const double[::1] vector) noexcept nogil:
    """The address of the entries, or NULL if there are none."""
    return &vector[0] if vector.shape[0] else NULL
