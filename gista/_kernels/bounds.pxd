from gista._kernels.blocks cimport Source, Sparse
from gista._core cimport Matrix


# A row's share of what the certificate needs, or all the rows'. `plain.proofs.gap.Sums` says more.
cdef struct Sums:
    double linear, slack, mass, trace, squares, dual_norm
    double lost  # what rounding has taken from `linear` so far

cdef Sums fit_row(
    Source source, const double *scale, Sparse theta, Matrix W, const double *unit, bint snap,
    double *out, Py_ssize_t i,
) noexcept nogil
cdef void add_row(Sums *total, Sums row) noexcept nogil
cdef void copy_sparse_row(
    Matrix work, Sparse theta, const double *scale, double shift, Py_ssize_t i
) noexcept nogil
cdef void copy_dense_row(
    Matrix work, const double *dual, const double *scale, double shift, Py_ssize_t i
) noexcept nogil
