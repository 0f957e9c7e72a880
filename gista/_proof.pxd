from gista._blocks cimport Source, Sparse
from gista._core cimport Matrix


cdef struct Sums:
    double linear  # <S, Θ> + <Λ, |Θ|> - p
    double slack  # <S - W, Θ> + <Λ, |Θ|>
    double mass  # the sum of |Θ|
    double precision_deficit  # Gershgorin: no eigenvalue of Θ lies below minus this
    double dual_deficit  # the same for W

cdef Sums fit_dual_to(
    Source source, const double *scale, Sparse theta, Matrix W, const double *unit, bint snap,
    double *dual, double *work, int n_threads,
) noexcept nogil
cdef double sparse_logdet_in(
    Matrix work, Sparse theta, const double *scale, int n_threads
) noexcept nogil
cdef double dense_logdet_in(
    Matrix work, const double *dual, const double *scale, int n_threads
) noexcept nogil
