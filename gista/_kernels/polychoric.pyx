"""The most likely correlation behind each of many tables of counts, a thread to a table.

`gista/_kernels/twins/polychoric.py` documents the public function.
"""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, asin, sin

from gista._core cimport team

import numpy as np

from gista._kernels.twins import polychoric as twin

include "normal.pxi"

cdef enum:
    MOST_NODES = 20
    N_RULES = 3
    CELL_ARRAYS = 5  # in a pair's scratch space, beside one for each term
    CORNER_ARRAYS = 4
    CELLS_AT_A_TIME = 500000  # before a pause for Ctrl-C: a few tenths of a second at most

ctypedef struct Rule:  # of Gauss and Legendre, on the interval from 0 to 1
    double limit
    int n_nodes
    double[MOST_NODES] nodes
    double[MOST_NODES] weights

ctypedef struct Item:
    Py_ssize_t n_levels
    const double *shares
    const double *cuts  # the thresholds between the levels
    const double *scores
    const double *series

ctypedef struct Pair:
    Item first
    Item second
    const double *table
    double total
    Py_ssize_t n_filled  # the cells that are not empty
    Py_ssize_t n_terms  # for which `coefficients` has been filled
    double *counts  # of the filled cells
    double *coefficients  # of their probabilities' series in rho, by degree
    double *work

cdef Rule rules[N_RULES]
cdef double TINY_PROBABILITY = twin.TINY_PROBABILITY
cdef double MOST_SURPRISE = twin.MOST_SURPRISE
cdef double NEARLY_ZERO = bivariate.NEARLY_ZERO
cdef double SHORT_SERIES_LIMIT = twin.SERIES[0][0], LONG_SERIES_LIMIT = twin.SERIES[1][0]
cdef Py_ssize_t SHORT_SERIES = twin.SERIES[0][1], LONG_SERIES = twin.SERIES[1][1]


cdef fill_rules():
    cdef int r, k
    for r in range(N_RULES):
        nodes, weights = bivariate.RULES[r]
        rules[r].limit = bivariate.RULE_LIMITS[r]
        rules[r].n_nodes = len(nodes)
        for k in range(rules[r].n_nodes):
            rules[r].nodes[k] = (nodes[k] + 1) / 2
            rules[r].weights[k] = weights[k] / 2


fill_rules()


cdef double owens_t(double h, double a) noexcept nogil:
    cdef const Rule *rule = &rules[N_RULES - 1]
    cdef double below_h, below_ah, square, total = 0
    cdef int k
    if a < 0:
        return -owens_t(h, -a)
    if a > 1:  # Owen's identity shortens the integral
        below_h = normal_at(h).below
        below_ah = normal_at(a * h).below
        return (below_h + below_ah) / 2 - below_h * below_ah - owens_t(a * h, 1 / a)
    if fabs(h) > <double> REACH:
        return 0
    for k in range(rule.n_nodes):
        square = 1 + (a * rule.nodes[k]) ** 2
        total += rule.weights[k] * exp(-0.5 * h * h * square) / square
    return a * total / (2 * M_PI)


cdef double excess_by_owens_t(double h, double k, double rho) noexcept nogil:
    if h == 0:
        h = NEARLY_ZERO
    if k == 0:
        k = NEARLY_ZERO
    cdef double root = sqrt(1 - rho * rho)
    cdef double wedges = owens_t(h, (k / h - rho) / root) + owens_t(k, (h / k - rho) / root)
    cdef double below_h = normal_at(h).below
    cdef double below_k = normal_at(k).below
    cdef double opposite_signs = 1 if h * k < 0 else 0
    return (below_h + below_k - opposite_signs) / 2 - wedges - below_h * below_k


cdef void fill_corners(Pair *pair, double rho, double *corners) noexcept nogil:
    """At each corner: the excess probability, the density, its log's slope, and the distance."""
    cdef Py_ssize_t height = pair.first.n_levels, width = pair.second.n_levels, a, b
    cdef const Rule *rule = NULL
    cdef double[MOST_NODES] sines
    cdef double[MOST_NODES] secants  # squared
    cdef double angle = asin(rho), variance = 1 - rho * rho, h, k, distance, total
    cdef double peak = 1 / (2 * M_PI * sqrt(variance))
    cdef double *corner
    cdef int r, node
    for r in range(N_RULES - 1, -1, -1):
        if fabs(rho) <= rules[r].limit:
            rule = &rules[r]
    if rule != NULL:
        for node in range(rule.n_nodes):
            sines[node] = sin(angle * rule.nodes[node])
            secants[node] = 1 / (1 - sines[node] * sines[node])

    for a in range(height + 1):
        for b in range(width + 1):
            corner = corners + CORNER_ARRAYS * (a * (width + 1) + b)
            corner[0] = corner[1] = corner[2] = 0
            corner[3] = INFINITY
            if a == 0 or b == 0 or a == height or b == width:
                continue
            h = pair.first.cuts[a - 1]
            k = pair.second.cuts[b - 1]
            distance = (h * h + k * k - 2 * rho * h * k) / variance
            corner[2] = (rho + h * k - rho * distance) / variance
            corner[3] = distance
            if max(fabs(h), fabs(k)) >= <double> REACH:  # beside an empty level
                continue
            corner[1] = peak * exp(-0.5 * distance)
            if rule == NULL:
                corner[0] = excess_by_owens_t(h, k, rho)
                continue
            total = 0
            for node in range(rule.n_nodes):
                total += rule.weights[node] * exp(
                    (sines[node] * h * k - 0.5 * (h * h + k * k)) * secants[node]
                )
            corner[0] = angle * total / (2 * M_PI)


cdef Derivatives by_corners(Pair *pair, double rho) noexcept nogil:
    cdef Py_ssize_t width = pair.second.n_levels, a, b, c
    cdef Py_ssize_t down = CORNER_ARRAYS * (width + 1)
    cdef Py_ssize_t[4] offsets = [0, CORNER_ARRAYS, down, down + CORNER_ARRAYS]
    cdef double[4] signs = [1, -1, -1, 1]
    cdef double count, probability, first, second, slope, curvature
    cdef const double *corner
    cdef const double *nearest
    cdef Derivatives total = Derivatives(0, 0)
    fill_corners(pair, rho, pair.work)
    for a in range(pair.first.n_levels):
        for b in range(width):
            count = pair.table[a * width + b]
            if count == 0:
                continue
            probability = first = second = 0
            nearest = pair.work + a * down + b * CORNER_ARRAYS
            for c in range(4):
                corner = pair.work + a * down + b * CORNER_ARRAYS + offsets[c]
                probability += signs[c] * corner[0]
                first += signs[c] * corner[1]
                second += signs[c] * corner[1] * corner[2]
                if corner[3] < nearest[3]:
                    nearest = corner
            probability += pair.first.shares[a] * pair.second.shares[b]
            if probability < TINY_PROBABILITY:  # a stray answer far from a narrow ridge
                slope = nearest[2] - 4 * rho / (1 - rho * rho)
                curvature = -2 * fabs(slope) / (1 - fabs(rho))
            else:
                slope = first / probability
                curvature = second / probability - slope * slope
            total.slope += count * slope
            total.curvature += count * curvature
    if fabs(total.slope) < TINY_PROBABILITY * pair.total:
        total.slope = 0
    return total


cdef void extend_series(Pair *pair, Py_ssize_t n_terms) noexcept nogil:
    cdef Py_ssize_t height = pair.first.n_levels, width = pair.second.n_levels, a, b, k, cell = 0
    for a in range(height):
        for b in range(width):
            if pair.table[a * width + b] == 0:
                continue
            pair.counts[cell] = pair.table[a * width + b]
            for k in range(pair.n_terms, n_terms):
                pair.coefficients[k * pair.n_filled + cell] = (
                    pair.first.series[k * height + a] * pair.second.series[k * width + b]
                )
            cell += 1
    pair.n_terms = n_terms


cdef Derivatives by_series(Pair *pair, double rho, Py_ssize_t n_terms) noexcept nogil:
    """The slope is NaN where the series is not exact enough."""
    cdef Py_ssize_t n = pair.n_filled, cell, k
    cdef double *probability = pair.work
    cdef double *first = pair.work + n
    cdef double *half_second = pair.work + 2 * n
    cdef const double *upper
    cdef const double *lower
    cdef double inverse, ratio, value, slope, half
    cdef Derivatives total = Derivatives(0, 0)
    if n_terms > pair.n_terms:
        extend_series(pair, n_terms)
    for cell in range(3 * n):
        pair.work[cell] = 0
    # Horner's scheme, two degrees to a pass over the cells. Both series have an even length.
    for k in range(n_terms - 1, 0, -2):
        upper = pair.coefficients + k * n
        lower = upper - n
        for cell in range(n):
            half = half_second[cell] * rho + first[cell]
            slope = first[cell] * rho + probability[cell]
            value = probability[cell] * rho + upper[cell]
            half_second[cell] = half * rho + slope
            first[cell] = slope * rho + value
            probability[cell] = value * rho + lower[cell]
    for cell in range(n):
        inverse = 1 / probability[cell]
        ratio = pair.counts[cell] * inverse
        if fabs(ratio) > MOST_SURPRISE * pair.total:
            return Derivatives(NAN, NAN)
        total.slope += ratio * first[cell]
        total.curvature += ratio * (2 * half_second[cell] - first[cell] * first[cell] * inverse)
    return total


cdef Derivatives table_likelihood(void *pair, double rho) noexcept nogil:
    cdef Derivatives found = Derivatives(NAN, NAN)
    if fabs(rho) <= SHORT_SERIES_LIMIT:
        found = by_series(<Pair *> pair, rho, SHORT_SERIES)
    elif fabs(rho) <= LONG_SERIES_LIMIT:
        found = by_series(<Pair *> pair, rho, LONG_SERIES)
    if isnan(found.slope):
        return by_corners(<Pair *> pair, rho)
    return found


cdef double first_guess(Pair *pair) noexcept nogil:
    """It also counts the table's rows and its filled cells."""
    cdef Py_ssize_t width = pair.second.n_levels, a, b, n_rows = 0
    cdef Py_ssize_t left, right  # the first and last filled cell of a row
    cdef Py_ssize_t leftmost = width, rightmost = -1  # and of the rows above it
    cdef bint rises = False, falls = False
    cdef double count, x, y, products = 0, row_squares = 0, column_squares = 0, total = 0
    for a in range(pair.first.n_levels):
        x = pair.first.scores[a]
        left = width
        right = -1
        for b in range(width):
            count = pair.table[a * width + b]
            if count == 0:
                continue
            y = pair.second.scores[b]
            total += count
            products += count * x * y
            row_squares += count * x * x
            column_squares += count * y * y
            pair.n_filled += 1
            left = min(left, b)
            right = b
        if right < 0:
            continue
        n_rows += 1
        rises = rises or right > leftmost
        falls = falls or left < rightmost
        leftmost = min(leftmost, left)
        rightmost = max(rightmost, right)
    pair.total = total
    if n_rows < 2 or leftmost == rightmost:
        return NAN
    if not rises:
        return -LARGEST_CORRELATION
    if not falls:
        return LARGEST_CORRELATION
    return within(products * total / (row_squares * column_squares), LARGEST_START)


cdef double estimate(const double *table, Item first, Item second, double *scratch) noexcept nogil:
    cdef Py_ssize_t n_cells = first.n_levels * second.n_levels
    cdef Pair pair
    pair.first = first
    pair.second = second
    pair.table = table
    pair.n_filled = pair.n_terms = 0
    pair.counts = scratch
    pair.coefficients = scratch + n_cells
    pair.work = pair.coefficients + LONG_SERIES * n_cells
    return most_likely(table_likelihood, &pair, first_guess(&pair))


cdef class ItemList:
    cdef const double[:, ::1] shares, thresholds, scores
    cdef const double[:, :, ::1] series

    def __init__(self, items):
        self.shares = np.ascontiguousarray(items.shares)
        self.thresholds = np.ascontiguousarray(items.thresholds)
        self.scores = np.ascontiguousarray(items.scores)
        self.series = np.ascontiguousarray(items.series)

    cdef Item at(self, Py_ssize_t i) noexcept nogil:
        return Item(
            self.shares.shape[1], &self.shares[i, 0], &self.thresholds[i, 1], &self.scores[i, 0],
            &self.series[i, 0, 0],
        )


def polychoric_correlations(tables, first, second, i, j, int n_threads):
    cdef const double[:, :, ::1] counts = np.ascontiguousarray(tables)
    cdef const Py_ssize_t[:] row_items = i, column_items = j
    cdef ItemList rows = ItemList(first), columns = ItemList(second)
    cdef Py_ssize_t n_pairs = counts.shape[0], pair, top = 0, stop
    cdef Py_ssize_t n_corners = (counts.shape[1] + 1) * (counts.shape[2] + 1)
    cdef double[:, ::1] scratch = np.empty((n_threads, (LONG_SERIES + CELL_ARRAYS) * n_corners))
    cdef double[::1] rho = np.empty(n_pairs)
    while top < n_pairs:
        stop = min(top + n_threads * (1 + CELLS_AT_A_TIME // n_corners), n_pairs)
        for pair in prange(
            top, stop, nogil=True, schedule="dynamic", chunksize=16, num_threads=team(n_threads)
        ):
            rho[pair] = estimate(
                &counts[pair, 0, 0], rows.at(row_items[pair]), columns.at(column_items[pair]),
                &scratch[threadid(), 0],
            )
        top = stop
        PyErr_CheckSignals()
    return np.asarray(rho)
