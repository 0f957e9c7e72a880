"""Sweeps over the columns of W where the graph is known.

The columns of a block have no edge among them, so none reads another's row. They are updated at
once, and the result is that of updating them in turn.
`gista/_kernels/twins/completion.py` documents the public function.
"""

from cython.parallel cimport parallel, prange
from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport free, malloc

from gista._core cimport Matrix, at, factor_rows, get, padded, put, team, view
from gista._kernels cimport rules
from gista._kernels.blocks cimport Sparse, view_sparse
from gista._kernels.loops cimport INDEFINITE, NO_MEMORY, SLOW, SOLVED, TILE

import numpy as np

cdef enum:
    LARGEST_OWN_FACTOR = 32  # beyond this LAPACK's speed makes up for its overhead


cdef struct Sweep:
    Matrix W
    const Py_ssize_t *indptr
    const int *neighbours
    const double *lower
    const double *upper
    double omega
    # For each neighbour of each column.
    double *beta
    double *weights  # of its row, in the column's new row
    # For each column.
    double *kept  # the weight of its old row
    double *variance
    double *change
    double *share
    int *status

# One column's regression on its neighbours.
cdef struct Regression:
    Py_ssize_t degree, n_pinned
    const double *lower
    const double *upper
    double *gram  # W among the neighbours
    double *factor  # of its part among the pinned ones
    int *side  # 1 if a neighbour's entry is pinned at `lower`, -1 at `upper`, and 0 if it is free
    int *pinned  # positions among the neighbours
    # For each pinned neighbour.
    double *target
    double *beta
    double *old_entries
    double *old_beta  # the regression that the old entries imply


cdef inline double dot(const double *a, const double *b, Py_ssize_t size) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(size):
        total += a[k] * b[k]
    return total


cdef bint factor_pinned(Regression *one) noexcept nogil:
    cdef Py_ssize_t a, b, n = one.n_pinned
    cdef double *L = one.factor
    cdef double rest
    for a in range(n):
        for b in range(a + 1):
            L[a * n + b] = one.gram[one.pinned[a] * one.degree + one.pinned[b]]
    if n > LARGEST_OWN_FACTOR:
        return factor_rows(L, n, n)
    for a in range(n):
        for b in range(a):
            L[a * n + b] = (L[a * n + b] - dot(L + a * n, L + b * n, b)) / L[b * n + b]
        rest = L[a * n + a] - dot(L + a * n, L + a * n, a)
        if not rest > 0:
            return False
        L[a * n + a] = sqrt(rest)
    return True


cdef void solve_pinned(Regression *one, const double *entries, double *beta) noexcept nogil:
    cdef Py_ssize_t a, b, n = one.n_pinned
    cdef const double *L = one.factor
    for a in range(n):
        beta[a] = (entries[a] - dot(L + a * n, beta, a)) / L[a * n + a]
    for a in range(n - 1, -1, -1):
        beta[a] /= L[a * n + a]
        for b in range(a):
            beta[b] -= L[a * n + b] * beta[a]


cdef double fitted(Regression *one, Py_ssize_t k, const double *beta) noexcept nogil:
    """The entry that these coefficients give neighbour k."""
    cdef double total = 0
    cdef Py_ssize_t a
    for a in range(one.n_pinned):
        total += one.gram[k * one.degree + one.pinned[a]] * beta[a]
    return total


cdef Py_ssize_t move_violators(Regression *one, bint only_first) noexcept nogil:
    """Free the pinned entries that pull inwards, and pin the free ones outside the box."""
    cdef Py_ssize_t k, a = 0, n_moved = 0
    cdef double entry
    cdef int side
    for k in range(one.degree):
        side = one.side[k]
        if side:
            if side * one.beta[a] < 0 and one.lower[k] < one.upper[k]:
                side = 0
            a += 1
        else:
            entry = fitted(one, k, one.beta)
            if entry < one.lower[k] - rules.box_margin():
                side = 1
            elif entry > one.upper[k] + rules.box_margin():
                side = -1
        if side != one.side[k]:
            one.side[k] = side
            n_moved += 1
            if only_first:
                break
    return n_moved


cdef int regress(Regression *one) noexcept nogil:
    """Solve the lasso exactly, by principal pivoting."""
    cdef Py_ssize_t k, pivot
    for pivot in range(<Py_ssize_t> rules.most_pivots(one.degree)):
        one.n_pinned = 0
        for k in range(one.degree):
            if one.side[k]:
                one.pinned[one.n_pinned] = k
                one.target[one.n_pinned] = one.lower[k] if one.side[k] > 0 else one.upper[k]
                one.n_pinned += 1
        if not factor_pinned(one):
            return INDEFINITE
        solve_pinned(one, one.target, one.beta)
        if move_violators(one, pivot >= rules.block_pivots()) == 0:
            return SOLVED
    return SLOW


cdef double hold_back(Regression *one) noexcept nogil:
    """Shorten a move that would leave too little variance. Returns its share, or 0 if none fits."""
    cdef Py_ssize_t a, n = one.n_pinned
    cdef double share = 1
    cdef double least = rules.least_variance(1 - dot(one.old_beta, one.old_entries, n))
    if not least > 0:
        return 0
    while not 1 - dot(one.beta, one.target, n) >= least:
        share /= 2
        if share < rules.box_margin():
            return 0
        for a in range(n):
            one.target[a] = (one.target[a] + one.old_entries[a]) / 2
            one.beta[a] = (one.beta[a] + one.old_beta[a]) / 2
    return share


cdef double overshoot(Sweep *sweep, Regression *one, Py_ssize_t j) noexcept nogil:
    """The most of omega - 1 that keeps the free entries in the box."""
    cdef const int *neighbours = sweep.neighbours + sweep.indptr[j]
    cdef double extra = sweep.omega - 1, goal, step
    cdef Py_ssize_t k
    for k in range(one.degree):
        if one.side[k] == 0:
            goal = fitted(one, k, one.beta)
            step = fitted(one, k, one.old_beta) - get(sweep.W, j, neighbours[k])
            if step > 0:
                extra = min(extra, (one.upper[k] - goal) / step)
            elif step < 0:
                extra = min(extra, (one.lower[k] - goal) / step)
    return max(extra, 0)


cdef void load_regression(Sweep *sweep, Regression *one, Py_ssize_t j) noexcept nogil:
    """Its pivots start from the signs of its last coefficients, where the box has that side."""
    cdef Py_ssize_t a, b, first = sweep.indptr[j]
    cdef const int *neighbours = sweep.neighbours + first
    cdef double entry
    one.lower = sweep.lower + first
    one.upper = sweep.upper + first
    for a in range(one.degree):
        if one.lower[a] == one.upper[a]:
            one.side[a] = 1
        elif sweep.beta[first + a] > 0 and one.lower[a] > -INFINITY:
            one.side[a] = 1
        elif sweep.beta[first + a] < 0 and one.upper[a] < INFINITY:
            one.side[a] = -1
        else:
            one.side[a] = 0
        for b in range(a + 1):
            entry = get(sweep.W, neighbours[a], neighbours[b])
            one.gram[a * one.degree + b] = entry
            one.gram[b * one.degree + a] = entry


cdef int update_row(Sweep *sweep, Regression *one, Py_ssize_t j) noexcept nogil:
    cdef Matrix W = sweep.W
    cdef Py_ssize_t a, k, first = sweep.indptr[j]
    cdef const int *neighbours = sweep.neighbours + first
    cdef double extra = 0
    load_regression(sweep, one, j)
    cdef int status = regress(one)
    if status != SOLVED:
        return status
    for a in range(one.n_pinned):
        one.old_entries[a] = get(W, j, neighbours[one.pinned[a]])
    solve_pinned(one, one.old_entries, one.old_beta)
    sweep.share[j] = hold_back(one)
    if sweep.share[j] == 0:
        return INDEFINITE
    if sweep.share[j] == 1:
        extra = overshoot(sweep, one, j)
    sweep.variance[j] = 1 - dot(one.beta, one.target, one.n_pinned)
    sweep.kept[j] = -extra
    for k in range(one.degree):
        sweep.beta[first + k] = 0
        sweep.weights[first + k] = 0

    # From here `pinned` holds rows of W, and `beta` their weights.
    for a in range(one.n_pinned):
        k = one.pinned[a]
        sweep.beta[first + k] = one.beta[a]
        one.beta[a] += extra * one.old_beta[a]
        sweep.weights[first + k] = one.beta[a]
        one.pinned[a] = neighbours[k]
    # With this on the diagonal, the move leaves that entry alone and so does not count it.
    put(W, j, j, dot(one.beta, one.old_entries, one.n_pinned) / (1 + extra))
    sweep.change[j] = W.loops.recombine(
        at(W, j, 0), -extra, padded(W.size), W.data, W.stride, one.pinned, one.beta, one.n_pinned
    ) / (1 + extra) ** 2
    put(W, j, j, 1)
    for a in range(one.n_pinned):
        put(W, j, one.pinned[a], one.target[a])
    return SOLVED


cdef int update_column(Sweep *sweep, Py_ssize_t j) noexcept nogil:
    """`update_row`, with memory of its own: a few hubs may need far more than the rest."""
    cdef Regression one
    cdef Py_ssize_t degree = sweep.indptr[j + 1] - sweep.indptr[j]
    cdef double *memory = <double *> malloc((2 * degree * degree + 6 * degree + 1) * sizeof(double))
    if memory == NULL:
        return NO_MEMORY
    one.degree = degree
    one.gram = memory
    one.factor = one.gram + degree * degree
    one.target = one.factor + degree * degree
    one.beta = one.target + degree
    one.old_entries = one.beta + degree
    one.old_beta = one.old_entries + degree
    one.side = <int *> (one.old_beta + degree)
    one.pinned = one.side + degree
    cdef int status = update_row(sweep, &one, j)
    free(memory)
    return status


cdef void join_row(Sweep *sweep, Py_ssize_t j, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Copy row j to its column, within the block's tiles. Later columns then see that new row."""
    cdef Matrix W = sweep.W
    cdef Py_ssize_t k, first, degree
    cdef double entry
    for k in range(start - start % TILE, start):
        put(W, k, j, get(W, j, k))
    for k in range(stop, min(padded(stop), W.size)):
        put(W, k, j, get(W, j, k))
    for k in range(j + 1, stop):
        first = sweep.indptr[k]
        degree = sweep.indptr[k + 1] - first
        entry = sweep.kept[k] * get(W, j, k) + W.loops.sparse_dot(
            at(W, j, 0), sweep.neighbours + first, sweep.weights + first, degree
        )
        put(W, j, k, entry)
        put(W, k, j, entry)


cdef void mirror_tiles(Matrix W, Py_ssize_t top, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Copy the block's rows to its columns, in the tiles from row `top`."""
    cdef Py_ssize_t left = start - start % TILE
    if left <= top < stop:
        return
    while left < stop:
        W.loops.transpose(at(W, top, left), at(W, left, top), W.stride)
        left += TILE


cdef int update_block(
    Sweep *sweep, Py_ssize_t start, Py_ssize_t stop, int n_threads
) noexcept nogil:
    cdef Py_ssize_t j, tile, n_tiles = padded(sweep.W.size) // TILE
    with parallel(num_threads=team(n_threads)):
        for j in prange(start, stop, schedule="dynamic"):
            sweep.status[j] = update_column(sweep, j)
        for j in prange(start, stop, schedule="static", chunksize=TILE):
            join_row(sweep, j, start, stop)
        for tile in prange(n_tiles, schedule="static"):
            mirror_tiles(sweep.W, tile * TILE, start, stop)
    for j in range(start, stop):
        if sweep.status[j] != SOLVED:
            return sweep.status[j]
    return SOLVED


def sweep_graph(
    dual, lower, const double[::1] upper, double[::1] beta, double[:, ::1] report,
    const Py_ssize_t[::1] borders, double omega, int n_threads,
):
    cdef Sweep sweep
    sweep.W = view(dual)
    cdef Py_ssize_t block, size = sweep.W.size
    cdef Sparse graph = view_sparse(lower, size)
    if not upper.shape[0] == beta.shape[0] == graph.indptr[size] > 0:
        raise ValueError("the coefficients do not fit the graph")
    if report.shape[0] != 3 or report.shape[1] != size or borders[borders.shape[0] - 1] > size:
        raise ValueError("the columns do not fit the work matrix")
    cdef double[::1] weights = np.zeros(beta.shape[0])
    cdef double[::1] kept = np.ones(size)
    cdef int[::1] statuses = np.empty(size, np.intc)
    cdef int status = SOLVED
    sweep.indptr = graph.indptr
    sweep.neighbours = graph.indices
    sweep.lower = graph.values
    sweep.upper = &upper[0]
    sweep.omega = omega
    sweep.beta = &beta[0]
    sweep.weights = &weights[0]
    sweep.kept = &kept[0]
    sweep.variance = &report[0, 0]
    sweep.change = &report[1, 0]
    sweep.share = &report[2, 0]
    sweep.status = &statuses[0]
    with nogil:
        for block in range(borders.shape[0] - 1):
            status = update_block(&sweep, borders[block], borders[block + 1], n_threads)
            if status != SOLVED:
                break
    if status == NO_MEMORY:
        raise MemoryError("out of memory for a variable's regression on its neighbours")
    return status == SOLVED
