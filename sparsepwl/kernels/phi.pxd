# What the graph of φ does for one unknown i. `core/graph.py` defines the terms.

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define SPARSEPWL_PREFETCH(address) __builtin_prefetch(address)
    #else
    #define SPARSEPWL_PREFETCH(address) ((void)0)
    #endif
    """
    void _prefetch "SPARSEPWL_PREFETCH"(const double* address) noexcept nogil

cdef enum:
    BOX, CLIP, POLYLINE

# A vector whose step is 0 if one value stands for all.
cdef struct Values:
    const double* data
    Py_ssize_t step

cdef struct Phi:
    int kind
    # The two corners of a box or a clip, and the weights of a clip or a polyline.
    Values left, right, weights
    # A polyline's tables have a row for each corner or segment. The rows are `width` apart, and
    # `curve` has the offset of each unknown's column.
    const double* xs
    const double* ys
    const double* slopes
    const double* x0
    const double* y0
    const int* curve
    # For each curve the segment that was last found, or NULL. It is checked before it is used, so
    # no result depends on it, and threads may overwrite one another's.
    volatile int* hints
    Py_ssize_t curve_step, width, n
    int first, count, hint_shift


cdef class Curve:
    cdef Phi phi
    cdef readonly Py_ssize_t n
    cdef list _arrays
    cdef Values _values(self, array) except *


cdef inline double at(Values v, Py_ssize_t i) noexcept nogil:
    return v.data[i * v.step]


cdef inline Phi shifted(Phi p, Py_ssize_t first) noexcept nogil:
    """The graph of the unknowns from this one on."""
    p.left.data += first * p.left.step
    p.right.data += first * p.right.step
    p.weights.data += first * p.weights.step
    p.curve += first * p.curve_step
    p.n -= first
    return p


cdef inline double clip(double x, double low, double high) noexcept nogil:
    """NaN passes through."""
    x = low if x < low else x
    return high if x > high else x


cdef inline double larger(double largest, double value) noexcept nogil:
    """A running maximum in which NaN counts as infinite."""
    return largest if value <= largest else (value if value == value else INFINITY)


cdef inline double rounding() noexcept nogil:
    """A row whose error is within this share of its terms holds to rounding."""
    return 16 * DBL_EPSILON


cdef inline double tiny() noexcept nogil:
    """Terms below this have lost digits to underflow."""
    return DBL_MIN / DBL_EPSILON


# A polyline's segments are counted from 0 in these helpers, and c is the column of its curve.

cdef inline void _announce(const Phi* p, Py_ssize_t i) noexcept nogil:
    """Fetch the segment that this unknown is likely to need."""
    cdef Py_ssize_t c = p.curve[i * p.curve_step]
    cdef const double* record = p.xs + p.hints[c >> p.hint_shift] * p.width + c
    _prefetch(record)
    _prefetch(record + p.width + 1)


cdef inline Py_ssize_t _column(const Phi* p, Py_ssize_t i) noexcept nogil:
    if p.hints:  # sweeps run both ways
        _announce(p, min(i + 8, p.n - 1))
        _announce(p, max(i - 8, 0))
    return p.curve[i * p.curve_step]


cdef inline int _row(const Phi* p, int segment) noexcept nogil:
    return min(max(segment - p.first, 0), p.count - 1)


cdef inline int _search(
    const Phi* p, const double* table, Py_ssize_t c, double t, bint strictly
) noexcept nogil:
    """The last segment whose lower corner is below t, or at it unless `strictly`."""
    cdef int k = 0, beyond = p.count, middle
    cdef double corner
    if p.hints:
        middle = p.hints[c >> p.hint_shift]
        if table[middle * p.width + c] < t < table[(middle + 1) * p.width + c]:
            return middle
    while beyond - k > 1:
        middle = (k + beyond) // 2
        corner = table[middle * p.width + c]
        if corner < t or (corner == t and not strictly):
            k = middle
        else:
            beyond = middle
    if p.hints and table == p.xs:
        p.hints[c >> p.hint_shift] = k
    return k


cdef inline bint _has_length(const Phi* p, int k, Py_ssize_t c) noexcept nogil:
    return p.xs[k * p.width + c] < p.xs[(k + 1) * p.width + c]


cdef inline double _line(const Phi* p, int k, Py_ssize_t c, double x) noexcept nogil:
    cdef Py_ssize_t e = k * p.width + c
    return p.y0[e] + p.slopes[e] * (x - p.x0[e]) if p.slopes[e] != 0 else p.y0[e]


cdef inline int segment_of(const Phi* p, Py_ssize_t i, double x) noexcept nogil:
    """The segment that x is on: at a corner the vertical one, if there is one."""
    if p.kind != POLYLINE:
        # Active sets are often scattered, so the loops over boxes have no branch to mispredict.
        return ((x >= at(p.right, i)) & (x > at(p.left, i))) - (x <= at(p.left, i))
    cdef Py_ssize_t c = _column(p, i)
    cdef int k = _search(p, p.xs, c, x, True)
    k += k + 1 < p.count and p.xs[(k + 1) * p.width + c] <= x and _has_length(p, k, c)
    return k + p.first


cdef inline bint is_free(const Phi* p, Py_ssize_t i, int segment) noexcept nogil:
    if p.kind == POLYLINE:
        return _has_length(p, _row(p, segment), _column(p, i))
    return p.kind == CLIP or segment == 0


cdef inline double slope_of(const Phi* p, Py_ssize_t i, int segment) noexcept nogil:
    if p.kind == POLYLINE:
        return at(p.weights, i) * p.slopes[_row(p, segment) * p.width + _column(p, i)]
    return at(p.weights, i) if p.kind == CLIP and segment == 0 else 0.0


cdef inline double _end(const Phi* p, Py_ssize_t i, int segment, double x) noexcept nogil:
    cdef double choices[3]
    choices[0], choices[1], choices[2] = at(p.left, i), x, at(p.right, i)
    return choices[1 + (segment > 0) - (segment < 0)]


cdef inline double force(const Phi* p, Py_ssize_t i, int segment, double x) noexcept nogil:
    """φ(x), continued linearly from this segment. On a vertical one it is the value nearest 0."""
    if p.kind == POLYLINE:
        return at(p.weights, i) * _line(p, _row(p, segment), _column(p, i), x)
    return at(p.weights, i) * _end(p, i, segment, x) if p.kind == CLIP else 0.0


cdef inline double force_terms(const Phi* p, Py_ssize_t i, int segment, double x) noexcept nogil:
    """The size of φ(x). On a steep segment far from zero, the rounding of x counts too."""
    if p.kind != POLYLINE:
        return fabs(force(p, i, segment, x))
    cdef Py_ssize_t e = _row(p, segment) * p.width + _column(p, i)
    return at(p.weights, i) * (fabs(p.y0[e]) + p.slopes[e] * fabs(x))


cdef inline double place(const Phi* p, Py_ssize_t i, int segment, double x) noexcept nogil:
    """x, or the place of the segment if that is vertical."""
    if p.kind == BOX:
        return _end(p, i, segment, x)
    if is_free(p, i, segment):
        return x
    return p.x0[_row(p, segment) * p.width + _column(p, i)]


cdef inline double project(const Phi* p, Py_ssize_t i, double x) noexcept nogil:
    """The nearest x at which φ is defined."""
    if p.kind == POLYLINE:
        return clip(x, p.xs[_column(p, i)], p.xs[p.count * p.width + _column(p, i)])
    return clip(x, at(p.left, i), at(p.right, i)) if p.kind == BOX else x


cdef inline int segment_near(
    const Phi* p, Py_ssize_t i, double x, double g, double slack, int preferred
) noexcept nogil:
    """`segment_of`, except that at a corner a gradient g beyond `slack` moves the unknown on.

    Within the slack it takes the segment that is nearest to the preferred one.
    """
    cdef int k, inward
    cdef double pull, weight
    cdef Py_ssize_t c
    if p.kind != POLYLINE:
        k = segment_of(p, i, x)
        pull = k * (g + force(p, i, k, x))
        inward = (pull > slack) | ((pull >= -slack) & (preferred == 0))
        return k * (1 - (inward & (x == _end(p, i, k, x)) & (at(p.left, i) < at(p.right, i))))
    c, weight = _column(p, i), at(p.weights, i)
    k = _row(p, preferred)
    if p.xs[k * p.width + c] < x < p.xs[(k + 1) * p.width + c]:
        return k + p.first
    k = max(preferred - p.first, _search(p, p.ys, c, (-g - slack) / weight, True))
    k = min(k, _search(p, p.ys, c, (-g + slack) / weight, False))
    k = min(max(k, _search(p, p.xs, c, x, True)), _search(p, p.xs, c, x, False))
    return k + p.first


cdef inline int advance(const Phi* p, Py_ssize_t i, int segment, double x, double g) noexcept nogil:
    """The next segment after a Newton step on this one has led to x, perhaps off the graph.

    The unknown follows the graph until it reaches either x or the force -g. So it stops where the
    graph turns steeper, or where a vertical ends. Going on would make Newton's method cycle.
    """
    cdef int k, x_first, x_last, y_first, y_last
    if p.kind == BOX:
        k = segment * (1 - ((segment * g > 0) & (at(p.left, i) < at(p.right, i))))
        return k + (segment == 0) * segment_of(p, i, x)
    if p.kind == CLIP:
        k = segment_of(p, i, x)
        return k if segment * k >= 0 or at(p.left, i) == at(p.right, i) else 0
    cdef Py_ssize_t c = _column(p, i)
    k = _row(p, segment)
    cdef bint free = _has_length(p, k, c)
    cdef double y = _line(p, k, c, x) if free else -g / at(p.weights, i)
    x_first, x_last = _search(p, p.xs, c, x, True), _search(p, p.xs, c, x, False)
    y_first, y_last = _search(p, p.ys, c, y, True), _search(p, p.ys, c, y, False)
    if (x_first if free else y_first) > k:
        k = max(min(x_last, y_last), k + 1)
    elif (x_last if free else y_last) < k:
        k = min(max(x_first, y_first), k - 1)
    return k + p.first


cdef inline double distance(
    const Phi* p, Py_ssize_t i, double x, double g, bint* unheld
) noexcept nogil:
    """How far -g is from φ(x). `unheld` becomes false if a vertical segment satisfies the row."""
    if p.kind == BOX:
        unheld[0] = ((x > at(p.left, i)) | (g < 0)) & ((x < at(p.right, i)) | (g > 0))
        return fabs(g) * unheld[0]
    if p.kind == CLIP:
        unheld[0] = True
        return fabs(g + at(p.weights, i) * clip(x, at(p.left, i), at(p.right, i)))
    cdef Py_ssize_t c = _column(p, i)
    cdef int first = _search(p, p.xs, c, x, True), last = _search(p, p.xs, c, x, False)
    cdef double low, high, error, weight = at(p.weights, i)
    if first < last:
        low, high = weight * p.ys[(first + 1) * p.width + c], weight * p.ys[last * p.width + c]
    else:
        low = high = weight * _line(p, first, c, x)
    low = low if first > 0 or x > p.xs[c] else -INFINITY
    high = high if x < p.xs[(last + 1) * p.width + c] else INFINITY
    error = fabs(g + clip(-g, low, high))
    unheld[0] = error != 0 or low == high
    return error


cdef inline double resolve(
    const Phi* p, Py_ssize_t i, double own, double x, double g
) noexcept nogil:
    """The x' with own (x' - x) + g + φ(x') ∋ 0, or x if that is not determined."""
    cdef double weight, middle
    if p.kind == BOX:
        return clip(x - g * (1 / own), at(p.left, i), at(p.right, i)) if own > 0 else x
    weight = at(p.weights, i)
    if p.kind == CLIP:
        if not own + weight > 0:
            return x
        middle = x - (g + weight * x) * (1 / (own + weight))
        x = clip(middle, at(p.left, i), at(p.right, i))
        return x + (middle - x) * (own + weight) / own if own > 0 and x != middle else x
    if not own > 0:
        return x
    cdef Py_ssize_t e, c = _column(p, i)
    cdef int k = 0, beyond = p.count, half
    # With a hint the search first steps away from it in growing strides, and bisects after that.
    cdef int guess = p.hints[c >> p.hint_shift] if p.hints else 0, stride = 1
    while beyond - k > 1:
        half = guess if k < guess < beyond else (k + beyond) // 2
        e = half * p.width + c
        if own * p.xs[e] + weight * p.ys[e] <= own * x - g:
            k, guess = half, half + stride if half == guess else 0
        else:
            beyond, guess = half, half - stride if half == guess else 0
        stride += stride if guess else 0
    if p.hints:
        p.hints[c >> p.hint_shift] = k
    e = k * p.width + c
    x -= (g + weight * _line(p, k, c, x)) / (own + weight * p.slopes[e])
    return clip(x, p.xs[e], p.xs[e + p.width])


cdef inline double confine(const Phi* p, Py_ssize_t i, int segment, double x) noexcept nogil:
    """x, stopped at the first vertical segment on either side of this one, or on it."""
    cdef double end
    if p.kind == CLIP:
        return x
    if p.kind == BOX:
        end = _end(p, i, segment, x)
        return end if segment and isfinite(end) else project(p, i, x)
    cdef Py_ssize_t c = _column(p, i)
    cdef int k = _row(p, segment)
    cdef int way = -1 if x < p.xs[k * p.width + c] else 1
    while 0 <= k < p.count:
        end = p.xs[(k + (way > 0)) * p.width + c]
        if not _has_length(p, k, c) and isfinite(end):
            return end
        if not way * (x - end) > 0:
            break
        k += way
    return x


cdef inline double kinks(
    const Phi* p, Py_ssize_t i, double x, int start, double y, int end
) noexcept nogil:
    """What the trapezoid rule misses of the integral of φ from x to y, on these segments."""
    cdef double u, v, total
    cdef int k
    if p.kind == BOX:
        return 0.0
    if p.kind == CLIP:
        u, v = clip(x, at(p.left, i), at(p.right, i)), clip(y, at(p.left, i), at(p.right, i))
        return 0.5 * at(p.weights, i) * (v - u) * ((y - v) + (x - u))
    if start == end:
        return 0.0
    cdef Py_ssize_t e, c = _column(p, i)
    start, end = _row(p, start), _row(p, end)
    total = -0.5 * (y - x) * (_line(p, start, c, x) + _line(p, end, c, y))
    for k in range(min(start, end), max(start, end) + 1):
        e = k * p.width + c
        u, v = clip(x, p.xs[e], p.xs[e + p.width]), clip(y, p.xs[e], p.xs[e + p.width])
        if u != v:
            total += (v - u) * _line(p, k, c, 0.5 * (u + v))
    return at(p.weights, i) * total
