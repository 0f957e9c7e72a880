from gista._blocks cimport Sparse
from gista._core cimport Box, Matrix


# One variable's regression on the others: its support first, then likely entrants at zero.
cdef struct Column:
    int *index
    double *beta
    Py_ssize_t n_support, size, capacity
    double diagonal  # of the precision
    double change
    int status

# One thread's work arrays, each as long as a row, and room for a lasso of `lasso_capacity`.
cdef struct Scratch:
    void *row
    double *target
    double *weight
    double *excess
    double *ranked
    int *near
    char *taken
    void *lasso_block
    Py_ssize_t lasso_capacity

cdef struct Sweep:
    Box box
    Matrix W
    Column *columns
    Scratch *scratch
    double reduction, ceiling, omega
    int n_threads
    bint in_groups

cdef bint open_sweep(Sweep *sweep, Py_ssize_t size, int n_threads) noexcept nogil
cdef void close_sweep(Sweep *sweep, Py_ssize_t size) noexcept nogil
cdef int sweep_tile(Sweep *sweep, Py_ssize_t start) noexcept nogil
cdef double total_change(Sweep *sweep, Py_ssize_t size) noexcept nogil
cdef Py_ssize_t fill_precision(
    Column *columns, Py_ssize_t size, const double *scale, Sparse out
) noexcept nogil
