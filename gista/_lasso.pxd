from gista._loops cimport Lasso


cdef int solve_exactly(Lasso *lasso, bint wide) noexcept nogil
