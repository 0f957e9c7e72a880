"""The passes over the rows that ordered probit regressions need, a thread to an item.

`gista/_kernels/twins/probit.py` documents the public functions. Their caller keeps each call short.
"""

from cython.parallel cimport prange, threadid
from libc.math cimport log

from gista._core cimport team

import numpy as np

from gista._kernels.twins import probit as twin

include "normal.pxi"

cdef enum:
    BLOCK = 64  # runs or pairs that go through a recurrence together, in vectors
    CACHE_LINE = 8  # in entries, by which the threads' scratch spaces lie apart

cdef double FAR = twin.FAR
cdef int HALVINGS = twin.HALVINGS

ctypedef struct Item:
    const int *codes
    Py_ssize_t n_cuts
    const double *cuts
    const double *effects
    Py_ssize_t n_runs
    const Py_ssize_t *starts

ctypedef struct Sums:  # an item's part of the twin's `Derivatives`
    double *by_cut
    double *cut_curvature
    double *cut_coupling
    double *crossed
    double *by_effect
    double *effect_curvature


cdef inline double low_edge(const Item *item, Py_ssize_t level, double effect) noexcept nogil:
    if level == 0:
        return min(item.cuts[0] - effect, 0) - FAR
    return item.cuts[level - 1] - effect


cdef inline double high_edge(const Item *item, Py_ssize_t level, double effect) noexcept nogil:
    if level == item.n_cuts:
        return max(item.cuts[level - 1] - effect, 0) + FAR
    return item.cuts[level] - effect


cdef inline double add_level(
    const Item *item, Py_ssize_t run, Py_ssize_t level, double weight, const double *units,
    Py_ssize_t n_units, Sums *sums,
) noexcept nogil:
    """Adds the derivatives of a run's answers at one level, and returns their log-likelihood."""
    cdef double low = low_edge(item, level, item.effects[run])
    cdef double high = high_edge(item, level, item.effects[run])
    cdef Interval interval = normal_between(low, high)
    # Minus the second derivatives in the two edges.
    cdef double of_low = weight * interval.at_low * (interval.at_low - low)
    cdef double of_high = weight * interval.at_high * (interval.at_high + high)
    cdef double of_both = -weight * interval.at_low * interval.at_high
    cdef double *crossed
    cdef Py_ssize_t k
    sums.by_effect[run] += weight * (interval.at_low - interval.at_high)
    sums.effect_curvature[run] += of_low + of_high + 2 * of_both
    sums.by_cut[level] -= weight * interval.at_low
    sums.by_cut[level + 1] += weight * interval.at_high
    sums.cut_curvature[level] += of_low
    sums.cut_curvature[level + 1] += of_high
    sums.cut_coupling[level] += of_both
    crossed = sums.crossed + level * n_units
    for k in range(n_units):
        crossed[k] -= (of_low + of_both) * units[k]
    crossed += n_units
    for k in range(n_units):
        crossed[k] -= (of_high + of_both) * units[k]
    return weight * (log(interval.mass) + interval.log_unit)


cdef double add_item(
    Item item, const double *weights, const double *units, Py_ssize_t n_units, Sums sums,
    double *tally,
) noexcept nogil:
    """`tally` holds a zero for each level, before and after."""
    cdef double height = 0
    cdef Py_ssize_t run, row, level, n_rows
    for run in range(item.n_runs):
        n_rows = item.starts[run + 1] - item.starts[run]
        for row in range(item.starts[run], item.starts[run + 1]):
            if item.codes[row] >= 0:
                tally[item.codes[row]] += weights[row]
        # Visit the levels, or only those of the rows if these are fewer.
        for row in range(min(n_rows, item.n_cuts + 1)):
            level = row if n_rows > item.n_cuts else item.codes[item.starts[run] + row]
            if level >= 0 and tally[level] > 0:
                height += add_level(
                    &item, run, level, tally[level], units + run * n_units, n_units, &sums
                )
                tally[level] = 0
    return height


def probit_derivatives(
    const int[:, ::1] codes,
    const Py_ssize_t[::1] n_cuts,
    const double[:, ::1] cuts,
    const double[:, ::1] effects,
    const Py_ssize_t[::1] starts,
    const double[::1] weights,
    const double[:, ::1] units,
    int n_threads,
):
    cdef Py_ssize_t n_items = codes.shape[0], n_runs = effects.shape[1], n_units = units.shape[1], i
    cdef Py_ssize_t most = cuts.shape[1]
    # By edge, so the first and the last of an item's edges are infinite.
    cdef Py_ssize_t n_edges = most + 2 + CACHE_LINE
    by_edge = np.zeros((3, n_items, n_edges))
    cdef double[:, :, ::1] edges = by_edge
    cdef double[:, :, ::1] crossed = np.zeros((n_items, n_edges, n_units))
    cdef double[:, :, ::1] by_run = np.zeros((2, n_items, n_runs))
    cdef double[::1] heights = np.zeros(n_items)
    cdef double[:, ::1] tallies = np.zeros((n_threads, n_edges))
    cdef const double *first_unit = NULL
    cdef double *first_crossed = NULL
    if n_units:
        first_unit = &units[0, 0]
        first_crossed = &crossed[0, 0, 0]
    for i in prange(n_items, nogil=True, schedule="dynamic", num_threads=team(n_threads)):
        heights[i] = add_item(
            Item(&codes[i, 0], n_cuts[i], &cuts[i, 0], &effects[i, 0], n_runs, &starts[0]),
            &weights[0], first_unit, n_units,
            Sums(
                &edges[0, i, 0], &edges[1, i, 0], &edges[2, i, 0],
                first_crossed + i * n_edges * n_units, &by_run[0, i, 0], &by_run[1, i, 0],
            ),
            &tallies[threadid(), 0],
        )
    return twin.Derivatives(
        np.asarray(heights),
        *by_edge[:, :, 1 : most + 1],
        np.asarray(crossed)[:, 1 : most + 1],
        *np.asarray(by_run),
    )


cdef void add_waves(
    const double *x, const double *first_wave, Py_ssize_t n, double *terms, Py_ssize_t n_terms,
    Py_ssize_t stride,
) noexcept nogil:
    """Add to each term the wave times its Hermite polynomial at x, two degrees to a pass."""
    cdef double[BLOCK] even
    cdef double[BLOCK] odd
    cdef Py_ssize_t k, g
    cdef double degree
    for g in range(n):
        even[g] = first_wave[g]
        odd[g] = 0
    for k in range(0, n_terms, 2):
        degree = k
        for g in range(n):
            odd[g] = x[g] * even[g] - degree * odd[g]
            terms[k * stride + g] += even[g]
            terms[(k + 1) * stride + g] += odd[g]
            even[g] = x[g] * odd[g] - (degree + 1) * even[g]


cdef void fill_terms(
    Item item, const double *scales, double *residuals, double *terms, Py_ssize_t n_terms,
    Py_ssize_t stride, double *means,
) noexcept nogil:
    """`means` is scratch space, for each level of a block of runs."""
    cdef double[BLOCK] x
    cdef double[BLOCK] wave
    cdef Py_ssize_t top = 0, n, g, level, row
    cdef double effect, jump
    cdef Interval interval
    while top < item.n_runs:
        n = min(<Py_ssize_t> BLOCK, item.n_runs - top)
        for level in range(item.n_cuts + 1):
            for g in range(n):
                effect = item.effects[top + g]
                interval = normal_between(
                    low_edge(&item, level, effect), high_edge(&item, level, effect)
                )
                means[level * BLOCK + g] = interval.at_low - interval.at_high
        for g in range(n):
            for row in range(item.starts[top + g], item.starts[top + g + 1]):
                if item.codes[row] >= 0:
                    residuals[row] = means[item.codes[row] * BLOCK + g]
        for level in range(item.n_cuts):
            for g in range(n):
                x[g] = item.cuts[level] - item.effects[top + g]
                jump = means[(level + 1) * BLOCK + g] - means[level * BLOCK + g]
                wave[g] = scales[top + g] * jump * normal_at(x[g]).density
            add_waves(x, wave, n, terms + top, n_terms, stride)
        top += n


def probit_terms(
    const int[:, ::1] codes,
    const Py_ssize_t[::1] n_cuts,
    const double[:, ::1] cuts,
    const double[:, ::1] effects,
    const Py_ssize_t[::1] starts,
    const double[:, ::1] scales,
    Py_ssize_t n_terms,
    int n_threads,
):
    cdef Py_ssize_t n_items = codes.shape[0], n_runs = effects.shape[1], i
    if n_terms % 2:
        raise ValueError("the number of terms must be even")
    cdef double[:, ::1] residuals = np.zeros((n_items, codes.shape[1]))
    cdef double[:, :, ::1] terms = np.zeros((n_items, n_terms, n_runs))
    cdef double[:, ::1] means = np.empty((n_threads, (cuts.shape[1] + 1) * BLOCK))
    for i in prange(n_items, nogil=True, schedule="dynamic", num_threads=team(n_threads)):
        if n_cuts[i]:
            fill_terms(
                Item(&codes[i, 0], n_cuts[i], &cuts[i, 0], &effects[i, 0], n_runs, &starts[0]),
                &scales[i, 0], &residuals[i, 0], &terms[i, 0, 0], n_terms, n_runs,
                &means[threadid(), 0],
            )
    return np.asarray(residuals), np.asarray(terms).swapaxes(0, 1)


cdef void bisect(
    const double *coefficients, Py_ssize_t n_terms, Py_ssize_t stride, const double *targets,
    double *rho, Py_ssize_t n,
) noexcept nogil:
    cdef double[BLOCK] implied
    cdef double width = 1
    cdef Py_ssize_t k, g
    for _ in range(1, HALVINGS):
        width /= 2
        for g in range(n):
            implied[g] = 0
        for k in range(n_terms - 1, -1, -1):
            for g in range(n):
                implied[g] = (implied[g] + coefficients[k * stride + g]) * rho[g]
        for g in range(n):
            if targets[g] > implied[g]:
                rho[g] += width
            elif targets[g] < implied[g]:
                rho[g] -= width
            elif targets[g] != implied[g]:
                rho[g] = NAN


def series_roots(const double[:, ::1] coefficients, const double[::1] targets, int n_threads):
    cdef Py_ssize_t n = targets.shape[0], block = BLOCK, top
    cdef double[::1] rho = np.zeros(n)
    for top in prange(0, n, BLOCK, nogil=True, schedule="static", num_threads=team(n_threads)):
        bisect(
            &coefficients[0, top], coefficients.shape[0], n, &targets[top], &rho[top],
            min(block, n - top),
        )
    return np.asarray(rho)
