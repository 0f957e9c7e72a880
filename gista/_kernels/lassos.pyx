"""Each variable's lasso on the others, against one fixed Gram matrix.

`gista/_kernels/twins/lassos.py` documents the public function.
"""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.stdlib cimport calloc, free

from gista._kernels.blocks cimport Sparse, view_sparse
from gista._core cimport team, view, view_box

import numpy as np

include "regression.pxi"

# What a thread does before the caller is asked whether to go on: a fifth of a second or so, in
# units of a support's size cubed. Each entry of the Gram matrix that is read costs many such units.
cdef double WORK_AT_A_TIME = 4e9
cdef double WORK_PER_ENTRY = 50


cdef void measure(
    Task *task, Column *column, Py_ssize_t j, Scratch *scratch, double *fitted, double *sums
) noexcept nogil:
    cdef Matrix W = task.W
    cdef BoxRow box = box_row(task.box, j, 0)
    cdef Py_ssize_t k, i, n = column.n_support
    cdef int own = j
    W.loops.combine(fitted, padded(W.size), W.data, W.stride, column.index, column.beta, n)
    for k in range(n):
        i = column.index[k]
        sums[0] += column.beta[k] * get(W, j, i)
        sums[1] += column.beta[k] * (get(W, j, i) - fitted[i])
        sums[2] += fabs(column.beta[k]) * (box.factor * read(box.weights, i, True))
    n = W.loops.near_bound(
        scratch.near, scratch.excess, scratch.row, fitted, box, 0, &own, 1, W.size
    )
    for k in range(n):
        sums[3] = max(sums[3], scratch.excess[k])


cdef double regress_one(
    Task *task, Column *column, Py_ssize_t j, Sparse start, Scratch *scratch, double *fitted,
    double *sums, bint only_measure,
) noexcept nogil:
    """Returns about how much work that took."""
    cdef Py_ssize_t k, first = start.indptr[j], n = start.indptr[j + 1] - first
    column.status = NO_MEMORY
    if not reserve(column, n + 1):
        return 0
    for k in range(n):
        column.index[k], column.beta[k] = start.indices[first + k], start.values[first + k]
    column.size = column.n_support = n
    column.status = SOLVED if only_measure else update_column(task, column, j, fitted, scratch)
    measure(task, column, j, scratch, fitted, sums)
    cdef double support = max(column.n_support, n) + 1
    return support * (support * support + WORK_PER_ENTRY * task.W.size)


cdef tuple packed(Column *columns, Py_ssize_t size):
    cdef Py_ssize_t j, first
    indptr = np.cumsum([0] + [columns[j].n_support for j in range(size)], dtype=np.intp)
    arrays = indptr, np.empty(indptr[size], np.intc), np.empty(indptr[size])
    cdef Sparse out = view_sparse(arrays, size)
    for j in range(size):
        first = out.indptr[j]
        memcpy(out.indices + first, columns[j].index, columns[j].n_support * sizeof(int))
        memcpy(out.values + first, columns[j].beta, columns[j].n_support * sizeof(double))
    return arrays


def regress_columns(gram, weights, start, int n_threads, is_late=None):
    cdef Task task
    task.W = view(gram)
    task.box = view_box(gram, weights, task.W)
    task.reduction = task.ceiling = task.omega = 0  # exact solves, as quick here as loose ones
    if not task.W.wide:
        raise ValueError("the Gram matrix must be float64")
    cdef Py_ssize_t j, top = 0, size = task.W.size, width = padded(size)
    cdef Sparse begin = view_sparse(start, size)
    cdef double[:, ::1] sums = np.zeros((size, 4))
    cdef unsigned char[::1] done = np.zeros(size, np.uint8)
    cdef double[::1] spent = np.zeros(n_threads)
    cdef bint late = False
    cdef Column *columns = <Column *> calloc(size, sizeof(Column))
    cdef Scratch *scratch = <Scratch *> calloc(n_threads, sizeof(Scratch))
    cdef double *fitted = <double *> allocate(n_threads * width * sizeof(double))
    try:
        if columns == NULL or scratch == NULL or fitted == NULL:
            raise MemoryError
        for j in range(n_threads):
            if not open_scratch(&scratch[j], size):
                raise MemoryError
        while top < size:
            late = late or (is_late is not None and is_late())
            spent[:] = 0
            for j in prange(top, size, nogil=True, schedule="dynamic", num_threads=team(n_threads)):
                if done[j] or spent[threadid()] > WORK_AT_A_TIME:
                    continue
                spent[threadid()] += regress_one(
                    &task, &columns[j], j, begin, &scratch[threadid()],
                    fitted + threadid() * width, &sums[j, 0], late,
                )
                done[j] = True
            while top < size and done[top]:
                top += 1
            PyErr_CheckSignals()
        for j in range(size):
            if columns[j].status == NO_MEMORY:
                raise MemoryError("out of memory for the working sets")
        return packed(columns, size), np.asarray(sums)
    finally:
        for j in range(size if columns != NULL else 0):
            free(columns[j].index)
            free(columns[j].beta)
        for j in range(n_threads if scratch != NULL else 0):
            release(scratch[j].row)
            release(scratch[j].lasso_block)
        free(columns)
        free(scratch)
        release(fitted)
