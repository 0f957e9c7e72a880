# An active-set method for the lassos on which conjugate gradients are slow.
# It keeps a Cholesky factor of the active block, so its cost does not depend on conditioning.

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from gista._core cimport factor_rows, loops_of, read
from gista._kernels.loops cimport INDEFINITE, NO_MEMORY, SOLVED, Lasso, Loops, lasso_tolerance


cdef enum:
    MOST_ENTRANTS = 16  # at a time: correlated variables violate together, and few of them stay
    BOLD_STEPS = 30  # which drop every wrong sign at once, and so need not lower the objective

cdef struct ActiveSet:
    Lasso *lasso
    const Loops *loops
    bint wide
    Py_ssize_t count
    int *members
    double *signs
    double *factor  # lower triangular, one row of `lasso.size` for each member
    double *trial
    double *gradient
    bint moved  # in the last step
    int[MOST_ENTRANTS] entrants


cdef inline double *factor_row(ActiveSet *active, Py_ssize_t k) noexcept nogil:
    return active.factor + k * active.lasso.size


cdef void solve_lower(ActiveSet *active, double *x) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(active.count):
        x[k] = (x[k] - active.loops.dot(factor_row(active, k), x, k)) / factor_row(active, k)[k]


cdef bint add_member(ActiveSet *active, Py_ssize_t i, double sign) noexcept nogil:
    """False if the enlarged block is not positive definite."""
    cdef Lasso *lasso = active.lasso
    cdef Py_ssize_t k, n = active.count
    cdef double *row = factor_row(active, n)
    active.members[n] = i
    active.signs[n] = sign
    for k in range(n + 1):
        row[k] = read(lasso.gram, i * lasso.stride + active.members[k], active.wide)
    solve_lower(active, row)
    row[n] -= active.loops.dot(row, row, n)
    if not row[n] > 0:
        return False
    row[n] = sqrt(row[n])
    active.count += 1
    return True


cdef bint factor_support(ActiveSet *active) noexcept nogil:
    """Make the warm start's support the active set, in one factorisation."""
    cdef Lasso *lasso = active.lasso
    cdef Py_ssize_t i, k, m
    cdef Py_ssize_t n = 0
    cdef double *row
    cdef double low = 0, high = INFINITY
    # Small coefficients go last, since they are the ones to leave and late rows are cheap to drop.
    for i in range(lasso.size):
        low += fabs(lasso.beta[i]) / lasso.size
    for k in range(3):
        for i in range(lasso.size):
            if low < fabs(lasso.beta[i]) <= high:
                active.members[n], active.signs[n] = i, 1 if lasso.beta[i] > 0 else -1
                n += 1
        low, high = 0 if k else low / 4, low
    active.count = n
    for k in range(n):
        row, i = factor_row(active, k), active.members[k] * lasso.stride
        for m in range(k + 1):
            row[m] = read(lasso.gram, i + active.members[m], active.wide)
    return factor_rows(active.factor, n, lasso.size)


cdef void drop_member(ActiveSet *active, Py_ssize_t position) noexcept nogil:
    """Delete one row of the factor, and rotate the rest back into a triangle."""
    cdef Py_ssize_t k, m
    cdef double *row
    cdef double length, cosine, sine
    active.count -= 1
    for k in range(position, active.count):
        active.members[k] = active.members[k + 1]
        active.signs[k] = active.signs[k + 1]
        memcpy(factor_row(active, k), factor_row(active, k + 1), (k + 2) * sizeof(double))
    for k in range(position, active.count):
        row = factor_row(active, k)
        length = sqrt(row[k] * row[k] + row[k + 1] * row[k + 1])
        cosine, sine = row[k] / length, row[k + 1] / length
        for m in range(k, active.count):
            row = factor_row(active, m)
            row[k], row[k + 1] = (
                cosine * row[k] + sine * row[k + 1], cosine * row[k + 1] - sine * row[k]
            )


cdef void find_minimum(ActiveSet *active) noexcept nogil:
    """For the current signs, into `trial`."""
    cdef Lasso *lasso = active.lasso
    cdef double *trial = active.trial
    cdef Py_ssize_t k, i
    for k in range(active.count):
        i = active.members[k]
        trial[k] = lasso.target[i] - lasso.weight[i] * active.signs[k]
    solve_lower(active, trial)
    for k in range(active.count - 1, -1, -1):
        trial[k] /= factor_row(active, k)[k]
        active.loops.axpy(trial, factor_row(active, k), -trial[k], k)


cdef bint jump_to_minimum(ActiveSet *active) noexcept nogil:
    """Drop all the members that cross zero on the way; False if there are none."""
    cdef Lasso *lasso = active.lasso
    cdef Py_ssize_t k, i, count = active.count
    find_minimum(active)
    for k in range(count - 1, -1, -1):
        i = active.members[k]
        lasso.beta[i] = active.trial[k]
        if active.trial[k] * active.signs[k] < 0 and lasso.weight[i] > 0:
            lasso.beta[i] = 0
            drop_member(active, k)
    return active.count < count


cdef Py_ssize_t move_to_minimum(ActiveSet *active) noexcept nogil:
    """Go towards the minimum for the current signs; return the member that hits zero, or -1."""
    cdef Lasso *lasso = active.lasso
    cdef double *trial = active.trial
    cdef Py_ssize_t k, i, blocking = -1
    cdef double share = 1, reach
    find_minimum(active)
    for k in range(active.count):
        i = active.members[k]
        if trial[k] * active.signs[k] < 0 and lasso.weight[i] > 0:
            reach = lasso.beta[i] / (lasso.beta[i] - trial[k])
            if reach <= share:
                share, blocking = reach, k
    for k in range(active.count):
        i = active.members[k]
        lasso.beta[i] = 0 if k == blocking else (1 - share) * lasso.beta[i] + share * trial[k]
    active.moved = share > 0
    return blocking


cdef Py_ssize_t list_violators(ActiveSet *active, double tolerance) noexcept nogil:
    """Write the gradient, and list the worst few of those that should enter, worst first."""
    cdef Lasso *lasso = active.lasso
    cdef Py_ssize_t i, k, n = 0
    cdef double *gradient = active.gradient
    cdef double *excess = active.trial
    cdef double over
    for k in range(active.count):
        excess[k] = lasso.beta[active.members[k]]
    loops_of(active.wide).combine(
        lasso.work, lasso.stride, lasso.gram, lasso.stride, active.members, excess, active.count
    )
    for i in range(lasso.size):
        gradient[i] = lasso.target[i] - read(lasso.work, i, active.wide)
    for k in range(active.count):
        gradient[active.members[k]] = 0
    for i in range(lasso.size):
        over = fabs(gradient[i]) - lasso.weight[i]
        if over > (tolerance if n < MOST_ENTRANTS else excess[n - 1]):
            n += n < MOST_ENTRANTS
            k = n - 1
            while k and excess[k - 1] < over:
                excess[k], active.entrants[k] = excess[k - 1], active.entrants[k - 1]
                k -= 1
            excess[k], active.entrants[k] = over, i
    return n


cdef int run(ActiveSet *active) noexcept nogil:
    cdef Lasso *lasso = active.lasso
    cdef Py_ssize_t blocking, step, k, i, n_fresh = 0
    cdef double tolerance = lasso_tolerance(lasso) / sqrt(lasso.size)
    if not factor_support(active):
        return INDEFINITE
    # Later steps lower the objective, and some entrant always stays; only rounding can cycle.
    for step in range(10 * lasso.size + 10 + BOLD_STEPS):
        if step < BOLD_STEPS and jump_to_minimum(active):
            n_fresh = 0
            continue
        blocking = -1 if step < BOLD_STEPS else move_to_minimum(active)
        if blocking >= 0:
            n_fresh = n_fresh - 1 if blocking >= active.count - n_fresh and not active.moved else -1
            if n_fresh == 0:
                break
            n_fresh = max(n_fresh, 0)
            drop_member(active, blocking)
            continue
        n_fresh = list_violators(active, tolerance)
        if not n_fresh:
            break
        for k in range(n_fresh):
            i = active.entrants[k]
            if not add_member(active, i, 1 if active.gradient[i] > 0 else -1):
                return INDEFINITE
    return SOLVED


cdef int solve_exactly(Lasso *lasso, bint wide) noexcept nogil:
    cdef Py_ssize_t n = lasso.size
    cdef double *work = <double *> malloc((n + 4) * n * sizeof(double))
    if work == NULL:
        return NO_MEMORY
    cdef ActiveSet active
    active.lasso, active.loops, active.wide = lasso, loops_of(True), wide
    active.members, active.signs, active.factor = <int *> work, work + n, work + 4 * n
    active.trial, active.gradient = work + 2 * n, work + 3 * n
    cdef int status = run(&active)
    free(work)
    return status
