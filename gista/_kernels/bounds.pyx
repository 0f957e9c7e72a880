"""The certificate's passes, all in float64 and on the scale of a unit diagonal.

`gista/_kernels/twins/bounds.py` documents what each public function computes.
"""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, copysign, fabs, isfinite
from libc.string cimport memset

from gista._kernels.blocks cimport Source, Sparse, source_row, view_problem, view_sparse
from gista._core cimport Matrix, at, factor, loops_of, team, view
from gista._kernels.loops cimport PANEL, Loops, SourceRow, edge_of_box, prefetch

import numpy as np

cdef enum:
    PANELS_AT_ONCE = 64  # between looks for Ctrl-C


cdef inline void add_linear(Sums *sums, double term) noexcept nogil:
    cdef double total = sums.linear + term, added = total - sums.linear
    if isfinite(total):
        sums.lost += (sums.linear - (total - added)) + (term - added)
    sums.linear = total


cdef void add_row(Sums *total, Sums row) noexcept nogil:
    add_linear(total, row.linear)
    total.lost += row.lost
    total.slack += row.slack
    total.mass += row.mass
    total.trace += row.trace
    total.squares += row.squares
    total.dual_norm = max(row.dual_norm, total.dual_norm)


cdef Sums fit_row(
    Source source, const double *scale, Sparse theta, Matrix W, const double *unit, bint snap,
    double *out, Py_ssize_t i,
) noexcept nogil:
    cdef SourceRow row = source_row(source, i)
    cdef Sums sums = Sums(-1, 0, 0, 0, 0, 0, 0)
    cdef Py_ssize_t j, k
    cdef double value, centre, penalty, size
    cdef double dual_sum = W.loops.clip(out, at(W, i, 0), row, unit, unit[i], scale, source.size)
    dual_sum -= fabs(out[i]) * scale[i]
    out[i] = source.diagonal[i]
    for k in range(theta.indptr[i], theta.indptr[i + 1]):
        j, value = theta.indices[k], theta.values[k]
        size = value / (scale[i] * scale[j])
        sums.squares += size * size
        if j == i:
            add_linear(&sums, value * out[i])
            sums.mass += fabs(size)
            sums.trace = size
            continue
        centre = row.S[row.index[j]]
        penalty = row.alpha if row.penalty == NULL else row.penalty[row.index[j]]
        if snap and penalty < INFINITY:
            dual_sum -= fabs(out[j]) * scale[j]
            out[j] = edge_of_box(centre, copysign(penalty, value))
            dual_sum += fabs(out[j]) * scale[j]
        add_linear(&sums, (centre + copysign(penalty, value)) * value)
        sums.slack += (centre - out[j] + copysign(penalty, value)) * value
        sums.mass += (fabs(centre) + penalty) * fabs(value)
    sums.dual_norm = dual_sum * scale[i] + 1
    return sums


def fit_dual(problem, precision, estimate, const double[::1] unit, bint snap, int n_threads):
    cdef Source source = view_problem(problem)
    cdef const double[::1] scale = problem.scale
    cdef Sparse theta = view_sparse(precision, source.size)
    cdef Matrix W = view(estimate)
    if not W.size == unit.shape[0] == source.size:
        raise ValueError("the estimate does not fit the problem")
    result = np.empty((source.size, source.size))
    cdef double[:, ::1] dual = result
    cdef double[:, ::1] by_row = np.empty((source.size, sizeof(Sums) // sizeof(double)))
    cdef Sums *rows = <Sums *> &by_row[0, 0]
    cdef Sums total = Sums(0, 0, 0, 0, 0, 0, 0)
    cdef Py_ssize_t i
    for i in prange(source.size, nogil=True, num_threads=team(n_threads)):
        rows[i] = fit_row(source, &scale[0], theta, W, &unit[0], snap, &dual[i, 0], i)
    for i in range(source.size):
        add_row(&total, rows[i])
    total.linear += total.lost
    return result, (
        total.linear, total.slack, total.mass, total.trace, total.squares, total.dual_norm
    )


cdef void copy_sparse_row(
    Matrix work, Sparse theta, const double *scale, double shift, Py_ssize_t i
) noexcept nogil:
    cdef double *row = <double *> at(work, i, 0)
    cdef Py_ssize_t k
    memset(row + i, 0, (work.size - i) * sizeof(double))
    for k in range(theta.indptr[i], theta.indptr[i + 1]):
        row[theta.indices[k]] = theta.values[k] / (scale[i] * scale[theta.indices[k]])
    row[i] *= 1 - shift


cdef void copy_dense_row(
    Matrix work, const double *dual, const double *scale, double shift, Py_ssize_t i
) noexcept nogil:
    cdef double *row = <double *> at(work, i, 0)
    cdef Py_ssize_t j
    for j in range(i, work.size):
        row[j] = dual[i * work.size + j] * (scale[i] * scale[j])
    row[i] *= 1 - shift


cdef Matrix view_wide(work, Py_ssize_t size) except *:
    cdef Matrix A = view(work)
    if A.size != size or not A.wide:
        raise ValueError("the certificate needs a float64 work matrix of the problem's size")
    return A


def sparse_logdet(precision, const double[::1] scale, double shift, work, int n_threads):
    cdef Matrix A = view_wide(work, scale.shape[0])
    cdef Sparse theta = view_sparse(precision, A.size)
    cdef double logdet
    cdef Py_ssize_t i
    with nogil:
        for i in prange(A.size, schedule="static", chunksize=64, num_threads=team(n_threads)):
            copy_sparse_row(A, theta, &scale[0], shift, i)
        logdet = factor(A, n_threads)
    return logdet


def dense_logdet(
    const double[:, ::1] dual, const double[::1] scale, double shift, work, int n_threads
):
    cdef Matrix A = view_wide(work, dual.shape[0])
    cdef double logdet
    cdef Py_ssize_t i
    with nogil:
        for i in prange(A.size, schedule="static", chunksize=64, num_threads=team(n_threads)):
            copy_dense_row(A, &dual[0, 0], &scale[0], shift, i)
        logdet = factor(A, n_threads)
    return logdet


cdef void copy_panel(
    double *panel, const double *dual, const double *scale, Py_ssize_t p, Py_ssize_t left
) noexcept nogil:
    """A strip of columns of the scaled W, which then stays in cache."""
    cdef Py_ssize_t i, j, width = min(PANEL, p - left)
    for i in range(p):
        # The hardware does not foresee steps this long.
        for j in range(PANEL // 8):
            prefetch(dual + min(i + 8, p - 1) * p + min(left + 8 * j, p - 1))
        for j in range(width):
            panel[i * PANEL + j] = dual[i * p + left + j] * (scale[i] * scale[left + j])
        for j in range(width, PANEL):
            panel[i * PANEL + j] = 0


cdef void widen_panel(double *panel, Matrix W, Sparse exact, Py_ssize_t left) noexcept nogil:
    """The same from a scaled float32 W, with the `exact` entries in place of its own."""
    cdef Py_ssize_t i, j, k, width = min(PANEL, W.size - left)
    for i in range(W.size):
        prefetch(at(W, min(i + 8, W.size - 1), left))
        prefetch(at(W, min(i + 8, W.size - 1), left + width - 1))
        for j in range(width):
            panel[i * PANEL + j] = (<float *> at(W, i, left))[j]
        for j in range(width, PANEL):
            panel[i * PANEL + j] = 0
    for j in range(width):
        for k in range(exact.indptr[left + j], exact.indptr[left + j + 1]):
            panel[exact.indices[k] * PANEL + j] = exact.values[k]


cdef void multiply_panel(
    Sparse theta, const double *panel, Py_ssize_t p, Py_ssize_t left, float *out
) noexcept nogil:
    """That strip of Θ W - I."""
    cdef const Loops *loops = loops_of(True)
    cdef Py_ssize_t i, first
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


def residual(precision, dual, const double[::1] scale, int n_threads, exact=None):
    cdef Py_ssize_t p = scale.shape[0], n_panels = (p + PANEL - 1) // PANEL, a, b, i, k
    cdef const double[:, ::1] wide
    cdef Matrix narrow
    cdef Sparse overlay
    cdef bint is_wide = exact is None
    if dual.shape != (p, p) or dual.itemsize != (8 if is_wide else 4):
        raise ValueError("the dual does not fit the problem")
    if is_wide:
        wide = dual
    else:
        narrow, overlay = view(dual), view_sparse(exact, p)
    cdef Sparse theta = view_sparse(precision, p)
    cdef double[::1] scaled = np.empty(theta.indptr[p])
    # The small residuals, unlike the sums that form them, lose nothing that matters in float32.
    cdef float[:, :, ::1] strips = np.empty((n_panels, n_panels * PANEL, PANEL), np.float32)
    cdef double[:, ::1] panels = np.empty((n_threads, (p + 1) * PANEL))
    cdef double[:, :, ::1] sums = np.zeros((n_panels, 2, 2))
    cdef double *panel
    with nogil:
        for i in prange(p, num_threads=team(n_threads)):
            for k in range(theta.indptr[i], theta.indptr[i + 1]):
                scaled[k] = theta.values[k] / (scale[i] * scale[theta.indices[k]])
        theta.values = &scaled[0]
    for k in range(0, n_panels, PANELS_AT_ONCE):
        PyErr_CheckSignals()
        i = min(k + PANELS_AT_ONCE, n_panels)
        for a in prange(k, i, nogil=True, schedule="dynamic", num_threads=team(n_threads)):
            panel = &panels[threadid(), 0]
            panel = panel + (64 - <size_t> panel % 64) // sizeof(double)
            if is_wide:
                copy_panel(panel, &wide[0, 0], &scale[0], p, a * PANEL)
            else:
                widen_panel(panel, narrow, overlay, a * PANEL)
            multiply_panel(theta, panel, p, a * PANEL, &strips[a, 0, 0])
            memset(&strips[a, 0, 0] + p * PANEL, 0, (n_panels * PANEL - p) * PANEL * sizeof(float))
    with nogil:
        for a in prange(n_panels, schedule="dynamic", num_threads=team(n_threads)):
            for b in range(a, n_panels):
                multiply_mirrored(
                    &strips[a, b * PANEL, 0], &strips[b, a * PANEL, 0], &sums[a, <int> (a != b), 0]
                )
    diagonal, upper = np.sum(sums, axis=0)
    return tuple((diagonal + 2 * upper).tolist())


def dominates(precision, const double[::1] scale, double shift, int max_steps):
    cdef Py_ssize_t p = scale.shape[0], i, k
    cdef Sparse theta = view_sparse(precision, p)
    cdef double[::1] entries = np.empty(theta.indptr[p])
    cdef double[:, ::1] work = np.zeros((4, p))
    cdef double *x = &work[0, 0]
    cdef double *remainder = &work[1, 0]
    cdef double *direction = &work[2, 0]
    cdef double *product = &work[3, 0]
    cdef const Loops *loops = loops_of(True)
    cdef double value, step, squares = p, last_squares, worst = 1
    with nogil:
        for i in range(p):
            remainder[i] = direction[i] = 1
            for k in range(theta.indptr[i], theta.indptr[i + 1]):
                value = theta.values[k] / (scale[i] * scale[theta.indices[k]])
                entries[k] = value + shift if theta.indices[k] == i else -fabs(value)
        theta.values = &entries[0]
        for _ in range(max_steps):
            multiply(theta, direction, product, p)
            step = squares / loops.dot(direction, product, p)
            if not 0 < step < 1e6:
                break
            loops.axpy(x, direction, step, p)
            loops.axpy(remainder, product, -step, p)
            last_squares, squares, worst = squares, loops.dot(remainder, remainder, p), 0
            for i in range(p):
                direction[i] = remainder[i] + squares / last_squares * direction[i]
                worst = max(worst, remainder[i])
            if worst < 0.9:
                break
        multiply(theta, x, product, p)
    for i in range(p):
        if not (0 < x[i] < 1e6 and product[i] > 0.05):
            return False
    return True


cdef void multiply(Sparse A, const double *x, double *out, Py_ssize_t size) noexcept nogil:
    cdef const Loops *loops = loops_of(True)
    cdef Py_ssize_t i, first
    for i in range(size):
        first = A.indptr[i]
        out[i] = loops.sparse_dot(x, A.indices + first, A.values + first, A.indptr[i + 1] - first)
