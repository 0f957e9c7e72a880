"""The most likely correlation of ordinal items with continuous columns, a thread to a pair.

`gista/_kernels/twins/polyserial.py` documents the public function.
"""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid

from gista._core cimport team

import numpy as np

include "normal.pxi"

cdef enum:
    ROWS_AT_A_TIME = 1000000  # before a pause for Ctrl-C: a few tenths of a second at most
    CACHE_LINE = 8  # in entries, by which the threads' scratch spaces lie apart

ctypedef struct Cell:  # the rows of a pair that have the same level and value
    double weight
    double z
    Py_ssize_t level

ctypedef struct Pair:
    Py_ssize_t n_rows
    Py_ssize_t n_levels
    const int *codes
    const double *thresholds
    const double *scores
    const Py_ssize_t *order
    const double *z
    const double *weights
    Cell *cells
    Py_ssize_t n_cells


cdef bint count_cells(Pair *pair, Py_ssize_t *latest) noexcept nogil:
    """Says whether both columns vary on the rows that they share.

    `latest` is scratch space, for each level's last cell.
    """
    cdef Py_ssize_t k, row, level, n_cells = 0, n_seen = 0
    cdef Py_ssize_t first_tied = 0  # the first cell with the present value
    cdef double z, present = NAN
    for level in range(pair.n_levels):
        latest[level] = -1
    for k in range(pair.n_rows):
        row = pair.order[k]
        level = pair.codes[row]
        z = pair.z[row]
        if pair.weights[row] == 0 or level >= pair.n_levels or isnan(z):
            continue
        if z != present:
            present = z
            first_tied = n_cells
        if latest[level] >= first_tied:
            pair.cells[latest[level]].weight += pair.weights[row]
            continue
        if latest[level] < 0:
            n_seen += 1
        latest[level] = n_cells
        pair.cells[n_cells] = Cell(pair.weights[row], z, level)
        n_cells += 1
    pair.n_cells = n_cells
    return n_seen > 1 and first_tied > 0


cdef Derivatives answers_likelihood(void *of_pair, double rho) noexcept nogil:
    cdef Pair *pair = <Pair *> of_pair
    cdef double precision = 1 / (1 - rho * rho)
    cdef double scale = sqrt(precision)
    cdef double[2] u
    cdef double[2] speed
    cdef double[2] bend
    cdef double edge, acceleration, slope, curvature
    cdef Derivatives total = Derivatives(0, 0)
    cdef Interval interval
    cdef Cell cell
    cdef Py_ssize_t k, side
    for k in range(pair.n_cells):
        cell = pair.cells[k]
        # The answer's edges in units of its conditional distribution, and their derivatives.
        for side in range(2):
            edge = pair.thresholds[cell.level + side]
            u[side] = (edge - rho * cell.z) * scale
            speed[side] = (rho * edge - cell.z) * scale * precision
            acceleration = (edge * scale + 3 * rho * speed[side]) * precision
            bend[side] = acceleration - u[side] * speed[side] * speed[side]
        interval = normal_between(u[0], u[1])
        if not interval.mass > 0:  # a level whose weight is so slight that its edges coincide
            continue
        slope = interval.at_high * speed[1] - interval.at_low * speed[0]
        curvature = interval.at_high * bend[1] - interval.at_low * bend[0] - slope * slope
        total.slope += cell.weight * slope
        total.curvature += cell.weight * curvature
    return total


cdef double estimate(Pair pair, Py_ssize_t *latest) noexcept nogil:
    cdef double score, products = 0, squares = 0
    cdef Py_ssize_t k
    if not count_cells(&pair, latest):
        return NAN
    for k in range(pair.n_cells):
        score = pair.scores[pair.cells[k].level]
        products += pair.cells[k].weight * score * pair.cells[k].z
        squares += pair.cells[k].weight * score * score
    return most_likely(answers_likelihood, &pair, within(products / squares, LARGEST_START))


def polyserial_correlations(
    items,
    const Py_ssize_t[:, ::1] order,
    const double[:, ::1] counts,
    const double[:, :, ::1] z_scores,
    int n_threads,
):
    cdef const int[:, ::1] codes = np.ascontiguousarray(items.codes.T)
    cdef const double[:, ::1] thresholds = np.ascontiguousarray(items.thresholds)
    cdef const double[:, ::1] scores = np.ascontiguousarray(items.scores)
    cdef Py_ssize_t n = counts.shape[1], n_items = codes.shape[0], n_columns = order.shape[0]
    cdef Py_ssize_t n_levels = scores.shape[1], top = 0, stop, pair, item, resample, column
    cdef unsigned char[:, ::1] cells = np.empty((n_threads, n * sizeof(Cell)), np.uint8)
    cdef Py_ssize_t[:, ::1] latest = np.empty((n_threads, n_levels + CACHE_LINE), np.intp)
    result = np.empty((counts.shape[0], n_items, n_columns))
    cdef double[::1] rho = result.reshape(-1)
    while top < rho.shape[0]:
        stop = min(top + n_threads * (1 + ROWS_AT_A_TIME // n), rho.shape[0])
        for pair in prange(top, stop, nogil=True, schedule="guided", num_threads=team(n_threads)):
            column = pair % n_columns
            item = pair // n_columns  # numbered through all resamples
            resample = item // n_items
            rho[pair] = estimate(
                Pair(
                    n, n_levels, &codes[item % n_items, 0], &thresholds[item, 0], &scores[item, 0],
                    &order[column, 0], &z_scores[resample, column, 0], &counts[resample, 0],
                    <Cell *> &cells[threadid(), 0], 0,
                ),
                &latest[threadid(), 0],
            )
        top = stop
        PyErr_CheckSignals()
    return result
