"""A Cholesky factor in float32, with a bound on its own rounding.

`gista/_kernels/twins/definite.py` documents the public class.
"""

from cython.parallel cimport prange, threadid
from libc.math cimport fabsf, isfinite
from libc.string cimport memset

from gista._core cimport Matrix, add_block_product, loops_of, potrf, solve_block, team
from gista._kernels.blocks cimport Sparse, view_sparse

import numpy as np

cdef enum:
    SIDE = 192  # of a block: BLAS's full speed, with three of them in the cache
    ENTRIES = 36864  # SIDE * SIDE

FACTOR_BLOCK = SIDE

# Smaller entries of the factor become zero, before their products become slow subnormal numbers.
cdef float NEGLIGIBLE = 1e-15


cdef inline Py_ssize_t block_number(Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    return a * (a + 1) // 2 + b


cdef class Float32Factor:
    # The blocks of the lower triangle, each in Fortran's order. Empty ones are never touched.
    cdef float[:, ::1] blocks
    cdef unsigned char[::1] is_filled
    cdef float[:, ::1] products
    cdef double[:, ::1] column_sums  # of the sizes in each block of the current column
    cdef double[::1] row_sums
    cdef Py_ssize_t count, done
    cdef int n_threads

    def __init__(self, precision, const Py_ssize_t[::1] order, double shift, int n_threads):
        cdef Py_ssize_t a, size = order.shape[0]
        cdef Sparse theta = view_sparse(precision, size)
        cdef Py_ssize_t[::1] position = np.argsort(order)
        self.n_threads = n_threads
        self.count = (size + SIDE - 1) // SIDE
        self.blocks = np.empty((block_number(self.count, 0), ENTRIES), np.float32)
        self.is_filled = np.zeros(block_number(self.count, 0), np.uint8)
        self.products = np.empty((n_threads, ENTRIES), np.float32)
        self.column_sums = np.empty((self.count, SIDE))
        self.row_sums = np.zeros(self.count * SIDE)
        for a in prange(self.count, nogil=True, schedule="dynamic", num_threads=team(n_threads)):
            self.load_rows(a, theta, &order[0], &position[0], size, shift)

    cdef float *fill(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        """Block (a, b), which becomes zeros if it was empty."""
        cdef Py_ssize_t number = block_number(a, b)
        if not self.is_filled[number]:
            memset(&self.blocks[number, 0], 0, ENTRIES * sizeof(float))
            self.is_filled[number] = True
        return &self.blocks[number, 0]

    cdef void load_rows(
        self, Py_ssize_t a, Sparse theta, const Py_ssize_t *order, const Py_ssize_t *position,
        Py_ssize_t size, double shift,
    ) noexcept nogil:
        cdef Py_ssize_t r, i, j, k
        cdef double value
        for r in range(SIDE):
            i = a * SIDE + r
            if i >= size:
                self.fill(a, a)[r * SIDE + r] = 1
                continue
            for k in range(theta.indptr[order[i]], theta.indptr[order[i] + 1]):
                j = position[theta.indices[k]]
                value = theta.values[k] - shift if j == i else theta.values[k]
                if j <= i:
                    self.fill(a, j // SIDE)[j % SIDE * SIDE + r] = value

    cdef void finish_block(self, Py_ssize_t a, Matrix corner) noexcept nogil:
        """Block a of the current column becomes the factor's, and its columns' sizes are summed."""
        cdef float *block = self.fill(a, self.done)
        cdef float *column
        cdef float partial[16]
        cdef Py_ssize_t r, c, k
        if a > self.done:
            solve_block(corner, corner.data, block)
        for c in range(SIDE):
            column = block + c * SIDE
            memset(partial, 0, sizeof(partial))
            for r in range(0, SIDE, 16):
                for k in range(16):
                    partial[k] += fabsf(column[r + k])
            self.column_sums[a, c] = 0
            for k in range(16):
                self.column_sums[a, c] += partial[k]
            for r in range(SIDE if a > self.done else 0):
                column[r] = 0 if fabsf(column[r]) < NEGLIGIBLE else column[r]

    cdef void add_row_sums(self, Py_ssize_t a, const double *totals) noexcept nogil:
        cdef float *block = self.fill(a, self.done)
        cdef float sums[SIDE]
        cdef Py_ssize_t r, c
        memset(sums, 0, sizeof(sums))
        for c in range(SIDE):
            for r in range(SIDE):
                sums[r] += fabsf(block[c * SIDE + r]) * <float> totals[c]
        for r in range(SIDE):
            self.row_sums[a * SIDE + r] += sums[r]

    cdef void update_block(
        self, Py_ssize_t a, Py_ssize_t b, Matrix corner, int thread
    ) noexcept nogil:
        # BLAS may add in any order, so each product is formed apart: that keeps every sum short.
        cdef float *product = &self.products[thread, 0]
        memset(product, 0, ENTRIES * sizeof(float))
        add_block_product(corner, self.fill(a, self.done), self.fill(b, self.done), product)
        loops_of(False).axpy(self.fill(a, b), product, -1, ENTRIES)

    def advance(self):
        cdef Py_ssize_t k, a, n_rows, column = self.done
        cdef Matrix corner = Matrix(<char *> self.fill(column, column), SIDE, SIDE, False, NULL)
        if potrf(corner, 0, SIDE) != 0:
            return False
        for k in range(1, SIDE):  # above the diagonal, updates have left what is no part of it
            memset(<float *> corner.data + k * SIDE, 0, k * sizeof(float))
        filled = [a for a in range(column, self.count) if self.is_filled[block_number(a, column)]]
        cdef Py_ssize_t[::1] rows = np.array(filled, np.intp)
        n_rows = rows.shape[0]
        for k in prange(n_rows, nogil=True, schedule="dynamic", num_threads=team(self.n_threads)):
            self.finish_block(rows[k], corner)
        cdef double[::1] totals = np.asarray(self.column_sums)[filled].sum(axis=0)
        for k in prange(
            n_rows * n_rows, nogil=True, schedule="dynamic", num_threads=team(self.n_threads)
        ):
            if k % n_rows == 0:
                self.add_row_sums(rows[k // n_rows], &totals[0])
            elif k % n_rows <= k // n_rows:
                self.update_block(rows[k // n_rows], rows[k % n_rows], corner, threadid())
        self.done += 1
        return isfinite(np.sum(totals))

    @property
    def is_finished(self):
        return self.done == self.count

    def largest_row_sum(self):
        return float(np.max(self.row_sums))
