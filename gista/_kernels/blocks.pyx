"""Moving between the caller's matrix, its components and the solvers' work matrices.

`gista/_kernels/twins/blocks.py` documents what each public function computes.
"""

from cython.parallel cimport prange
from libc.math cimport fabs, sqrt
from libc.string cimport memmove, memset

from gista._core cimport (
    Box, Matrix, at, box_row, get, loops_of, padded, put, team, view, view_box,
)
from gista._kernels.loops cimport Loops, SourceRow

import numpy as np

cdef enum:
    SYMMETRY_BLOCK = 64
    LARGE_COMPONENT = 16


cdef Source view_problem(problem) except *:
    """Valid for as long as `problem` is."""
    cdef const double[:, ::1] S = problem.S, penalty
    cdef const Py_ssize_t[::1] index = problem.index
    cdef const double[::1] diagonal = problem.diagonal
    cdef Source source = Source(
        &S[0, 0], NULL, 0, index.shape[0], S.shape[1], &index[0], &diagonal[0]
    )
    if isinstance(problem.alpha, float):
        source.alpha = problem.alpha
    else:
        penalty = problem.alpha
        source.penalty = &penalty[0, 0]
    return source


cdef Sparse view_sparse(precision, Py_ssize_t size) except *:
    cdef const Py_ssize_t[::1] indptr = precision[0]
    cdef const int[::1] indices = precision[1]
    cdef const double[::1] values = precision[2]
    if indptr.shape[0] != size + 1 or not indptr[size] == indices.shape[0] == values.shape[0]:
        raise ValueError("the sparse matrix does not fit the problem")
    return Sparse(<Py_ssize_t *> &indptr[0], <int *> &indices[0], <double *> &values[0])


cdef inline Py_ssize_t n_blocks(Py_ssize_t size) noexcept nogil:
    return (size + SYMMETRY_BLOCK - 1) // SYMMETRY_BLOCK


def asymmetry(const double[:, ::1] S, int n_threads):
    cdef Py_ssize_t p = S.shape[0], i, j, k
    cdef const Loops *loops = loops_of(True)
    cdef double total = 0
    for i in prange(
        0, p, SYMMETRY_BLOCK, nogil=True, schedule="dynamic", num_threads=team(n_threads)
    ):
        for k in range(n_blocks(p - i)):
            j = i + k * SYMMETRY_BLOCK
            total += loops.asymmetry(
                &S[i, j], &S[j, i], p, min(SYMMETRY_BLOCK, p - i), min(SYMMETRY_BLOCK, p - j)
            )
    return total


def symmetrize(const double[:, ::1] S, const double[::1] scale, int n_threads):
    cdef Py_ssize_t p = S.shape[0], top, left, i, j, k
    result = np.empty((p, p))
    cdef double[:, ::1] out = result
    cdef double[::1] worst = np.zeros(p)
    cdef double upper, lower, size
    for top in prange(0, p, SYMMETRY_BLOCK, nogil=True, num_threads=team(n_threads)):
        for k in range(n_blocks(p)):
            left = k * SYMMETRY_BLOCK
            for i in range(top, min(top + SYMMETRY_BLOCK, p)):
                for j in range(left, min(left + SYMMETRY_BLOCK, p)):
                    upper = S[i, j]
                    lower = S[j, i]
                    out[i, j] = 0.5 * upper + 0.5 * lower
                    size = max(scale[i] * scale[j], fabs(upper))
                    if fabs(upper - lower) > worst[i] * size:
                        worst[i] = fabs(upper - lower) / size
    return result, np.max(worst)


cdef inline Py_ssize_t find_root(Py_ssize_t *parent, Py_ssize_t i) noexcept nogil:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


cdef Py_ssize_t find_components(
    Source source, Py_ssize_t *work, Py_ssize_t *variables, Py_ssize_t *sizes
) noexcept nogil:
    """Of a whole matrix, whose index goes unused; `work` is two rows. Returns their number."""
    cdef Py_ssize_t p = source.size, i, j, a, b, large = -1, n_components = 0, filled = 0
    cdef Py_ssize_t *parent = work
    cdef Py_ssize_t *count = work + p
    cdef const double *row
    cdef bint uniform = source.penalty == NULL
    for i in range(p):
        parent[i] = i
        count[i] = 1
    for i in range(p):
        a = find_root(parent, i)
        # Every edge that leaves one chosen component is also seen from its other end.
        if large >= 0 and a == find_root(parent, large):
            continue
        row = source.S + i * p
        for j in range(p):
            if fabs(row[j]) > (source.alpha if uniform else source.penalty[i * p + j]):
                b = find_root(parent, j)
                if a != b:
                    a, b = min(a, b), max(a, b)
                    parent[b] = a
                    count[a] += count[b]
        if large < 0 and count[a] >= LARGE_COMPONENT:
            large = a
    # A root is its component's first variable; its count becomes the next free slot.
    for i in range(p):
        a = find_root(parent, i)
        if a == i:
            sizes[n_components] = count[i]
            count[i] = filled
            filled += sizes[n_components]
            n_components += 1
        variables[count[a]] = i
        count[a] += 1
    return n_components


def components(const double[:, ::1] S, alpha):
    cdef Py_ssize_t p = S.shape[0], count
    cdef bint uniform = isinstance(alpha, float)
    cdef const double[:, ::1] penalty = S if uniform else alpha
    cdef Source source = Source(&S[0, 0], &penalty[0, 0], alpha if uniform else 0, p, p, NULL, NULL)
    if uniform:
        source.penalty = NULL
    found = np.empty((4, p), np.intp)
    cdef Py_ssize_t[:, ::1] rows = found
    with nogil:
        count = find_components(source, &rows[2, 0], &rows[0, 0], &rows[1, 0])
    return found[0], found[1, :count]


def pack(const double[:, ::1] A, const Py_ssize_t[::1] variables, const Py_ssize_t[::1] sizes):
    cdef Py_ssize_t c, i, j, start = 0, filled = 0
    for c in range(sizes.shape[0]):
        filled += sizes[c] * sizes[c]
    result = np.empty(filled)
    cdef double[::1] packed = result
    with nogil:
        filled = 0
        for c in range(sizes.shape[0]):
            for i in range(start, start + sizes[c]):
                for j in range(start, start + sizes[c]):
                    packed[filled] = A[variables[i], variables[j]]
                    filled += 1
            start += sizes[c]
    return result


def unpack(
    double[:, ::1] A, const double[::1] packed, const Py_ssize_t[::1] variables,
    const Py_ssize_t[::1] sizes,
):
    cdef Py_ssize_t c, i, j, start = 0, filled = 0
    with nogil:
        for c in range(sizes.shape[0]):
            for i in range(start, start + sizes[c]):
                for j in range(start, start + sizes[c]):
                    A[variables[i], variables[j]] = packed[filled]
                    filled += 1
            start += sizes[c]


def scatter(double[:, ::1] A, precision, const Py_ssize_t[::1] variables, int n_threads):
    cdef Sparse theta = view_sparse(precision, variables.shape[0])
    cdef Py_ssize_t i, k
    for i in prange(variables.shape[0], nogil=True, num_threads=team(n_threads)):
        for k in range(theta.indptr[i], theta.indptr[i + 1]):
            A[variables[i], variables[theta.indices[k]]] = theta.values[k]


def compress(array, const double[::1] scale, int n_threads):
    cdef Matrix A = view(array)
    cdef Py_ssize_t p = A.size, i, j, k
    indptr_out = np.zeros(p + 1, np.intp)
    cdef Py_ssize_t[::1] indptr = indptr_out
    for i in prange(p, nogil=True, num_threads=team(n_threads)):
        k = 0
        for j in range(p):
            k = k + (get(A, i, j) != 0)
        indptr[i + 1] = k
    for i in range(p):
        indptr[i + 1] += indptr[i]
    indices_out, values_out = np.empty(indptr[p], np.intc), np.empty(indptr[p])
    cdef int[::1] indices = indices_out
    cdef double[::1] values = values_out
    for i in prange(p, nogil=True, num_threads=team(n_threads)):
        j = 0
        k = indptr[i]
        while k < indptr[i + 1]:
            indices[k] = j
            values[k] = get(A, i, j) * (scale[i] * scale[j])
            k = k + (get(A, i, j) != 0)
            j = j + 1
    return indptr_out, indices_out, values_out


cdef void load_row(Source source, const double *scale, Box box, Py_ssize_t i) noexcept nogil:
    cdef SourceRow row = source_row(source, i)
    cdef Py_ssize_t p = source.size
    box.S.loops.load(at(box.S, i, 0), row.S, row.index, scale, scale[i], p)
    put(box.S, i, i, source.diagonal[i] * scale[i] * scale[i])
    if row.penalty != NULL:
        box.S.loops.load(at(box.weights, i, 0), row.penalty, row.index, scale, scale[i], p)
    else:
        put(box.weights, 0, i, min(sqrt(source.alpha) * scale[i], 1e150 if box.S.wide else 1e18))


def load(problem, const double[::1] scale, S, weights, int n_threads):
    cdef Source source = view_problem(problem)
    cdef Box box = view_box(S, weights, view(S))
    if not box.S.size == scale.shape[0] == source.size or (
        source.penalty != NULL and box.weights.stride == 0
    ):
        raise ValueError("the work matrices do not fit the problem")
    cdef Py_ssize_t i
    for i in prange(source.size, nogil=True, num_threads=team(n_threads)):
        load_row(source, &scale[0], box, i)


cdef double overshoot(Box box, Matrix W, Py_ssize_t i) noexcept nogil:
    """The most that row i of W exceeds the box by, as a factor, right of the diagonal."""
    return W.loops.overshoot(at(W, i, i + 1), box_row(box, i, i + 1), W.size - i - 1)


cdef void pull_row(Box box, Matrix W, Py_ssize_t i, double share) noexcept nogil:
    put(W, i, i, get(box.S, i, i))
    W.loops.blend(at(W, i, 0), at(W, i, 0), at(box.S, i, 0), share, padded(W.size))


def pull_inside(dual, S, weights, bint from_diagonal, int n_threads):
    cdef Matrix W = view(dual)
    cdef Box box = view_box(S, weights, W)
    cdef double[::1] factors = np.empty(W.size)
    cdef double worst = 1
    cdef Py_ssize_t i
    with nogil:
        for i in prange(W.size, schedule="static", chunksize=64, num_threads=team(n_threads)):
            if from_diagonal:
                memset(at(W, i, 0), 0, padded(W.size) * (8 if W.wide else 4))
            factors[i] = overshoot(box, W, i)
        for i in range(W.size):
            worst = max(worst, factors[i])
        for i in prange(W.size, num_threads=team(n_threads)):
            pull_row(box, W, i, 1 / worst)
    return 1 / worst


def room_in_box(S, weights, int n_threads):
    cdef Matrix A = view(S)
    cdef Box box = view_box(S, weights, A)
    cdef double[::1] zeros = np.zeros(padded(A.size))  # in either width
    factors = np.empty(A.size)
    cdef double[::1] found = factors
    cdef Py_ssize_t i
    for i in prange(
        A.size, nogil=True, schedule="static", chunksize=64, num_threads=team(n_threads)
    ):
        found[i] = A.loops.overshoot(&zeros[0], box_row(box, i, i + 1), A.size - i - 1)
    return 1 / float(np.fmax.reduce(factors, initial=1))


cdef void grow_tree(
    const double *sizes, const unsigned char *allowed, Py_ssize_t p, Py_ssize_t *partners,
    double *weights, Py_ssize_t *outside,
) noexcept nogil:
    cdef Py_ssize_t k, j, best, newest = 0, n_outside = p - 1
    for k in range(n_outside):
        outside[k] = k + 1
    while n_outside:
        best = 0
        for k in range(n_outside):
            j = outside[k]
            if sizes[newest * p + j] > weights[j] and allowed[newest * p + j]:
                weights[j] = sizes[newest * p + j]
                partners[j] = newest
            if weights[j] > weights[outside[best]]:
                best = k
        newest = outside[best]
        n_outside -= 1
        memmove(outside + best, outside + best + 1, (n_outside - best) * sizeof(Py_ssize_t))


def heaviest_trees(const double[:, :, ::1] sizes, const unsigned char[:, :, ::1] allowed):
    cdef Py_ssize_t m, p = sizes.shape[1]
    partners_out = np.zeros((sizes.shape[0], p), np.intp)
    weights_out = np.zeros((sizes.shape[0], p))
    cdef Py_ssize_t[:, ::1] partners = partners_out
    cdef double[:, ::1] weights = weights_out
    cdef Py_ssize_t[::1] outside = np.empty(p, np.intp)
    with nogil:
        for m in range(sizes.shape[0]):
            grow_tree(
                &sizes[m, 0, 0], &allowed[m, 0, 0], p, &partners[m, 0], &weights[m, 0], &outside[0]
            )
    return partners_out, weights_out
