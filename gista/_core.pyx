"""Work matrices, in-place Cholesky and inversion, and the gradient solvers' fused passes.

Factors, inverses and passes use the upper triangle alone, which LAPACK sees as the lower one.
`gista/_kernels/twins/core.py` documents what each public function computes.
"""

from cpython.buffer cimport PyBUF_RECORDS, PyBuffer_Release, PyObject_GetBuffer
from cython.parallel cimport prange
from libc.math cimport M_LN2, NAN, frexp, isfinite, log
from libc.stdlib cimport free, malloc
from libc.string cimport memset
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack

from gista._kernels.loops cimport (
    IS_TUNED, TILE, BoxRow, Loops, loops_for, team_size, widest_instruction_set,
)

import numpy as np

include "blas_int.pxi"

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define openmp_limit() omp_get_max_threads()
    #else
    #define openmp_limit() 0
    #endif
    """
    int openmp_limit() nogil

cdef enum:
    ALIGNMENT = 64
    N_SUMS = 4
    UNBLOCKED = 64  # OpenBLAS would thread its blocked inversion at any size

INSTRUCTION_SETS = tuple([
    name if IS_TUNED else f"{name}, from plain C"
    for name in ("baseline", "AVX2", "AVX-512")[:widest_instruction_set() + 1]
])
cdef int chosen_set = widest_instruction_set()


def use_instruction_set(name):
    """Switch to one of INSTRUCTION_SETS, so that tests reach the narrower ones."""
    global chosen_set
    chosen_set = INSTRUCTION_SETS.index(name)


def openmp_threads():
    return openmp_limit()


cdef int team(int n_threads) noexcept nogil:
    """The threads to wake, of `n_threads`. Never cut work by this, which follows the load."""
    return team_size(n_threads)


cdef const Loops *loops_of(bint wide) noexcept nogil:
    return loops_for(chosen_set, wide)


cdef void *allocate(size_t n_bytes) noexcept nogil:
    """Aligned memory for `release`, or NULL."""
    cdef char *raw = <char *> malloc(n_bytes + ALIGNMENT)
    if raw == NULL:
        return NULL
    cdef char *block = raw + ALIGNMENT - <size_t> raw % ALIGNMENT
    (<void **> block - 1)[0] = raw
    return block


cdef void release(void *block) noexcept nogil:
    if block != NULL:
        free((<void **> block - 1)[0])


cdef Matrix matrix_at(void *data, Py_ssize_t size, bint wide) noexcept nogil:
    return Matrix(<char *> data, size, stride_for(size), wide, loops_of(wide))


def matrix(Py_ssize_t n_rows, Py_ssize_t size, dtype):
    cdef Py_ssize_t i, stride = stride_for(size), item = np.dtype(dtype).itemsize
    cdef Py_ssize_t height = padded(n_rows) if n_rows == size else n_rows
    storage = np.empty(height * stride * item + ALIGNMENT, np.uint8)
    cdef unsigned char[::1] raw = storage
    cdef Py_ssize_t skip = ALIGNMENT - <size_t> &raw[0] % ALIGNMENT
    cdef unsigned char *data = &raw[skip]
    for i in range(n_rows):
        memset(data + (i * stride + size) * item, 0, (stride - size) * item)
    memset(data + n_rows * stride * item, 0, (height - n_rows) * stride * item)
    return np.ndarray((n_rows, size), dtype, storage, skip, (stride * item, item))


cdef Matrix view(array) except *:
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, PyBUF_RECORDS)
    cdef Matrix A = matrix_at(buffer.buf, buffer.shape[buffer.ndim - 1], buffer.itemsize == 8)
    cdef bint one_row = buffer.shape[0] == 1
    cdef bint valid = buffer.ndim == 2 and <size_t> buffer.buf % ALIGNMENT == 0 and (
        one_row or buffer.shape[0] == A.size and buffer.strides[0] == A.stride * buffer.itemsize
    )
    PyBuffer_Release(&buffer)
    if not valid:
        raise ValueError("the kernels take work matrices made by matrix()")
    if one_row and A.size > 1:
        A.stride = 0
    return A


cdef Matrix view_like(array, Matrix like) except *:
    cdef Matrix A = view(array)
    if A.size != like.size or A.wide != like.wide:
        raise ValueError("work matrices differ in size or type")
    return A


cdef Box view_box(S, weights, Matrix like) except *:
    return Box(view_like(S, like), view_like(weights, like))


# LAPACK and BLAS on blocks of one matrix, of either width, in Fortran's (row, column) order.

cdef inline void *block(Matrix A, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return at(A, column, row)


cdef int potrf(Matrix A, int start, int size) noexcept nogil:
    cdef blas_int info, n = size, lda = A.stride
    if A.wide:
        lapack.dpotrf("L", &n, <double *> block(A, start, start), &lda, &info)
    else:
        lapack.spotrf("L", &n, <float *> block(A, start, start), &lda, &info)
    return info


cdef bint factor_rows(double *rows, Py_ssize_t size, Py_ssize_t stride) noexcept nogil:
    """Cholesky of a lower triangle, in place. Parsing LAPACK's declarations is slow: do it here."""
    cdef blas_int info, n = size, lda = stride
    lapack.dpotrf("U", &n, rows, &lda, &info)
    return info == 0


cdef void trtri(Matrix A, int start, blas_int n) noexcept nogil:
    cdef blas_int info, lda = A.stride
    if n < UNBLOCKED and A.wide:
        lapack.dtrti2("L", "N", &n, <double *> block(A, start, start), &lda, &info)
    elif n < UNBLOCKED:
        lapack.strti2("L", "N", &n, <float *> block(A, start, start), &lda, &info)
    elif A.wide:
        lapack.dtrtri("L", "N", &n, <double *> block(A, start, start), &lda, &info)
    else:
        lapack.strtri("L", "N", &n, <float *> block(A, start, start), &lda, &info)


cdef void lauum(Matrix A, int start, blas_int n) noexcept nogil:
    cdef blas_int info, lda = A.stride
    if n < UNBLOCKED and A.wide:
        lapack.dlauu2("L", &n, <double *> block(A, start, start), &lda, &info)
    elif n < UNBLOCKED:
        lapack.slauu2("L", &n, <float *> block(A, start, start), &lda, &info)
    elif A.wide:
        lapack.dlauum("L", &n, <double *> block(A, start, start), &lda, &info)
    else:
        lapack.slauum("L", &n, <float *> block(A, start, start), &lda, &info)


cdef void trsm(Matrix A, blas_int m, blas_int n, void *L, void *B) noexcept nogil:
    """B = B L^-T"""
    cdef blas_int lda = A.stride
    cdef double one = 1
    cdef float one32 = 1
    if A.wide:
        blas.dtrsm("R", "L", "T", "N", &m, &n, &one, <double *> L, &lda, <double *> B, &lda)
    else:
        blas.strsm("R", "L", "T", "N", &m, &n, &one32, <float *> L, &lda, <float *> B, &lda)


cdef void trmm(
    Matrix A, char *side, char *op, blas_int m, blas_int n, double scale, void *L, void *B
) noexcept nogil:
    cdef blas_int lda = A.stride
    cdef float scale32 = scale
    if A.wide:
        blas.dtrmm(side, "L", op, "N", &m, &n, &scale, <double *> L, &lda, <double *> B, &lda)
    else:
        blas.strmm(side, "L", op, "N", &m, &n, &scale32, <float *> L, &lda, <float *> B, &lda)


cdef void gemm(
    Matrix A, char *ops, blas_int m, blas_int n, blas_int k, double scale, void *X, void *Y, void *C
) noexcept nogil:
    """C += scale X Y, with X and Y transposed as the two letters of `ops` say."""
    cdef blas_int lda = A.stride
    cdef double one = 1
    cdef float one32 = 1, scale32 = scale
    if A.wide:
        blas.dgemm(ops, ops + 1, &m, &n, &k, &scale, <double *> X, &lda, <double *> Y, &lda,
                   &one, <double *> C, &lda)
    else:
        blas.sgemm(ops, ops + 1, &m, &n, &k, &scale32, <float *> X, &lda, <float *> Y, &lda,
                   &one32, <float *> C, &lda)


cdef void syrk(
    Matrix A, char *op, blas_int n, blas_int k, double scale, void *X, void *C
) noexcept nogil:
    cdef blas_int lda = A.stride
    cdef double one = 1
    cdef float one32 = 1, scale32 = scale
    if A.wide:
        blas.dsyrk("L", op, &n, &k, &scale, <double *> X, &lda, &one, <double *> C, &lda)
    else:
        blas.ssyrk("L", op, &n, &k, &scale32, <float *> X, &lda, &one32, <float *> C, &lda)


cdef void solve_block(Matrix A, void *L, void *B) noexcept nogil:
    """`trsm`, for blocks of A's size."""
    trsm(A, A.size, A.size, L, B)


cdef void add_block_product(Matrix A, void *X, void *Y, void *C) noexcept nogil:
    """C += X Y', for blocks of A's size."""
    gemm(A, "NT", A.size, A.size, A.size, 1, X, Y, C)


cdef void multiply_rows(
    double *out, const double *A, const double *B, int n_rows, int n_columns, int length
) noexcept nogil:
    """out = A B', with all three in C's order and without gaps."""
    cdef blas_int m = n_columns, n = n_rows, k = length
    cdef double one = 1, zero = 0
    blas.dgemm("T", "N", &m, &n, &k, &one, <double *> B, &k, <double *> A, &k, &zero, out, &m)


# Blocked algorithms, threaded by OpenMP over a single-threaded BLAS: two thread pools that
# spin while idle would slow each other down.

cdef int block_size(Matrix A, int n_threads) noexcept nogil:
    if n_threads == 1:
        return A.size
    return 64 if A.size < 1000 else 128 if A.size < 3000 else 256


cdef inline int even_cut(int n, int part, int n_parts) noexcept nogil:
    return min(n, padded(<Py_ssize_t> n * part // n_parts))


cdef double factor(Matrix A, int n_threads) noexcept nogil:
    """Cholesky in place. Returns logdet A, or NaN if A is not positive definite."""
    cdef int p = A.size, size = block_size(A, n_threads), k = 0, b, rest, t, low, high, j, width
    # Summing logarithms would lose p roundings of the sum; this loses p of one.
    cdef double mantissa = 1
    cdef int exponent = 0, step
    while k < p:
        b = min(size, p - k)
        rest = k + b
        if potrf(A, k, b) != 0:
            return NAN
        if rest < p:
            for t in prange(n_threads, num_threads=team(n_threads)):
                low = rest + even_cut(p - rest, t, n_threads)
                high = rest + even_cut(p - rest, t + 1, n_threads)
                trsm(A, high - low, b, block(A, k, k), block(A, low, k))
            for j in prange(rest, p, size, schedule="dynamic", num_threads=team(n_threads)):
                width = min(size, p - j)
                syrk(A, "N", width, b, -1, block(A, j, k), block(A, j, j))
                gemm(A, "NT", p - j - width, width, b, -1,
                     block(A, j + width, k), block(A, j, k), block(A, j + width, j))
        k = rest
    for j in range(p):
        mantissa = frexp(mantissa * get(A, j, j), &step)
        exponent += step
    return 2 * (log(2 * mantissa) + M_LN2 * (exponent - 1)) if isfinite(mantissa) else NAN


cdef void invert_triangle(Matrix A, int n_threads) noexcept nogil:
    cdef int p = A.size, size = block_size(A, n_threads), k = 0, b, rest, t, low, high
    while k < p:
        b = min(size, p - k)
        rest = k + b
        trtri(A, k, b)
        for t in prange(n_threads, num_threads=team(n_threads)):
            low = rest + even_cut(p - rest, t, n_threads)
            high = rest + even_cut(p - rest, t + 1, n_threads)
            trmm(A, "R", "N", high - low, b, -1, block(A, k, k), block(A, low, k))
        for t in prange(n_threads, num_threads=team(n_threads)):
            low = even_cut(k, t, n_threads)
            high = even_cut(k, t + 1, n_threads)
            gemm(A, "NN", p - rest, high - low, b, 1,
                 block(A, rest, k), block(A, k, low), block(A, rest, low))
            trmm(A, "L", "N", b, high - low, 1, block(A, k, k), block(A, k, low))
        k = rest


cdef void square_triangle(Matrix A, int n_threads) noexcept nogil:
    """L = L' L"""
    cdef int p = A.size, size = block_size(A, n_threads), k = 0, b, t, low, high, j
    while k < p:
        b = min(size, p - k)
        for j in prange(0, k, size, schedule="dynamic", num_threads=team(n_threads)):
            syrk(A, "T", size, b, 1, block(A, k, j), block(A, j, j))
            gemm(A, "TN", k - j - size, size, b, 1,
                 block(A, k, j + size), block(A, k, j), block(A, j + size, j))
        for t in prange(n_threads, num_threads=team(n_threads)):
            low = even_cut(k, t, n_threads)
            high = even_cut(k, t + 1, n_threads)
            trmm(A, "L", "T", b, high - low, 1, block(A, k, k), block(A, k, low))
        lauum(A, k, b)
        k += b


def cholesky(array, int n_threads):
    cdef Matrix A = view(array)
    cdef double logdet
    with nogil:
        logdet = factor(A, n_threads)
    return logdet


def invert(array, int n_threads):
    cdef Matrix A = view(array)
    with nogil:
        invert_triangle(A, n_threads)
        square_triangle(A, n_threads)


cdef void mirror_upper(Matrix A, int n_threads) noexcept nogil:
    cdef Py_ssize_t start, i, j
    for start in prange(0, A.size, TILE, schedule="dynamic", num_threads=team(n_threads)):
        for j in range(start // TILE):
            A.loops.transpose(at(A, start, j * TILE), at(A, j * TILE, start), A.stride)
        for i in range(start, min(start + TILE, A.size)):
            for j in range(start, i):
                put(A, i, j, get(A, j, i))


def mirror(array, int n_threads):
    cdef Matrix A = view(array)
    with nogil:
        mirror_upper(A, n_threads)


ctypedef void (*RowPass)(
    void *, const void *, const void *, BoxRow, double, Py_ssize_t, double *
) noexcept nogil


cdef list run_pass(RowPass row_pass, out, first, second, S, weights, double step, int n_threads):
    """Apply a fused pass to the upper triangle; return its sums over the whole matrix."""
    cdef Matrix A = view(out), B = view_like(first, A), C = view_like(second, A)
    cdef Box box = view_box(S, weights, A)
    # A sum for each row keeps the bits independent of the schedule.
    sums = np.zeros((A.size, 2, N_SUMS))
    cdef double[:, :, ::1] parts = sums
    cdef BoxRow row
    cdef Py_ssize_t i
    for i in prange(
        A.size, nogil=True, schedule="static", chunksize=8, num_threads=team(n_threads)
    ):
        row = box_row(box, i, i)
        # The diagonal's penalty is part of S.
        row_pass(at(A, i, i), at(B, i, i), at(C, i, i), BoxRow(row.S, row.weights, 0),
                 step, 1, &parts[i, 0, 0])
        row_pass(at(A, i, i + 1), at(B, i, i + 1), at(C, i, i + 1), box_row(box, i, i + 1),
                 step, A.size - i - 1, &parts[i, 1, 0])
    diagonal, upper = sums.sum(axis=0)
    return (diagonal + 2 * upper).tolist()


def primal_trial(trial, precision, inverse, S, weights, double step, int n_threads):
    cdef RowPass row_pass = view(trial).loops.primal_trial
    return run_pass(row_pass, trial, precision, inverse, S, weights, step, n_threads)[:2]


def primal_accept(precision, inverse, new_inverse, S, weights, double step, int n_threads):
    cdef RowPass row_pass = view(precision).loops.primal_accept
    return run_pass(row_pass, precision, inverse, new_inverse, S, weights, step, n_threads)[:3]


def dual_trial(trial, dual, gradient, S, weights, double step, int n_threads):
    cdef RowPass row_pass = view(trial).loops.dual_trial
    return run_pass(row_pass, trial, dual, gradient, S, weights, step, n_threads)[0]


def dual_accept(dual, gradient, new_gradient, S, weights, double step, int n_threads):
    cdef RowPass row_pass = view(dual).loops.dual_accept
    return run_pass(row_pass, dual, gradient, new_gradient, S, weights, step, n_threads)


def dual_mask(precision, dual, gradient, S, weights, int n_threads):
    cdef Matrix A = view(precision), W = view_like(dual, A), G = view_like(gradient, A)
    cdef Box box = view_box(S, weights, A)
    cdef Py_ssize_t i
    for i in prange(
        A.size, nogil=True, schedule="static", chunksize=8, num_threads=team(n_threads)
    ):
        A.loops.dual_mask(at(A, i, i), at(W, i, i), at(G, i, i), box_row(box, i, i), A.size - i)
        put(A, i, i, get(G, i, i))
