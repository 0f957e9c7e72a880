"""The certificate's passes, all in float64 and on the scale of a unit diagonal.

`gista/_numpy/proof.py` documents what each public function computes.
"""

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memset

from gista._blocks cimport Source, Sparse, source_row, view_problem, view_sparse
from gista._core cimport Matrix, at, factor, loops_of, view
from gista._loops cimport PANEL, Loops, SourceRow, edge_of_box

import numpy as np

cdef enum:
    WORK_ROWS = 7


cdef Sums fit_row(
    Source source, const double *scale, Sparse theta, Matrix W, const double *units, bint snap,
    double *out, Py_ssize_t i,
) noexcept nogil:
    cdef SourceRow row = source_row(source, i)
    cdef Sums sums = Sums(-1, 0, 0, 0, 0)
    cdef Py_ssize_t j, k
    cdef double value, centre, penalty, size
    cdef double dual_sum = W.loops.clip(out, at(W, i, 0), row, units, units[i], source.size)
    dual_sum -= fabs(out[i]) * scale[i]
    out[i] = source.diagonal[i]
    for k in range(theta.indptr[i], theta.indptr[i + 1]):
        j, value = theta.indices[k], theta.values[k]
        size = value / (scale[i] * scale[j])
        sums.mass += fabs(size)
        if j == i:
            sums.linear += value * out[i]
            sums.precision_deficit -= size
            continue
        sums.precision_deficit += fabs(size)
        centre = row.S[row.index[j]]
        penalty = row.alpha if row.penalty == NULL else row.penalty[row.index[j]]
        if snap and penalty < INFINITY:
            dual_sum -= fabs(out[j]) * scale[j]
            out[j] = edge_of_box(centre, copysign(penalty, value))
            dual_sum += fabs(out[j]) * scale[j]
        sums.linear += centre * value + penalty * fabs(value)
        sums.slack += (centre - out[j]) * value + penalty * fabs(value)
    sums.dual_deficit = dual_sum * scale[i] - 1
    return sums


cdef Sums fit_dual_to(
    Source source, const double *scale, Sparse theta, Matrix W, const double *unit, bint snap,
    double *dual, double *work, int n_threads,
) noexcept nogil:
    """`work` holds WORK_ROWS values for each variable."""
    cdef Py_ssize_t i, p = source.size
    cdef Sums *rows = <Sums *> (work + 2 * p)
    cdef Sums total = Sums(0, 0, 0, -INFINITY, -INFINITY)
    for i in range(p):
        work[i], work[p + i] = unit[i], scale[i]
    for i in prange(p, num_threads=n_threads):
        rows[i] = fit_row(source, scale, theta, W, work, snap, dual + i * p, i)
    for i in range(p):
        total.linear += rows[i].linear
        total.slack += rows[i].slack
        total.mass += rows[i].mass
        total.precision_deficit = max(total.precision_deficit, rows[i].precision_deficit)
        total.dual_deficit = max(total.dual_deficit, rows[i].dual_deficit)
    return total


def fit_dual(problem, precision, estimate, const double[::1] unit, bint snap, int n_threads):
    cdef Source source = view_problem(problem)
    cdef const double[::1] scale = problem.scale
    cdef Sparse theta = view_sparse(precision, source.size)
    cdef Matrix W = view(estimate)
    if not W.size == unit.shape[0] == source.size:
        raise ValueError("the estimate does not fit the problem")
    result = np.empty((source.size, source.size))
    cdef double[:, ::1] dual = result
    cdef double[::1] work = np.empty(WORK_ROWS * source.size)
    cdef Sums sums
    with nogil:
        sums = fit_dual_to(
            source, &scale[0], theta, W, &unit[0], snap, &dual[0, 0], &work[0], n_threads
        )
    return result, (sums.linear, sums.slack, sums.mass, sums.precision_deficit, sums.dual_deficit)


cdef double sparse_logdet_in(
    Matrix work, Sparse theta, const double *scale, int n_threads
) noexcept nogil:
    cdef Py_ssize_t i, j, k
    cdef double *row
    for i in prange(work.size, schedule="static", chunksize=64, num_threads=n_threads):
        row = <double *> at(work, i, 0)
        memset(row + i, 0, (work.size - i) * sizeof(double))
        for k in range(theta.indptr[i], theta.indptr[i + 1]):
            j = theta.indices[k]
            row[j] = theta.values[k] / (scale[i] * scale[j])
    return factor(work, n_threads)


cdef double dense_logdet_in(
    Matrix work, const double *dual, const double *scale, int n_threads
) noexcept nogil:
    cdef Py_ssize_t i, j, p = work.size
    cdef double *row
    for i in prange(p, schedule="static", chunksize=64, num_threads=n_threads):
        row = <double *> at(work, i, 0)
        for j in range(i, p):
            row[j] = dual[i * p + j] * (scale[i] * scale[j])
    return factor(work, n_threads)


cdef Matrix view_wide(work, Py_ssize_t size) except *:
    cdef Matrix A = view(work)
    if A.size != size or not A.wide:
        raise ValueError("the certificate needs a float64 work matrix of the problem's size")
    return A


def sparse_logdet(precision, const double[::1] scale, work, int n_threads):
    cdef Matrix A = view_wide(work, scale.shape[0])
    cdef Sparse theta = view_sparse(precision, A.size)
    cdef double logdet
    with nogil:
        logdet = sparse_logdet_in(A, theta, &scale[0], n_threads)
    return logdet


def dense_logdet(const double[:, ::1] dual, const double[::1] scale, work, int n_threads):
    cdef Matrix A = view_wide(work, dual.shape[0])
    cdef double logdet
    with nogil:
        logdet = dense_logdet_in(A, &dual[0, 0], &scale[0], n_threads)
    return logdet


cdef void multiply_panel(
    Sparse theta, const double *dual, const double *scale, Py_ssize_t p, Py_ssize_t left,
    double *panel, float *out,
) noexcept nogil:
    """A strip of columns of Θ W - I, from a copy of W's strip that stays in cache."""
    cdef const Loops *loops = loops_of(True)
    cdef Py_ssize_t i, j, first, width = min(PANEL, p - left)
    for i in range(p):
        for j in range(width):
            panel[i * PANEL + j] = dual[i * p + left + j] * (scale[i] * scale[left + j])
        for j in range(width, PANEL):
            panel[i * PANEL + j] = 0
    for i in range(p):
        first = theta.indptr[i]
        loops.panel_row(out + i * PANEL, panel, theta.indices + first, theta.values + first,
                        theta.indptr[i + 1] - first, i - left)


cdef void multiply_mirrored(const float *upper, const float *lower, double *sums) noexcept nogil:
    cdef double products[PANEL]
    cdef double squares[PANEL]
    cdef double a, b
    cdef int i, j
    for j in range(PANEL):
        products[j] = squares[j] = 0
    for i in range(PANEL):
        for j in range(PANEL):
            a, b = upper[i * PANEL + j], lower[j * PANEL + i]
            products[j] += a * b
            squares[j] += 0.5 * (a * a + b * b)
    for j in range(PANEL):
        sums[0] += products[j]
        sums[1] += squares[j]


def residual(precision, const double[:, ::1] dual, const double[::1] scale, int n_threads):
    cdef Py_ssize_t p = dual.shape[0], n_panels = (p + PANEL - 1) // PANEL, a, b, i, k
    cdef Sparse theta = view_sparse(precision, p)
    cdef double[::1] scaled = np.empty(theta.indptr[p])
    # The small residuals, unlike the sums that form them, lose nothing that matters in float32.
    cdef float[:, :, ::1] strips = np.empty((n_panels, n_panels * PANEL, PANEL), np.float32)
    cdef double[:, ::1] panels = np.empty((n_threads, (p + 1) * PANEL))
    cdef double[:, :, ::1] sums = np.zeros((n_panels, 2, 2))
    cdef double *panel
    with nogil:
        for i in prange(p, num_threads=n_threads):
            for k in range(theta.indptr[i], theta.indptr[i + 1]):
                scaled[k] = theta.values[k] / (scale[i] * scale[theta.indices[k]])
        theta.values = &scaled[0]
        for a in prange(n_panels, schedule="dynamic", num_threads=n_threads):
            panel = &panels[threadid(), 0]
            panel = panel + (64 - <size_t> panel % 64) // sizeof(double)
            multiply_panel(theta, &dual[0, 0], &scale[0], p, a * PANEL, panel, &strips[a, 0, 0])
            memset(&strips[a, 0, 0] + p * PANEL, 0, (n_panels * PANEL - p) * PANEL * sizeof(float))
        for a in prange(n_panels, schedule="dynamic", num_threads=n_threads):
            for b in range(a, n_panels):
                multiply_mirrored(
                    &strips[a, b * PANEL, 0], &strips[b, a * PANEL, 0], &sums[a, <int> (a != b), 0]
                )
    diagonal, upper = np.sum(sums, axis=0)
    trace, squares = (diagonal + 2 * upper).tolist()
    return trace + 2.0**-22 * squares, (1 + 2.0**-22) * squares
