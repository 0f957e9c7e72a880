"""Many small components in one call: the column solver and the certificate, a thread each.

`gista/_numpy/batch.py` documents the public function.
"""

from cython.parallel cimport prange
from libc.math cimport INFINITY, NAN, copysign, fabs, isnan, log, sqrt
from libc.string cimport memset

from gista._blocks cimport Source, Sparse, load_box, pull_into_box, set_diagonal_of
from gista._core cimport Matrix, allocate, matrix_at, padded, put, release, stride_for
from gista._loops cimport SOLVED, TILE
from gista._proof cimport Sums, dense_logdet_in, fit_dual_to, sparse_logdet_in
from gista._sweep cimport (
    Sweep, close_sweep, fill_precision, open_sweep, sweep_tile, total_change,
)

import numpy as np


cdef struct Component:
    Source source
    double tol, rounding
    double *scale
    double *unit
    double *work
    Matrix factor_work
    Sparse theta
    double *dual
    double *report  # gap, objective, sweeps


cdef void certify(Component *c, Matrix W, bint snap) noexcept nogil:
    cdef Sums sums = fit_dual_to(c.source, c.scale, c.theta, W, c.unit, snap, c.dual, c.work, 1)
    cdef double primal = sums.linear - sparse_logdet_in(c.factor_work, c.theta, c.scale, 1)
    cdef double dual = dense_logdet_in(c.factor_work, c.dual, c.scale, 1)
    cdef double gap = max(primal - dual, 0) + c.rounding * (sums.mass + fabs(dual))
    cdef Py_ssize_t i
    c.report[0] = INFINITY if isnan(primal - dual) else gap
    c.report[1] = primal + c.source.size
    for i in range(c.source.size):
        c.report[1] += log(c.source.diagonal[i])


cdef void set_closed_form(Component *c, Matrix W) noexcept nogil:
    """One or two variables: W is S, soft-thresholded."""
    cdef Source source = c.source
    cdef Py_ssize_t i, n = source.size, filled = 0
    cdef double w = 0, penalty
    if n == 2:
        penalty = source.alpha if source.penalty == NULL else source.penalty[1]
        w = copysign(max(fabs(source.S[1]) - penalty, 0), source.S[1]) * c.scale[0] * c.scale[1]
        put(W, 0, 1, w)
        put(W, 1, 0, w)
    for i in range(n):
        c.theta.indptr[i] = filled
        c.theta.indices[filled] = i
        c.theta.values[filled] = 1 / (source.diagonal[i] * ((1 - w) * (1 + w)))
        filled += 1
        if w != 0:
            c.theta.indices[filled] = 1 - i
            c.theta.values[filled] = -w / ((1 - w) * (1 + w)) * (c.scale[0] * c.scale[1])
            filled += 1
    c.theta.indptr[n] = filled


cdef void iterate(Component *c, Sweep *sweep, int max_sweeps) noexcept nogil:
    cdef Py_ssize_t tile, n = c.source.size
    cdef double change, last_change = INFINITY, gap_per_change = 0.1
    cdef int done = 0
    while True:
        if done < max_sweeps:
            for tile in range(padded(n) // TILE):
                if sweep_tile(sweep, tile * TILE) != SOLVED:
                    return
            done += 1
        change = total_change(sweep, n)
        if gap_per_change * change <= c.tol or done == max_sweeps:
            if fill_precision(sweep.columns, n, c.scale, c.theta) < 0:
                return
            certify(c, sweep.W, True)
            c.report[2] = done
            if c.report[0] <= c.tol or done == max_sweeps or change == 0:
                return
            gap_per_change = min(c.report[0] / change, 1e3 * gap_per_change)
        if change > 0.05 * last_change:
            sweep.omega = 1.2
        last_change = change


cdef void solve_component(
    Source source, double tol, double rounding, int max_sweeps,
    double *precision, double *dual, double *report,
) noexcept nogil:
    cdef Py_ssize_t n = source.size, cells = padded(n) * stride_for(n), i, k
    cdef Py_ssize_t n_doubles = 4 * cells + 3 * n * n + 12 * n + 2
    cdef double *block = <double *> allocate(n_doubles * sizeof(double))
    cdef Sweep sweep
    cdef Component c
    report[0], report[1], report[2] = INFINITY, NAN, 0
    if block == NULL:
        return
    memset(block, 0, 3 * cells * sizeof(double))
    sweep.W = matrix_at(block, n, True)
    sweep.box.S = matrix_at(block + cells, n, True)
    sweep.box.weights = matrix_at(block + 2 * cells, n, True)
    if source.penalty == NULL:
        sweep.box.weights.stride = 0
    c.factor_work = matrix_at(block + 3 * cells, n, True)
    c.scale = block + 4 * cells
    c.unit = c.scale + n
    c.work = c.unit + n
    c.theta.indptr = <Py_ssize_t *> (c.work + 7 * n)
    c.theta.values = c.work + 8 * n + 1
    c.theta.indices = <int *> (c.theta.values + 2 * n * n)
    c.source, c.tol, c.rounding, c.dual, c.report = source, tol, rounding, dual, report
    for i in range(n):
        c.unit[i] = sqrt(source.diagonal[i])
        c.scale[i] = 1 / c.unit[i]

    if n <= 2:
        set_closed_form(&c, sweep.W)
        certify(&c, sweep.W, True)
    else:
        load_box(source, c.scale, sweep.box, 1)
        set_diagonal_of(sweep.box.S, sweep.W, 1)
        sweep.ceiling = 0.3 * pull_into_box(sweep.box, sweep.W, 1)
        sweep.reduction, sweep.omega, sweep.in_groups = 0.05, 1, False
        if open_sweep(&sweep, n, 1):
            iterate(&c, &sweep, max_sweeps)
        close_sweep(&sweep, n)
    if report[0] < INFINITY:
        for i in range(n):
            for k in range(c.theta.indptr[i], c.theta.indptr[i + 1]):
                precision[i * n + c.theta.indices[k]] = c.theta.values[k]
    release(block)


cdef tuple compress_blocks(const double[::1] packed, const Py_ssize_t[::1] sizes, Py_ssize_t p):
    cdef Py_ssize_t count = np.count_nonzero(packed), c, i, j, start = 0, cell = 0, filled = 0
    arrays = np.empty(p + 1, np.intp), np.empty(count, np.intc), np.empty(count)
    cdef Py_ssize_t[::1] indptr = arrays[0]
    cdef int[::1] indices = arrays[1]
    cdef double[::1] values = arrays[2]
    for c in range(sizes.shape[0]):
        for i in range(start, start + sizes[c]):
            indptr[i] = filled
            for j in range(start, start + sizes[c]):
                if packed[cell] != 0:
                    indices[filled], values[filled] = j, packed[cell]
                    filled += 1
                cell += 1
        start += sizes[c]
    indptr[p] = filled
    return arrays


cdef Source block_source(
    const double *S, const double *penalty, bint uniform, double alpha, Py_ssize_t size,
    const Py_ssize_t *index, const double *diagonal,
) noexcept nogil:
    if uniform:
        penalty = NULL
    return Source(S, penalty, alpha, size, size, index, diagonal)


def solve_batch(
    const double[::1] covariances, alpha, const double[::1] diagonal, const Py_ssize_t[::1] sizes,
    double tol_per_variable, double rounding, int max_sweeps, int n_threads,
):
    cdef Py_ssize_t n = sizes.shape[0], c, cell, largest = 0
    cdef bint uniform = isinstance(alpha, float)
    cdef const double[::1] penalties = covariances if uniform else alpha
    cdef double level = alpha if uniform else 0
    cdef Py_ssize_t[:, ::1] starts = np.zeros((2, n + 1), np.intp)
    for c in range(n):
        starts[0, c + 1] = starts[0, c] + sizes[c]
        starts[1, c + 1] = starts[1, c] + sizes[c] * sizes[c]
        largest = max(largest, sizes[c])
    if starts[0, n] != diagonal.shape[0] or not (
        starts[1, n] == covariances.shape[0] == penalties.shape[0]
    ):
        raise ValueError("the packed blocks do not fit their sizes")
    cdef const Py_ssize_t[::1] index = np.arange(largest)
    dual_out, reports_out = np.empty(starts[1, n]), np.empty((n, 3))
    cdef double[::1] precision = np.zeros(starts[1, n]), dual = dual_out
    cdef double[:, ::1] reports = reports_out
    cdef Source source
    for c in prange(n, nogil=True, schedule="dynamic", num_threads=n_threads):
        cell = starts[1, c]
        source = block_source(
            &covariances[cell], &penalties[cell], uniform, level, sizes[c], &index[0],
            &diagonal[starts[0, c]],
        )
        solve_component(source, tol_per_variable * sizes[c], rounding, max_sweeps,
                        &precision[cell], &dual[cell], &reports[c, 0])
    return compress_blocks(precision, sizes, starts[0, n]), dual_out, reports_out
