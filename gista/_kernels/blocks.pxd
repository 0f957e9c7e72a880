from gista._core cimport Box, Matrix
from gista._kernels.loops cimport SourceRow


# A component of the caller's problem: rows and columns `index` of S and of the penalty.
cdef struct Source:
    const double *S
    const double *penalty  # NULL stands for `alpha` everywhere
    double alpha
    Py_ssize_t size, stride
    const Py_ssize_t *index
    const double *diagonal  # the optimal dual's: S's plus its penalty

# A symmetric matrix in compressed sparse rows.
cdef struct Sparse:
    Py_ssize_t *indptr
    int *indices
    double *values

cdef Source view_problem(problem) except *
cdef Sparse view_sparse(precision, Py_ssize_t size) except *
cdef Py_ssize_t find_components(
    Source source, Py_ssize_t *work, Py_ssize_t *variables, Py_ssize_t *sizes
) noexcept nogil
cdef void load_row(Source source, const double *scale, Box box, Py_ssize_t i) noexcept nogil
cdef double overshoot(Box box, Matrix W, Py_ssize_t i) noexcept nogil
cdef void pull_row(Box box, Matrix W, Py_ssize_t i, double share) noexcept nogil


cdef inline SourceRow source_row(Source source, Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t offset = source.index[i] * source.stride
    cdef const double *penalty = source.penalty
    if penalty != NULL:
        penalty += offset
    return SourceRow(source.S + offset, penalty, source.alpha, source.index)
