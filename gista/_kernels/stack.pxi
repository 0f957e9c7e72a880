# Stacks of paths: in lanes where they can be, and what is left a problem for each thread.

cdef enum:
    GAP, LOSS, OBJECTIVE, N_EDGES, N_SWEEPS, REPORT_SIZE  # the columns of a report
    LARGEST_IN_LANES = 64  # beyond this one problem fills the vectors as well
    CHAINS_PER_THREAD = 3
    FEWEST_IN_LANES = 3  # problems; fewer leave too many lanes idle

cdef double SHORT_STEP = 0.8  # the least ratio of penalties over which a path is nearly straight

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


cdef bint plan_start(
    Stack *stack, Py_ssize_t point, int n_solved, double *keep, double *trend
) noexcept nogil:
    """Start from S + keep (W - S) + trend (W - the W before); False for a cold start.

    Shrinking towards S keeps W definite. A straight line is closer, over a short step.
    """
    cdef double alpha = stack.alphas[point]
    cdef double last = stack.alphas[max(point - 1, 0)], earlier = stack.alphas[max(point - 2, 0)]
    keep[0] = trend[0] = 0
    if not (n_solved and 0 < alpha <= last < INFINITY):
        return False
    keep[0] = alpha / last
    if n_solved > 1 and keep[0] > SHORT_STEP and last < earlier:
        keep[0], trend[0] = 1, min((last - alpha) / (earlier - last), 1.5)
    return True


include "lanes.pxi"
include "chains.pxi"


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
            solve_in_chains(&stack, n_threads)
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
