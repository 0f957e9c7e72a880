from gista._kernels.blocks cimport Source, Sparse
from gista._core cimport Matrix


# One row's share of what the certificate needs.
cdef struct Sums:
    double linear  # <S, Θ> + <Λ, |Θ|> - p
    double slack  # <S - W, Θ> + <Λ, |Θ|>
    double mass  # the sum of |Θ|
    double dual_deficit  # Gershgorin: no eigenvalue of W lies below minus the largest of these

cdef Sums fit_row(
    Source source, const double *scale, Sparse theta, Matrix W, const double *unit, bint snap,
    double *out, Py_ssize_t i,
) noexcept nogil
cdef void copy_sparse_row(
    Matrix work, Sparse theta, const double *scale, Py_ssize_t i
) noexcept nogil
cdef void copy_dense_row(
    Matrix work, const double *dual, const double *scale, Py_ssize_t i
) noexcept nogil
