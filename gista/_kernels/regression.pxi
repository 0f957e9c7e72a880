# One column's update: a lasso on its working set, repeated while violators must be admitted.

from libc.math cimport fabs, sqrt
from libc.stdlib cimport realloc
from libc.string cimport memcpy

from gista._core cimport (
    Box, Matrix, allocate, at, box_row, get, loops_of, padded, read, release, write,
)
from gista._kernels.loops cimport (
    INDEFINITE, LASSO_WORK_ROWS, NO_MEMORY, SLOW, SOLVED, TILE, BoxRow, Lasso, lasso_tolerance,
)

include "active_set.pxi"

# One variable's regression on the others: its support, then likely entrants, each ascending.
cdef struct Column:
    int *index
    double *beta
    Py_ssize_t n_support, size, capacity
    double diagonal  # of the precision
    double change
    int status
    int exact_for  # the coming lassos that will not even try conjugate gradients

# One thread's work arrays, each as long as a row, and room for one lasso.
cdef struct Scratch:
    void *row
    double *target
    double *weight
    double *beta
    double *excess
    double *ranked
    int *index
    int *near
    void *lasso_block
    Py_ssize_t lasso_capacity

cdef struct Task:
    Box box
    Matrix W
    double reduction, ceiling, omega

cdef enum:
    FIRST_ENTRANTS = 32
    MAX_ROUNDS = 100
    EXACT_STREAK = 8  # lassos after one that was slow; conditioning changes little between them


cdef bint open_scratch(Scratch *scratch, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t width = padded(size) + TILE
    scratch.row = allocate(width * (6 * sizeof(double) + 2 * sizeof(int)))
    if scratch.row == NULL:
        return False
    scratch.target = <double *> scratch.row + width
    scratch.weight = scratch.target + width
    scratch.beta = scratch.weight + width
    scratch.excess = scratch.beta + width
    scratch.ranked = scratch.excess + width
    scratch.index = <int *> (scratch.ranked + width)
    scratch.near = scratch.index + width
    return True


cdef bint reserve(Column *column, Py_ssize_t size) noexcept nogil:
    if size <= column.capacity:
        return True
    size = padded(size + size // 8)
    cdef void *grown = realloc(column.index, size * sizeof(int))
    if grown == NULL:
        return False
    column.index = <int *> grown
    grown = realloc(column.beta, size * sizeof(double))
    if grown == NULL:
        return False
    column.beta = <double *> grown
    column.capacity = size
    return True


cdef void merge_entrants(Column *column, int *index, double *beta) noexcept nogil:
    """Write the working set in ascending order."""
    cdef Py_ssize_t k, source, old = 0, new = column.n_support
    cdef bint from_old
    for k in range(column.size):
        from_old = new == column.size or (
            old < column.n_support and column.index[old] < column.index[new]
        )
        source = old if from_old else new
        index[k], beta[k] = column.index[source], column.beta[source]
        old += from_old
        new += not from_old


cdef void keep_support(Column *column, const int *index, const double *beta) noexcept nogil:
    cdef Py_ssize_t k, n = 0
    for k in range(column.size):
        column.index[n], column.beta[n] = index[k], beta[k]
        n += beta[k] != 0
    column.size = column.n_support = n


cdef double kth_largest(double *values, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    """Quickselect, without a branch on the data; k counts from zero."""
    cdef Py_ssize_t i, above, below
    cdef double pivot, value
    while True:
        pivot = values[n // 2]
        above = 0
        below = 0
        for i in range(n):
            above += values[i] > pivot
            below += values[i] < pivot
        if above <= k < n - below:
            return pivot
        if k < above:
            above = 0
            for i in range(n):
                value = values[i]
                values[above] = value
                above += value > pivot
            n = above
        else:
            k -= n - below
            below = 0
            for i in range(n):
                value = values[i]
                values[below] = value
                below += value < pivot
            n = below


cdef bint admit(Column *column, Scratch *scratch, Py_ssize_t n, Py_ssize_t most) noexcept nogil:
    """Append the `most` worst of the n listed entries, and any ties; False without memory."""
    cdef Py_ssize_t k, kept = n
    cdef double least
    if n > most:
        memcpy(scratch.ranked, scratch.excess, n * sizeof(double))
        least = kth_largest(scratch.ranked, n, most - 1)
        kept = 0
        for k in range(n):
            scratch.near[kept] = scratch.near[k]
            kept += scratch.excess[k] >= least
    if not reserve(column, column.size + kept + 1):
        return False
    for k in range(kept):
        column.index[column.size + k], column.beta[column.size + k] = scratch.near[k], 0
    column.size += kept
    return True


cdef bint open_lasso(Lasso *lasso, Column *column, Scratch *scratch, bint wide) noexcept nogil:
    """Make room for a lasso on the working set, listed in `scratch.index`; False without memory."""
    cdef Py_ssize_t size = column.size, width = padded(size)
    cdef Py_ssize_t item = 8 if wide else 4, n_bytes = (LASSO_WORK_ROWS + width) * width * item
    if n_bytes > scratch.lasso_capacity:
        release(scratch.lasso_block)
        scratch.lasso_block = allocate(n_bytes)
        scratch.lasso_capacity = 0 if scratch.lasso_block == NULL else n_bytes
        if scratch.lasso_block == NULL:
            return False
    lasso.size, lasso.stride = size, width
    lasso.work = scratch.lasso_block
    lasso.gram = <char *> lasso.work + LASSO_WORK_ROWS * width * item
    lasso.target, lasso.weight, lasso.beta = scratch.target, scratch.weight, scratch.beta
    merge_entrants(column, scratch.index, scratch.beta)
    lasso.floor = (1e-16 if wide else 2e-8) * sqrt(
        size * (1 + loops_of(True).dot(lasso.beta, lasso.beta, size))
    )
    return True


cdef int run_lasso(Lasso *lasso, Column *column, bint wide) noexcept nogil:
    """By conjugate gradients, or exactly where those are slow."""
    # Past this many products, factoring is the cheaper way.
    cdef int budget = 30 + lasso.size // (4 if wide else 2)
    if column.exact_for or not lasso.reduction:
        budget = 0
    cdef int status = loops_of(wide).lasso(lasso, budget)
    column.exact_for = EXACT_STREAK if budget and status == SLOW else max(column.exact_for - 1, 0)
    if status == SLOW:
        status = solve_exactly(lasso, wide)
    return status


cdef int solve_lasso(
    Task *task, Column *column, Py_ssize_t j, Scratch *scratch, Lasso *lasso
) noexcept nogil:
    cdef Matrix W = task.W
    cdef BoxRow box = box_row(task.box, j, 0)
    cdef Py_ssize_t k
    if not open_lasso(lasso, column, scratch, W.wide):
        return NO_MEMORY
    for k in range(lasso.size):
        lasso.target[k] = read(box.S, scratch.index[k], W.wide)
        lasso.weight[k] = box.factor * read(box.weights, scratch.index[k], W.wide)
    W.loops.gather(lasso.gram, lasso.stride, W.data, W.stride, scratch.index, lasso.size)
    cdef int status = run_lasso(lasso, column, W.wide)
    keep_support(column, scratch.index, scratch.beta)
    return status


cdef int update_column(
    Task *task, Column *column, Py_ssize_t j, void *new_row, Scratch *scratch
) noexcept nogil:
    """Solve column j's lasso, and write what row j of W should become."""
    cdef Matrix W = task.W
    cdef BoxRow box = box_row(task.box, j, 0)
    cdef Lasso lasso
    cdef Py_ssize_t k, n, width = padded(W.size)
    cdef int status, round_
    cdef double margin, violation, schur
    lasso.reduction, lasso.ceiling = task.reduction, task.ceiling
    lasso.first_residual = lasso.floor = 0
    for round_ in range(MAX_ROUNDS):
        if column.size:
            status = solve_lasso(task, column, j, scratch, &lasso)
            if status != SOLVED:
                return status
        W.loops.combine(new_row, width, W.data, W.stride, column.index, column.beta, column.size)
        write(new_row, j, get(W, j, j), W.wide)
        # The gradient will move about as far by the next visit as it did since the last.
        margin = min(lasso.first_residual, lasso.ceiling) / sqrt(column.size + 1)
        if not reserve(column, column.size + 1):
            return NO_MEMORY
        column.index[column.size] = j
        n = W.loops.near_bound(scratch.near, scratch.excess, scratch.row, new_row, box, margin,
                               column.index, column.size + 1, W.size)
        violation = 0
        for k in range(n):
            violation += (scratch.excess[k] + fabs(scratch.excess[k])) * scratch.excess[k]
        if sqrt(violation / 2) <= lasso_tolerance(&lasso) or round_ == MAX_ROUNDS - 1:
            break
        # Each round of the exact method begins with a factorisation, so it takes more at a time.
        k = max(FIRST_ENTRANTS, column.size // 2) * (3 if column.exact_for else 1)
        if not admit(column, scratch, n, k):
            return NO_MEMORY
    schur = get(W, j, j) - W.loops.sparse_dot(new_row, column.index, column.beta, column.size)
    if not schur > 0:
        return INDEFINITE
    column.diagonal = 1 / schur
    column.change = W.loops.relax(new_row, at(W, j, 0), box, task.omega, width)
    return SOLVED if admit(column, scratch, n, 4 + column.size // 4) else NO_MEMORY
