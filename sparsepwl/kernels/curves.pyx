"""Fills the tables of `core.polyline.Curves`."""

import numpy as np

from libc.math cimport INFINITY, fabs

from .checks cimport require


def segments(
    const double[:, ::1] xs, const double[:, ::1] ys, const double[:] first, const double[:] last
):
    """The slope of each segment, and its point nearest zero. Those of the outer two are given."""
    cdef Py_ssize_t j, k, near, count = xs.shape[0] - 1, width = xs.shape[1]
    require(2 <= count == ys.shape[0] - 1 and width == ys.shape[1] == len(first) == len(last))
    cdef double[:, :, ::1] out = (tables := np.empty((3, count, width)))
    cdef double slope, x, y
    with nogil:
        for k in range(count):
            for j in range(width):
                x = min(max(0.0, xs[k, j]), xs[k + 1, j])
                if k == 0 or k == count - 1:
                    slope, near = last[j] if k else first[j], k if k else 1
                else:
                    slope = (ys[k + 1, j] - ys[k, j]) / (xs[k + 1, j] - xs[k, j])
                    slope = slope if slope < INFINITY else 0.0
                    near = k + (fabs(xs[k, j]) > fabs(xs[k + 1, j]))
                y = ys[near, j] + (slope * (x - xs[near, j]) if slope > 0 else 0.0)
                if 0 < k < count - 1 and not xs[k, j] < xs[k + 1, j]:
                    y = min(max(0.0, ys[k, j]), ys[k + 1, j])
                out[0, k, j], out[1, k, j], out[2, k, j] = slope, x, y
    return tables
