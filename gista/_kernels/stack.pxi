# Stacks of paths: in lanes where they can be, and what is left a problem for each thread.

cdef enum:
    GAP, LOSS, OBJECTIVE, N_EDGES, N_SWEEPS, REPORT_SIZE  # the columns of a report
    LARGEST_IN_LANES = 100  # beyond this a group's matrices outgrow the cache
    FEWEST_IN_LANES = 3  # problems; fewer leave too many lanes idle

cdef struct Stack:
    const double *S
    const double *weights  # NULL stands for ones
    const double *alphas
    double *reports
    double *precisions  # this and the next may be NULL
    double *duals
    Py_ssize_t size, path_length, n_points, chain_length, weights_step
    bint penalize_diagonal
    double tol
    int max_sweeps


cdef inline double penalty_at(
    Stack *stack, Py_ssize_t matrix, Py_ssize_t cell, double alpha
) noexcept nogil:
    cdef double weight = 1
    if stack.weights != NULL:
        weight = stack.weights[matrix * stack.weights_step + cell]
    return weight * alpha if 0 < weight < INFINITY else weight


cdef double penalized_variance(
    Stack *stack, Py_ssize_t matrix, Py_ssize_t i, double alpha
) noexcept nogil:
    """NaN if it is out of the ordinary: the full solver then says what is wrong."""
    cdef double variance = stack.S[(matrix * stack.size + i) * stack.size + i]
    if stack.penalize_diagonal:
        variance += penalty_at(stack, matrix, i * stack.size + i, alpha)
    return variance if 1e-200 < variance < 1e200 else NAN


include "lanes.pxi"


cdef void solve_alone(Stack *stack, Py_ssize_t point) noexcept nogil:
    cdef Py_ssize_t p = stack.size, matrix = point // stack.path_length, i, j, n_entries = 0
    cdef const double *given = stack.S + matrix * p * p
    cdef double *S = <double *> allocate((4 * p + 2) * p * sizeof(double))
    if S == NULL:
        return
    cdef double *penalty = S + p * p
    cdef double *precision = S + 2 * p * p
    cdef double *dual = S + 3 * p * p
    cdef double *diagonal = S + 4 * p * p
    cdef Py_ssize_t *index = <Py_ssize_t *> (diagonal + p)
    cdef double *report = stack.reports + point * REPORT_SIZE
    cdef double alpha = stack.alphas[point], cost = 0
    cdef double found[3]
    cdef Source source = Source(S, penalty, alpha, p, p, index, diagonal)
    if stack.weights == NULL:
        source.penalty = NULL
    for i in range(p):
        index[i], diagonal[i] = i, penalized_variance(stack, matrix, i, alpha)
        for j in range(p):
            S[i * p + j] = 0.5 * given[i * p + j] + 0.5 * given[j * p + i]
            penalty[i * p + j] = penalty_at(stack, matrix, i * p + j, alpha)
            precision[i * p + j] = 0
        penalty[i * p + i] = diagonal[i] - S[i * p + i]
    solve_component(source, Settings(stack.tol / p, stack.max_sweeps), precision, dual, found, NULL)
    if found[0] <= stack.tol and not isnan(found[1]):
        for i in range(p * p):
            if precision[i] != 0:
                cost += penalty[i] * fabs(precision[i])
                n_entries += 1
        report[GAP], report[OBJECTIVE], report[N_SWEEPS] = found[0], found[1], found[2]
        report[LOSS], report[N_EDGES] = found[1] - cost, (n_entries - p) // 2
        if stack.precisions != NULL:
            memcpy(stack.precisions + point * p * p, precision, p * p * sizeof(double))
        for i in range(p if stack.duals != NULL else 0):
            j = (point * p * (p + 1) + i * (i + 1)) // 2
            memcpy(stack.duals + j, dual + i * p, (i + 1) * sizeof(double))
    release(S)


cdef double *output(array, Py_ssize_t n_entries) except? NULL:
    if array is None:
        return NULL
    if array.size != n_entries or not array.flags.c_contiguous:
        raise ValueError("the output does not fit the stack")
    cdef double[::1] flat = array.reshape(-1)
    return &flat[0]


def solve_stack(
    const double[:, :, ::1] S, const double[:, :, ::1] weights, const double[:, ::1] alphas,
    bint penalize_diagonal, double tol, int max_sweeps, precisions, duals, int n_threads,
):
    cdef Py_ssize_t m = S.shape[0], p = S.shape[1], n = m * alphas.shape[1], point, n_left = 0
    if alphas.shape[0] != m or S.shape[2] != p or weights is not None and not (
        weights.shape[0] in (1, m) and weights.shape[1] == weights.shape[2] == p
    ):
        raise ValueError("the penalties do not fit the stack")
    reports_out = np.full((m, alphas.shape[1], REPORT_SIZE), INFINITY)
    cdef double[:, :, ::1] reports = reports_out
    cdef Stack stack = Stack(
        &S[0, 0, 0], NULL, &alphas[0, 0], &reports[0, 0, 0],
        output(precisions, n * p * p), output(duals, n * p * (p + 1) // 2),
        p, alphas.shape[1], n, 0, 0, penalize_diagonal, tol, max_sweeps,
    )
    if weights is not None:
        stack.weights, stack.weights_step = &weights[0, 0, 0], p * p * (weights.shape[0] > 1)
    with nogil:
        if 2 < p <= LARGEST_IN_LANES and n >= FEWEST_IN_LANES and rules.shift_cost(p, p) < tol / 2:
            solve_in_lanes(&stack, n_threads)
        for point in range(n):
            n_left += stack.reports[point * REPORT_SIZE + GAP] == INFINITY
        if n_left:
            for point in prange(n, schedule="dynamic", num_threads=min(n_threads, n_left)):
                if stack.reports[point * REPORT_SIZE + GAP] == INFINITY:
                    solve_alone(&stack, point)
    return reports_out


def stack_asymmetry(const double[:, :, ::1] S):
    cdef Py_ssize_t p = S.shape[1], k, i, j
    cdef const Loops *loops = loops_of(True)
    result = np.empty(S.shape[0])
    cdef double[::1] worst = result
    cdef double difference
    with nogil:
        for k in range(S.shape[0]):
            worst[k] = loops.asymmetry(&S[k, 0, 0], &S[k, 0, 0], p, p, p)
            if not 0 < worst[k] < INFINITY:
                continue
            worst[k] = 0
            for i in range(p):
                for j in range(i):
                    difference = S[k, i, j] - S[k, j, i]
                    if difference != 0:
                        difference = (difference / S[k, i, i]) * (difference / S[k, j, j])
                        worst[k] = max(fabs(difference), worst[k])
            worst[k] = sqrt(worst[k])
    return result
