"""Many small components in one call: the column solver and the certificate, a thread each.

Within a component all loops are plain: even a team of one OpenMP thread costs system calls.

`gista/_kernels/twins/batch.py` documents the public functions.
"""

from cpython.time cimport perf_counter
from cython.parallel cimport prange
from libc.math cimport INFINITY, NAN, copysign, fabs, isnan, log, sqrt
from libc.string cimport memcpy, memset

from gista._kernels.blocks cimport Source, Sparse, load_row, overshoot, pull_row
from gista._core cimport (
    Box, Matrix, allocate, at, box_row, factor, get, loops_of, matrix_at, padded, put, release,
    stride_for, team,
)
from gista._kernels.loops cimport LASSO_WORK_ROWS, SLOW, SOLVED, Lasso
from gista._kernels.bounds cimport Sums, add_row, copy_dense_row, copy_sparse_row, fit_row
from gista._kernels cimport rules

import numpy as np

include "active_set.pxi"

cdef Py_ssize_t LARGEST_EXACT_FROM_COLD = 112  # beyond, the full solver's first sweeps are cheaper
cdef double MOST_RELAXATION = 1.5  # dense problems ask for ever more, and stall on it

cdef struct Settings:
    double tol_per_variable
    int max_sweeps

# Where to start, laid out like the source's S. Without a dual, the start is cold.
cdef struct Guess:
    const double *precision
    const double *dual

cdef struct Small:
    Guess guess
    Source source
    Settings settings
    double *matrices  # room for four
    double *lasso_work
    double *scale
    double *unit
    double *diagonal  # and three more rows, for an exact lasso
    Matrix factor_work
    Sparse theta
    double *dual
    double *report  # gap, objective, sweeps
    double *trace  # the time and the gap's forecast after each sweep, or NULL


cdef double residual_distance(Small *c, Sums sums) noexcept nogil:
    """A bound on the norm of the eigenvalues of Θ W - I."""
    cdef Py_ssize_t i, j, k, n = c.source.size
    cdef double *row
    cdef double trace = 0, squares = 0, error
    for i in range(n):
        row = <double *> at(c.factor_work, i, 0)
        memset(row, 0, n * sizeof(double))
        for k in range(c.theta.indptr[i], c.theta.indptr[i + 1]):
            c.factor_work.loops.axpy(row, c.dual + c.theta.indices[k] * n, c.theta.values[k], n)
        row[i] -= 1
        for j in range(n):
            row[j] *= c.unit[i] * c.scale[j]
    for i in range(n):
        row = <double *> at(c.factor_work, i, 0)
        for j in range(n):
            trace += row[j] * get(c.factor_work, j, i)
            squares += row[j] * row[j]
    error = rules.product_error(n, sqrt(sums.squares), sums.dual_norm)
    error += rules.rounding_allowance(n * n * sqrt(squares))  # for the two sums
    return sqrt(max(trace + rules.trace_error(squares, error), 0))


cdef void certify(Small *c, Matrix W) noexcept nogil:
    """`plain.proofs.gap.prove`, less its exact product."""
    cdef Py_ssize_t i, n = c.source.size
    cdef double shift = rules.cholesky_shift(n), log_diagonal = 0, gap = NAN, logdet, distance
    cdef Sums sums = Sums(0, 0, 0, 0, 0, 0, 0)
    for i in range(n):
        add_row(&sums, fit_row(c.source, c.scale, c.theta, W, c.unit, True, c.dual + i * n, i))
        log_diagonal += log(c.source.diagonal[i])
        copy_sparse_row(c.factor_work, c.theta, c.scale, shift, i)
    sums.linear += sums.lost
    logdet = factor(c.factor_work, 1)
    c.report[0] = INFINITY
    c.report[1] = sums.linear + n - (logdet + shift * sums.trace) + log_diagonal
    if isnan(logdet):
        return
    if rules.shift_cost(n, sums.trace) > c.settings.tol_per_variable * n / 4:
        distance = residual_distance(c, sums)
        if distance < 0.5:
            gap = rules.residual_gap(sums.slack, distance, sums.mass)
    if isnan(gap):
        for i in range(n):
            copy_dense_row(c.factor_work, c.dual, c.scale, shift, i)
        gap = rules.factored_gap(sums.linear, logdet, factor(c.factor_work, 1), sums.mass, n)
    if not isnan(gap):
        c.report[0] = gap


cdef void solve_pair(Small *c) noexcept nogil:
    """W is S, soft-thresholded."""
    cdef Source source = c.source
    cdef Py_ssize_t cell = source.index[0] * source.stride + source.index[1]
    cdef double penalty = source.alpha if source.penalty == NULL else source.penalty[cell]
    cdef double scale = c.scale[0] * c.scale[1]
    cdef double w = copysign(max(fabs(source.S[cell]) - penalty, 0), source.S[cell]) * scale
    cdef Matrix W = matrix_at(c.matrices, 2, True)
    cdef Py_ssize_t i, n_entries = 1 + (w != 0)
    for i in range(2):
        put(W, i, i, 1)
        put(W, i, 1 - i, w)
        c.theta.indptr[i] = n_entries * i
        c.theta.indices[n_entries * i], c.theta.indices[n_entries * i + 1] = i, 1 - i
        c.theta.values[n_entries * i] = 1 / (source.diagonal[i] * ((1 - w) * (1 + w)))
        c.theta.values[n_entries * i + 1] = -w / ((1 - w) * (1 + w)) * scale
    c.theta.indptr[2] = 2 * n_entries
    certify(c, W)


cdef void average_estimates(Small *c, Matrix beta) noexcept nogil:
    """Set theta from the columns' coefficients, which estimate each entry twice."""
    cdef Py_ssize_t i, j, filled = 0
    cdef double *halves = c.dual
    cdef Py_ssize_t n = beta.size
    for i in range(n):
        for j in range(n):
            halves[i * n + j] = -0.5 * c.diagonal[i] * get(beta, i, j)
        halves[i * n + i] = 0.5 * c.diagonal[i]
    for i in range(n):
        c.theta.indptr[i] = filled
        for j in range(n):
            c.theta.indices[filled] = j
            c.theta.values[filled] = (
                (halves[i * n + j] + halves[j * n + i]) * (c.scale[i] * c.scale[j])
            )
            filled += halves[i * n + j] + halves[j * n + i] != 0
    c.theta.indptr[n] = filled


cdef void start_row(Small *c, Box box, Matrix W, Matrix beta, Py_ssize_t i) noexcept nogil:
    cdef const Py_ssize_t *index = c.source.index
    cdef const double *precision = c.guess.precision + index[i] * c.source.stride
    cdef const double *dual = c.guess.dual + index[i] * c.source.stride
    cdef double slope = -c.scale[i] / precision[index[i]]
    W.loops.load(at(W, i, 0), dual, index, c.scale, c.scale[i], W.size)
    W.loops.relax(at(W, i, 0), at(W, i, 0), box_row(box, i, 0), 0, padded(W.size))  # into the box
    W.loops.load(at(beta, i, 0), precision, index, c.unit, slope, W.size)
    put(W, i, i, get(box.S, i, i))
    put(beta, i, i, 0)


cdef double sweep(Small *c, Lasso *lasso, Box box, Matrix beta, double omega) noexcept nogil:
    """The weighted squared change of W, or -1 if a lasso fails."""
    cdef Py_ssize_t j = 0, i, settled = -1, n = beta.size
    cdef double change = 0
    cdef int status
    lasso.first_residual = 0
    while True:
        status = beta.loops.small_sweep(
            lasso, box.S.data, box.weights.data, c.source.penalty == NULL, beta.data, c.diagonal,
            omega, 40 + n // 4, &j, &change,
        )
        if status != SLOW or j == settled or (c.guess.dual == NULL and n > LARGEST_EXACT_FROM_COLD):
            return change if status == SOLVED else -1
        for i in range(n):
            lasso.target[i], lasso.beta[i] = get(box.S, j, i), get(beta, j, i)
            lasso.weight[i] = box_row(box, j, 0).factor * get(box.weights, j, i)
        lasso.weight[j], settled = INFINITY, j
        if solve_exactly(lasso, beta.wide) != SOLVED:
            return -1
        for i in range(n):
            put(beta, j, i, lasso.beta[i])


cdef bint iterate(Small *c, bint wide) noexcept nogil:
    """Sweep until the gap is proven or progress is too slow. False if float64 might do better."""
    cdef Py_ssize_t n = c.source.size, cells = n * stride_for(n) // (1 if wide else 2), i
    cdef Matrix W = matrix_at(c.matrices, n, wide), beta = matrix_at(c.matrices + cells, n, wide)
    cdef Box box = Box(
        matrix_at(c.matrices + 2 * cells, n, wide), matrix_at(c.matrices + 3 * cells, n, wide)
    )
    cdef bint uniform = c.source.penalty == NULL
    cdef double tol = c.settings.tol_per_variable * n, forecast = 1, guess = 0, omega = 1
    cdef double room = 1, change = 0, last_change = INFINITY
    cdef int done = 0, n_slow = 0
    cdef Lasso lasso
    if uniform:
        box.weights.stride = 0
    memset(c.matrices, 0, 4 * cells * sizeof(double))
    for i in range(n):
        load_row(c.source, c.scale, box, i)
    for i in range(n):
        room = min(room, 1 / overshoot(box, W, i))
    if not (wide or rules.float32_is_safe(room)):
        return False
    for i in range(n):
        if c.guess.dual == NULL:
            pull_row(box, W, i, room)
        else:
            start_row(c, box, W, beta, i)
        c.diagonal[i] = 1
    lasso.size, lasso.stride, lasso.gram, lasso.work = n, W.stride, W.data, c.lasso_work
    lasso.target, lasso.weight, lasso.beta = c.diagonal + n, c.diagonal + 2 * n, c.diagonal + 3 * n
    lasso.reduction, lasso.ceiling = rules.quick_reduction(), rules.lasso_ceiling(room)
    lasso.floor = (2e-16 if wide else 4e-8) * sqrt(n)
    while n_slow < 3:
        if done < c.settings.max_sweeps:
            change = sweep(c, &lasso, box, beta, omega)
            if not change >= 0:
                break
            guess = rules.sweep_gap(change, last_change)
            if c.trace != NULL:
                c.trace[2 * done], c.trace[2 * done + 1] = perf_counter(), forecast * guess
            done += 1
        if forecast * guess <= tol or done == c.settings.max_sweeps:
            average_estimates(c, beta)
            certify(c, W)
            c.report[2] = done
            if c.report[0] <= tol or done == c.settings.max_sweeps:
                return True
            if change == 0:
                break
            forecast = rules.corrected_forecast(forecast, guess, c.report[0])
        n_slow += change > 0.7 * last_change
        omega = min(rules.over_relaxation(omega, sqrt(change / last_change)), MOST_RELAXATION)
        last_change = change
    c.report[0] = INFINITY
    return n_slow == 3 and change > 1e-10 * n * n  # so far above its rounding, float32 is not why


cdef void solve_component(
    Source source, Settings settings, Guess guess, double *precision, double *dual,
    double *report, double *trace,
) noexcept nogil:
    cdef Py_ssize_t n = source.size, stride = stride_for(n), cells = n * stride, i, k
    cdef Small c
    if n == 1:
        precision[0], dual[0] = 1 / source.diagonal[0], source.diagonal[0]
        report[0], report[1], report[2] = rules.rounding_allowance(1), 1 + log(dual[0]), 0
        return
    report[0], report[1], report[2] = INFINITY, NAN, 0
    c.matrices = <double *> allocate(sizeof(double) * (
        5 * cells + LASSO_WORK_ROWS * stride + 7 * n + 2 * n * n + 1
    ))
    if c.matrices == NULL:
        return
    c.factor_work = matrix_at(c.matrices + 4 * cells, n, True)
    c.lasso_work = c.matrices + 5 * cells
    c.scale = c.lasso_work + LASSO_WORK_ROWS * stride
    c.unit, c.diagonal = c.scale + n, c.scale + 2 * n
    c.theta.values = c.scale + 6 * n
    c.theta.indices = <int *> (c.theta.values + n * n)
    c.theta.indptr = <Py_ssize_t *> (c.theta.values + 2 * n * n)
    c.source, c.settings, c.guess = source, settings, guess
    c.dual, c.report, c.trace = dual, report, trace
    for i in range(n):
        c.unit[i] = sqrt(source.diagonal[i])
        c.scale[i] = 1 / c.unit[i]

    if n == 2:
        solve_pair(&c)
    elif settings.tol_per_variable < 1e-13 * n or not iterate(&c, False):
        iterate(&c, True)
    if report[0] < INFINITY:
        for i in range(n):
            for k in range(c.theta.indptr[i], c.theta.indptr[i + 1]):
                precision[i * n + c.theta.indices[k]] = c.theta.values[k]
    release(c.matrices)


cdef tuple compress_blocks(const double[::1] packed, const Py_ssize_t[::1] sizes, Py_ssize_t p):
    cdef Py_ssize_t count = 0, c, i, j, start = 0, cell = 0, filled = 0
    for i in range(packed.shape[0]):
        count += packed[i] != 0
    indptr_out, indices_out = np.empty(p + 1, np.intp), np.empty(count + 1, np.intc)
    values_out = np.empty(count + 1)
    cdef Py_ssize_t[::1] indptr = indptr_out
    cdef int[::1] indices = indices_out
    cdef double[::1] values = values_out
    for c in range(sizes.shape[0]):
        for i in range(start, start + sizes[c]):
            indptr[i] = filled
            for j in range(start, start + sizes[c]):
                indices[filled], values[filled] = j, packed[cell]
                filled += packed[cell] != 0
                cell += 1
        start += sizes[c]
    indptr[p] = filled
    return indptr_out, indices_out[:count], values_out[:count]


cdef Source block_source(
    Source source, const double *S, Py_ssize_t cell, const double *diagonal, Py_ssize_t size
) noexcept nogil:
    source.S, source.diagonal, source.size, source.stride = S + cell, diagonal, size, size
    if source.penalty != NULL:
        source.penalty += cell
    return source


def solve_batch(
    const double[::1] covariances, alpha, const double[::1] diagonal, const Py_ssize_t[::1] sizes,
    double tol_per_variable, int max_sweeps, int n_threads,
):
    cdef Py_ssize_t n = sizes.shape[0], p = diagonal.shape[0], c, cell, largest = 0
    cdef Py_ssize_t[::1] numbers = np.arange(p + 2 * n + 2)
    cdef Py_ssize_t *first_row = &numbers[p]
    cdef Py_ssize_t *first_cell = &numbers[p + n + 1]
    cdef const double[::1] penalties = covariances
    cdef Source shared = Source(NULL, NULL, 0, 0, 0, &numbers[0], NULL)
    if isinstance(alpha, float):
        shared.alpha = alpha
    else:
        penalties = alpha
        shared.penalty = &penalties[0]
    first_row[0] = first_cell[0] = 0
    for c in range(n):
        first_row[c + 1] = first_row[c] + sizes[c]
        first_cell[c + 1] = first_cell[c] + sizes[c] * sizes[c]
        if sizes[c] > sizes[largest]:
            largest = c
    if first_row[n] != p or not first_cell[n] == covariances.shape[0] == penalties.shape[0]:
        raise ValueError("the packed blocks do not fit their sizes")
    dual_out, reports_out = np.empty(first_cell[n]), np.empty((n, 3))
    cdef double[::1] dual = dual_out, precision = np.zeros(first_cell[n] + 2 * max_sweeps + 1)
    cdef double *trace = &precision[first_cell[n]]
    cdef double[:, ::1] reports = reports_out
    cdef Settings settings = Settings(tol_per_variable, max_sweeps)
    for c in prange(n, nogil=True, schedule="dynamic", num_threads=team(min(n_threads, n))):
        cell = first_cell[c]
        solve_component(
            block_source(shared, &covariances[0], cell, &diagonal[first_row[c]], sizes[c]),
            settings, Guess(NULL, NULL), &precision[cell], &dual[cell], &reports[c, 0],
            trace if c == largest else <double *> NULL,
        )
    return (
        compress_blocks(precision[:first_cell[n]], sizes, p),
        dual_out,
        reports_out,
        [(trace[2 * c], trace[2 * c + 1]) for c in range(<int> reports[largest, 2])],
    )


include "stack.pxi"
