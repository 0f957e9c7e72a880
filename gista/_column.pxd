from gista._core cimport Box, Matrix


# One variable's regression on the others: its support, then likely entrants, each ascending.
cdef struct Column:
    int *index
    double *beta
    Py_ssize_t n_support, size, capacity
    double diagonal  # of the precision
    double change
    int status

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

cdef bint open_scratch(Scratch *scratch, Py_ssize_t size) noexcept nogil
cdef bint reserve(Column *column, Py_ssize_t size) noexcept nogil
cdef void keep_support(Column *column, const int *index, const double *beta) noexcept nogil
cdef int update_column(
    Task *task, Column *column, Py_ssize_t j, void *new_row, Scratch *scratch
) noexcept nogil
