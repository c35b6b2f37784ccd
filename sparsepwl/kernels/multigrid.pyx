"""The loops that build the levels of `linear/multigrid`, and those of its V-cycle.

`inverse` is the reciprocal of the shifted diagonal, and 0 on a fixed row, which is skipped.
`keep` is the share of the shifted diagonal that is not the shift. It scales the row of P, and has
P's precision. An empty `shift` is no shift.
A coupling is strong if it is at most its row's `threshold`. `number` gives each point's number on
the next level, and is negative for a point that has none.
A loop that makes rows returns their lengths, columns and values.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt

from .checks cimport require
from .sparse cimport (
    Compressed, Csr, data, require_span, row_product, row_transfer, square, transfer, visited
)

cdef object empty = np.empty, zeros = np.zeros, int32 = np.int32, float32 = np.float32

cdef enum:
    FINE = -1
    # The number of samples from which affinities are found.
    LANES = 32

SAMPLES = LANES


# The V-cycle.

cdef inline double _shifted_product(
    const Csr* a, const double* shift, Py_ssize_t i, const double* x
) noexcept nogil:
    return row_product(a, i, x) + shift[i] * x[i] if shift else row_product(a, i, x)


cdef inline const double* _optional(const double[::1] vector, Py_ssize_t n) except? NULL:
    require(vector.shape[0] in (0, n))
    return data(vector)


def diagonal(Py_ssize_t start, Py_ssize_t stop, Compressed matrix, double[::1] out):
    """Fill in the diagonal. Returns the bandwidth."""
    cdef Csr a = square(matrix, start, stop)
    cdef Py_ssize_t i, k, band = 0
    require(out.shape[0] == a.n)
    with nogil:
        for i in range(start, stop):
            for k in range(a.starts[i], a.starts[i + 1]):
                band = max(band, max(a.columns[k] - i, i - a.columns[k]))
                if a.columns[k] == i:
                    out[i] = a.values[k]
    return band


def truncate(
    Py_ssize_t start,
    Py_ssize_t stop,
    const double[::1] shift,
    const unsigned char[::1] free,
    const double[::1] diagonal,
    const double[::1] floor,
    const double[::1] old_shift,
    double[::1] inverse,
    float[::1] keep,
    unsigned char[::1] changed,
):
    """Set the top level's `inverse` and `keep`. Empty arrays stand for all rows, and no floor."""
    cdef Py_ssize_t i, n = diagonal.shape[0]
    cdef const double* new = _optional(shift, n)
    cdef const double* old = _optional(old_shift, n)
    cdef const double* least = _optional(floor, n)
    cdef double added, total
    cdef float kept
    require_span(start, stop, n)
    require(inverse.shape[0] == keep.shape[0] == changed.shape[0] == n)
    require(free.shape[0] in (0, n))
    with nogil:
        for i in range(start, stop):
            added, kept, inverse[i] = new[i] if new else 0.0, 0, 0
            total = diagonal[i] + added
            if (free.shape[0] == 0 or free[i]) and total > (least[i] if least else 0.0):
                inverse[i], kept = 1 / total, <float>(diagonal[i] / total)
            changed[i] = kept != keep[i] or added != (old[i] if old else 0.0)
            keep[i] = kept


def invert(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const unsigned char[::1] wanted,
    const double[::1] floor,
    double[::1] inverse,
    float[::1] keep,
):
    """The same for the recomputed rows of a coarser level, where a row is kept whole or not."""
    cdef Csr a = square(matrix, start, stop)
    cdef Py_ssize_t i, k
    require(wanted.shape[0] == floor.shape[0] == inverse.shape[0] == keep.shape[0] == a.n)
    with nogil:
        for i in range(start, stop):
            if wanted[i]:
                inverse[i] = keep[i] = 0
                for k in range(a.starts[i], a.starts[i + 1]):
                    if a.columns[k] == i and a.values[k] > floor[i]:
                        inverse[i], keep[i] = 1 / a.values[k], 1


def sweep(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const double[::1] shift,
    const double[::1] inverse,
    const double[::1] b,
    double[::1] x,
    bint interleaved,
    bint back,
):
    """A Gauss–Seidel sweep."""
    cdef Csr a = square(matrix, start, stop)
    cdef const double* added = _optional(shift, a.n)
    cdef Py_ssize_t i, step
    require(inverse.shape[0] == b.shape[0] == x.shape[0] == a.n)
    with nogil:
        for step in range(stop - start):
            i = visited(start, stop, step, interleaved, back)
            if inverse[i] != 0:
                x[i] += inverse[i] * (b[i] - _shifted_product(&a, added, i, &x[0]))


def first_sweep(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const double[::1] shift,
    const double[::1] inverse,
    double[::1] residual,
    double[::1] x,
    bint interleaved,
    bint back,
):
    """A `sweep` from x = 0, which turns b into its residual in the same pass.

    It takes each row for the column, so the matrix must be symmetric.
    """
    cdef Csr a = square(matrix, start, stop)
    cdef const double* added = _optional(shift, a.n)
    cdef Py_ssize_t i, k, step
    cdef double value
    require(inverse.shape[0] == residual.shape[0] == x.shape[0] == a.n)
    with nogil:
        for step in range(stop - start):
            i = visited(start, stop, step, interleaved, back)
            if inverse[i] == 0:
                x[i] = 0
                continue
            x[i] = value = inverse[i] * residual[i]
            for k in range(a.starts[i], a.starts[i + 1]):
                residual[a.columns[k]] -= a.values[k] * value
            if added:
                residual[i] -= added[i] * value


def restrict_to(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed restriction,
    const float[::1] keep,
    const double[::1] fine,
    double[::1] coarse,
):
    """coarse = R (keep fine). A `keep` of None stands for ones."""
    cdef Csr r = transfer(restriction, start, stop)
    cdef const double* source = data(fine)
    cdef Py_ssize_t i, k
    cdef double total
    cdef bint whole = keep is None
    require(fine.shape[0] == r.width and coarse.shape[0] == r.n)
    require(whole or keep.shape[0] == r.width)
    with nogil:
        for i in range(start, stop):
            if whole:
                coarse[i] = row_transfer(&r, i, source)
                continue
            total = 0
            for k in range(r.starts[i], r.starts[i + 1]):
                total += <double>r.weights[k] * keep[r.columns[k]] * source[r.columns[k]]
            coarse[i] = total


def add_interpolated(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed interpolation,
    const float[::1] keep,
    const double[::1] coarse,
    double[::1] x,
):
    cdef Csr p = transfer(interpolation, start, stop)
    cdef const double* source = data(coarse)
    cdef Py_ssize_t i
    require(coarse.shape[0] == p.width and keep.shape[0] == x.shape[0] == p.n)
    with nogil:
        for i in range(start, stop):
            if keep[i] != 0:
                x[i] += keep[i] * row_transfer(&p, i, source)


def product(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const double[::1] shift,
    const double[::1] inverse,
    const double[::1] x,
    double[::1] image,
    const double[::1] b=None,
):
    """image = (A + S) x on the free rows, or the residual there if b is given."""
    cdef Csr a = square(matrix, start, stop)
    cdef const double* added = _optional(shift, a.n)
    cdef Py_ssize_t i
    cdef bint residual = b is not None
    cdef double total
    require(inverse.shape[0] == x.shape[0] == image.shape[0] == a.n)
    require(not residual or b.shape[0] == a.n)
    with nogil:
        for i in range(start, stop):
            if inverse[i] == 0:
                image[i] = 0
                continue
            total = _shifted_product(&a, added, i, &x[0])
            image[i] = b[i] - total if residual else total


# Strength and affinity.

def thresholds(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const double[::1] diagonal,
    const unsigned char[::1] alive,
    double strong,
    double[::1] out,
):
    """The share `strong` of each row's most negative coupling.

    A row that its diagonal dominates by far has no strong coupling: smoothing alone solves it.
    """
    cdef Csr a = square(matrix, start, stop)
    cdef Py_ssize_t i, k
    cdef double least, pull
    require(diagonal.shape[0] == alive.shape[0] == out.shape[0] == a.n)
    with nogil:
        for i in range(start, stop):
            least = pull = 0
            for k in range(a.starts[i], a.starts[i + 1]):
                if a.values[k] < 0 and a.columns[k] != i and alive[a.columns[k]]:
                    least, pull = min(least, a.values[k]), pull - a.values[k]
            out[i] = strong * least if alive[i] and pull > 0.1 * diagonal[i] > 0 else -INFINITY


def relax_samples(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const double[::1] diagonal,
    float[:, ::1] x,
    bint back,
):
    """A Gauss–Seidel sweep on A x = 0, for each column of x."""
    cdef Csr a = square(matrix, start, stop)
    cdef Py_ssize_t i, k, m, step
    cdef float[LANES] total
    cdef float* samples
    cdef float weight
    cdef double inverse
    require(diagonal.shape[0] == x.shape[0] == a.n and x.shape[1] == LANES)
    with nogil:
        for step in range(stop - start):
            i = stop - 1 - step if back else start + step
            if diagonal[i] > 0:
                inverse = 1 / diagonal[i]
                for m in range(LANES):
                    total[m] = 0
                for k in range(a.starts[i], a.starts[i + 1]):
                    weight, samples = <float>(a.values[k] * inverse), &x[a.columns[k], 0]
                    if weight != 0:  # This also keeps GCC from vectorizing the wrong loop.
                        for m in range(LANES):
                            total[m] += weight * samples[m]
                samples = &x[i, 0]
                for m in range(LANES):
                    samples[m] -= total[m]


def normalize(
    Py_ssize_t start, Py_ssize_t stop, const float[:, ::1] x, double length, short[:, ::1] out
):
    """Scale each row to this length, and round it to integers."""
    cdef Py_ssize_t i, m
    cdef double total, factor
    require_span(start, stop, x.shape[0])
    require(out.shape[0] == x.shape[0] and out.shape[1] == x.shape[1] == LANES)
    with nogil:
        for i in range(start, stop):
            total = 0
            for m in range(LANES):
                total += <double>x[i, m] * x[i, m]
            factor = length / sqrt(total)
            for m in range(LANES):
                out[i, m] = <short>(x[i, m] * factor) if 0 < total < INFINITY else 0


def alike(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const short[:, ::1] directions,
    double least,
):
    """Rows with the couplings between directions whose product is at least `least`.

    The other couplings are added to the diagonal, which keeps the sums of the rows.
    """
    cdef Csr a = square(matrix, start, stop)
    cdef Py_ssize_t i, j, k, m, first, count = 0, room = _room(&a, start, stop)
    cdef const short* own
    cdef const short* other
    cdef int product
    cdef double rest
    require(directions.shape[0] == a.n and directions.shape[1] == LANES)
    rows = empty(stop - start, int32), empty(room, int32), empty(room)
    cdef int[::1] lengths = rows[0], columns = rows[1]
    cdef double[::1] values = rows[2]
    with nogil:
        for i in range(start, stop):
            first, rest, own = count, 0, &directions[i, 0]
            for k in range(a.starts[i], a.starts[i + 1]):
                j, product = a.columns[k], 0
                other = &directions[j, 0]
                for m in range(directions.shape[1]):
                    product += own[m] * other[m]
                if j != i and product >= least:
                    columns[count], values[count] = j, a.values[k]
                    count += 1
                else:
                    rest += a.values[k]
            columns[count], values[count] = i, rest
            count += 1
            lengths[i - start] = count - first
    return _filled(rows, count)


cdef inline Py_ssize_t _room(const Csr* a, Py_ssize_t start, Py_ssize_t stop) noexcept:
    """The entries of these rows, and one more for each."""
    return a.starts[stop] - a.starts[start] + stop - start


cdef tuple _filled(tuple rows, Py_ssize_t count):
    return rows[0], rows[1][:count], rows[2][:count]


# Classical coarsening.

def choose_points(Compressed matrix, const double[::1] threshold, double one_way):
    """Returns `number`. Each point in turn gets a coarse one to depend on, if it has none yet.

    That is the point itself, unless it lies downwind of a neighbour that has yet to take its turn.
    """
    cdef Csr a = square(matrix, 0, 0)
    cdef Py_ssize_t i, k, upwind, chosen, count = 0
    cdef double strongest
    cdef int[::1] number = (result := np.full(a.n, FINE, int32))
    require(threshold.shape[0] == a.n)
    with nogil:
        for i in range(a.n):
            if threshold[i] == -INFINITY or number[i] != FINE:
                continue
            upwind, strongest = i, 0
            for k in range(a.starts[i], a.starts[i + 1]):
                if a.values[k] <= threshold[i] and number[a.columns[k]] != FINE:
                    break
                if a.values[k] < strongest:
                    upwind, strongest = a.columns[k], a.values[k]
            else:
                chosen = upwind if upwind > i and threshold[upwind] > -INFINITY else i
                for k in range(a.starts[upwind], a.starts[upwind + 1]):
                    if a.columns[k] == i and a.values[k] <= one_way * strongest:
                        chosen = i
                number[chosen] = 0
        for i in range(a.n):
            if number[i] != FINE:
                number[i], count = count, count + 1
    return result


# The points that one row of P interpolates from, and their sums. `slots` need not be cleared
# between rows, since an entry counts only if `points` leads back to it.
cdef struct Stencil:
    int* points
    double* sums
    unsigned int* slots
    unsigned int size


cdef inline bint _holds(const Stencil* s, int point) noexcept nogil:
    return s.slots[point] < s.size and s.points[s.slots[point]] == point


cdef inline void _append(Stencil* s, int point, double value) noexcept nogil:
    s.points[s.size], s.sums[s.size], s.slots[point] = point, value, s.size
    s.size += 1


def interpolation(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const unsigned char[::1] alive,
    const double[::1] threshold,
    const int[::1] number,
    double strong,
    double small,
):
    """Rows of P, without the weights that are below the share `small` of their row's largest.

    A strong fine neighbour passes its coupling on to the coarse points that it shares with the
    row. If it shares none, its own strongest joins them (De Sterck, Falgout, Nolting and Yang,
    Numer. Linear Algebra Appl. 15, 2008), which keeps the coarse grids sparse.
    """
    cdef Csr a = square(matrix, start, stop)
    cdef Py_ssize_t i, j, k, first, count = 0, room = _room(&a, start, stop)
    cdef double own, pull, largest, total
    cdef int indirect, dealing
    cdef Stencil s
    require(alive.shape[0] == threshold.shape[0] == number.shape[0] == a.n)
    rows = empty(stop - start, int32), empty(room, int32), empty(room, float32)
    cdef int[::1] lengths = rows[0], targets = rows[1]
    cdef float[::1] weights = rows[2]
    cdef double[::1] sums = empty(room)
    cdef unsigned int[::1] slots = empty(a.n, np.uint32)
    with nogil:
        for i in range(start, stop):
            if number[i] != FINE:
                targets[count], weights[count], lengths[i - start] = number[i], 1, 1
                count += 1
                continue

            s.points, s.sums, s.slots, s.size = &targets[count], &sums[0], &slots[0], 0
            first, own, pull, indirect = count, 0, 0, False
            for k in range(a.starts[i], a.starts[i + 1]):
                j = a.columns[k]
                if j == i or (a.values[k] > 0 and alive[j]):
                    own += a.values[k]
                elif alive[j]:
                    pull -= a.values[k]
                    if a.values[k] <= threshold[i] and number[j] == FINE:
                        indirect = True
                    elif a.values[k] <= threshold[i]:
                        _append(&s, j, -a.values[k])

            for dealing in range(2 * indirect):  # First complete the coarse points, then deal out.
                for k in range(a.starts[i], a.starts[i + 1]):
                    j = a.columns[k]
                    if a.values[k] > threshold[i] or number[j] != FINE or not alive[j]:
                        continue
                    if dealing:
                        _deal(&a, &number[0], i, j, a.values[k], &s)
                    else:
                        _complete(&a, &number[0], j, threshold[j], strong, &s)

            largest = total = 0
            for k in range(s.size):
                largest = max(largest, sums[k])
            for k in range(s.size):
                total += sums[k] * (sums[k] >= small * largest)
            for k in range(s.size):
                if sums[k] >= small * largest:
                    targets[count] = number[s.points[k]]
                    weights[count] = <float>(sums[k] / total * pull / (own if own > 0 else pull))
                    count += 1
            lengths[i - start] = count - first
    return _filled(rows, count)


cdef inline void _complete(
    const Csr* a, const int* number, Py_ssize_t j, double threshold, double strong, Stencil* s
) noexcept nogil:
    """Add the strongest coarse neighbour of j, if j hardly depends on those of the stencil."""
    cdef Py_ssize_t m
    cdef int point, best = j
    cdef double shared = 0, strongest = 0
    for m in range(a.starts[j], a.starts[j + 1]):
        point = a.columns[m]
        if number[point] == FINE:
            continue
        if _holds(s, point):
            shared += min(a.values[m], 0.0)
            if shared <= threshold:
                break
        elif a.values[m] < strongest:
            best, strongest = point, a.values[m]
    if strong * strongest < shared:
        _append(s, best, 0)


cdef inline void _deal(
    const Csr* a, const int* number, Py_ssize_t i, Py_ssize_t j, double coupling, Stencil* s
) noexcept nogil:
    """Share out the coupling of i to j, in proportion to the couplings of j to the stencil."""
    cdef Py_ssize_t m
    cdef int point
    cdef double shared = 0, back = 0
    for m in range(a.starts[j], a.starts[j + 1]):
        point = a.columns[m]
        if point == i:
            back += min(a.values[m], 0.0)
        elif number[point] != FINE and _holds(s, point):
            shared += min(a.values[m], 0.0)
    if shared < 0:
        for m in range(a.starts[j], a.starts[j + 1]):
            point = a.columns[m]
            if _holds(s, point):
                s.sums[s.slots[point]] -= coupling * min(a.values[m], 0.0) / (shared + back)


# Smoothed aggregation.

def aggregates(Compressed matrix, const double[::1] threshold):
    """The roots, and the aggregate of each point.

    A root takes its strong neighbours if none is taken. The other points join the strongest.
    """
    cdef Csr a = square(matrix, 0, 0)
    cdef Py_ssize_t i, k, count = 0
    cdef double strongest
    result = zeros(a.n, bool), empty(a.n, int32)
    cdef unsigned char[::1] roots = result[0]
    cdef int[::1] joined = result[1], number = np.full(a.n, FINE, int32)
    require(threshold.shape[0] == a.n)
    with nogil:
        for i in range(a.n):
            if number[i] != FINE or threshold[i] == -INFINITY:
                continue
            for k in range(a.starts[i], a.starts[i + 1]):
                if a.values[k] <= threshold[i] and number[a.columns[k]] != FINE:
                    break
            else:
                for k in range(a.starts[i], a.starts[i + 1]):
                    if a.values[k] <= threshold[i] and threshold[a.columns[k]] > -INFINITY:
                        number[a.columns[k]] = count
                roots[i], number[i], count = True, count, count + 1
        for i in range(a.n):
            joined[i], strongest = number[i], threshold[i]
            if number[i] == FINE:
                for k in range(a.starts[i], a.starts[i + 1]):
                    if a.values[k] <= strongest and number[a.columns[k]] != FINE:
                        joined[i], strongest = number[a.columns[k]], a.values[k]
    return result


def smoothed(
    Py_ssize_t start,
    Py_ssize_t stop,
    Compressed matrix,
    const unsigned char[::1] alive,
    const double[::1] threshold,
    const int[::1] number,
    double damping,
):
    """Rows of P, after one Jacobi step. The strong couplings stand in for the weak ones."""
    cdef Csr a = square(matrix, start, stop)
    cdef Py_ssize_t i, j, k, count = 0, room = _room(&a, start, stop)
    cdef double own, pull, strong, factor
    cdef Stencil s
    require(alive.shape[0] == threshold.shape[0] == number.shape[0] == a.n)
    rows = zeros(stop - start, int32), empty(room, int32), empty(room, float32)
    cdef int[::1] lengths = rows[0], targets = rows[1]
    cdef float[::1] weights = rows[2]
    cdef double[::1] sums = empty(room)
    cdef unsigned int[::1] slots = empty(a.n, np.uint32)
    with nogil:
        for i in range(start, stop):
            if number[i] == FINE:
                continue
            own = pull = strong = 0
            for k in range(a.starts[i], a.starts[i + 1]):
                j = a.columns[k]
                if j == i or (a.values[k] > 0 and alive[j]):
                    own += a.values[k]
                elif alive[j]:
                    pull -= a.values[k]
                    if a.values[k] <= threshold[i] and number[j] != FINE:
                        strong += a.values[k]
            s.points, s.sums, s.slots, s.size = &targets[count], &sums[0], &slots[0], 0
            _append(&s, number[i], 1 - damping)
            factor = damping * pull / max(own, pull) / strong
            for k in range(a.starts[i], a.starts[i + 1]):
                j = number[a.columns[k]]
                if a.values[k] <= threshold[i] and j != FINE and a.columns[k] != i:
                    if not _holds(&s, j):
                        _append(&s, j, 0)
                    sums[slots[j]] += factor * a.values[k]
            for k in range(s.size):
                weights[count + k] = <float>sums[k]
            lengths[i - start], count = s.size, count + s.size
    return _filled(rows, count)


# The coarse matrix. `linear/multigrid/galerkin.py` defines it.

# A sparse row in the making: each column's sum and whether it has been met, and those met.
# The columns of one row lie close together, so they are told apart by the low bits in `mask`.
cdef struct Sums:
    double* sums
    unsigned char* met
    int* columns
    Py_ssize_t mask


cdef inline Py_ssize_t _add(Sums s, Py_ssize_t size, int column, double value) noexcept nogil:
    """Returns the new number of columns met."""
    cdef Py_ssize_t slot = column & s.mask
    s.sums[slot] += value
    s.columns[size] = column
    size += 1 - s.met[slot]
    s.met[slot] = 1
    return size


cdef inline double _take(Sums s, int column) noexcept nogil:
    cdef Py_ssize_t slot = column & s.mask
    cdef double value = s.sums[slot]
    s.sums[slot], s.met[slot] = 0, 0
    return value


cdef class Accumulators:
    """Work space for products, which they leave clear. Each thread needs its own.

    The terms of a row must lie among `fine` successive columns of A, and `coarse` of P.
    """

    cdef Sums fine, coarse
    cdef Csr a, p, r
    cdef list arrays

    def __cinit__(self, Py_ssize_t fine, Py_ssize_t coarse):
        self.arrays = []
        self.fine, self.coarse = self._sums(fine), self._sums(coarse)

    cdef Sums _sums(self, Py_ssize_t window) except *:
        cdef Py_ssize_t size = 1
        while size < window:
            size *= 2
        arrays = zeros(size), zeros(size, np.uint8), empty(size + 1, int32)
        cdef double[::1] sums = arrays[0]
        cdef unsigned char[::1] met = arrays[1]
        cdef int[::1] columns = arrays[2]
        self.arrays.append(arrays)
        return Sums(&sums[0], &met[0], &columns[0], size - 1)

    cdef int _load(self, Py_ssize_t start, Py_ssize_t stop, a, p, r) except -1:
        self.a, self.p, self.r = square(a, 0, 0), transfer(p, 0, 0), transfer(r, start, stop)
        return require(self.r.n == self.p.width and self.a.n == self.p.n == self.r.width)

    cdef Py_ssize_t _row(
        self, Py_ssize_t row, const float* keep, const double* shift
    ) noexcept nogil:
        """Sum up a row in `coarse`. Without `keep` the row is new: list and count its columns."""
        cdef Csr a = self.a, p = self.p, r = self.r
        cdef Sums fine = self.fine, coarse = self.coarse
        cdef Py_ssize_t i, k, m, size = 0, length = 0
        cdef double weight
        for k in range(r.starts[row], r.starts[row + 1]):
            i = r.columns[k]
            if keep and keep[i] == 0:
                continue
            weight = <double>r.weights[k] * (keep[i] if keep else 1.0)
            for m in range(a.starts[i], a.starts[i + 1]):
                size = _add(fine, size, a.columns[m], weight * a.values[m])
            if shift and fine.met[i & fine.mask]:
                fine.sums[i & fine.mask] += weight * shift[i]
        for k in range(size):
            i = fine.columns[k]
            weight = _take(fine, i)
            if not keep:
                for m in range(p.starts[i], p.starts[i + 1]):
                    length = _add(coarse, length, p.columns[m], weight * p.weights[m])
            elif keep[i] != 0:
                weight *= keep[i]
                for m in range(p.starts[i], p.starts[i + 1]):
                    coarse.sums[p.columns[m] & coarse.mask] += weight * p.weights[m]
        return length

    def new_rows(self, Py_ssize_t start, Py_ssize_t stop, a, p, r, all_columns, all_values):
        """Rows of Pᵀ A P, as many as the last two arrays hold."""
        self._load(start, stop, a, p, r)
        rows = empty(stop - start, int32), all_columns, all_values
        cdef int[::1] lengths = rows[0], columns = rows[1]
        cdef double[::1] values = rows[2]
        cdef Py_ssize_t k, length, row = start, count = 0, room = values.shape[0]
        require(columns.shape[0] == room)
        with nogil:
            while row < stop:
                length = self._row(row, NULL, NULL)
                if count + length > room:
                    for k in range(length):
                        _take(self.coarse, self.coarse.columns[k])
                    break
                for k in range(length):
                    columns[count + k] = self.coarse.columns[k]
                    values[count + k] = _take(self.coarse, self.coarse.columns[k])
                lengths[row - start], count, row = length, count + length, row + 1
        return rows[0][: row - start], rows[1][:count], rows[2][:count]

    def rewrite_rows(
        self,
        Py_ssize_t start,
        Py_ssize_t stop,
        a,
        p,
        r,
        const float[::1] keep,
        const double[::1] shift,
        const unsigned char[::1] wanted,
        Compressed out,
    ):
        """Rewrite the `wanted` rows of `out`, which `new_rows` made from the same patterns."""
        self._load(start, stop, a, p, r)
        cdef Csr c = square(out, start, stop)
        cdef const double* added = _optional(shift, self.a.n)
        cdef double[::1] values = out.values
        cdef Py_ssize_t k, row
        require(keep.shape[0] == self.a.n and wanted.shape[0] == c.n == self.r.n)
        with nogil:
            for row in range(start, stop):
                if wanted[row]:
                    self._row(row, &keep[0], added)
                    for k in range(c.starts[row], c.starts[row + 1]):
                        values[k] = _take(self.coarse, c.columns[k])


def affected_rows(
    Py_ssize_t start,
    Py_ssize_t stop,
    const unsigned char[::1] changed,
    Compressed matrix,
    Compressed interpolation,
    bint symmetric,
    unsigned char[::1] affected,
):
    """Mark the coarse rows that a change in these fine rows and columns reaches."""
    cdef Csr a = square(matrix, start, stop), p = transfer(interpolation, start, stop)
    cdef Py_ssize_t i, j, k, m
    cdef bint reached
    require(changed.shape[0] == p.n == a.n and affected.shape[0] == p.width)
    with nogil:
        for i in range(start, stop):
            if symmetric and not changed[i]:
                continue  # Its changed neighbours look after it.
            reached = changed[i]
            for k in range(a.starts[i], a.starts[i + 1]):
                j = a.columns[k]
                reached |= changed[j]
                if symmetric and not changed[j]:
                    for m in range(p.starts[j], p.starts[j + 1]):
                        affected[p.columns[m]] = True
            if reached:
                for m in range(p.starts[i], p.starts[i + 1]):
                    affected[p.columns[m]] = True
