# Stacks of paths, one problem in each lane of a vector.
#
# All the points, path after path, are cut into equal chains. A lane solves its chain in turn, each
# point from the two before, and the lanes of a group take their steps together.

from cython.parallel cimport threadid

from gista._kernels.loops cimport MOST_LANES, Lanes, Loops

cdef double REDUCTION = 0.04  # of the squared move, after which a pass of descent is the last
cdef double SAFETY = 1.5  # on the forecast that the last point taught; a failed certificate is dear
cdef Py_ssize_t RELOAD_EVERY = 8  # points, before the roundings of a rescaled penalty add up

# Over the size, the passes for each column beyond which one problem at a time is faster.
cdef double PASSES = 240
cdef double FIRST_SWEEP = 2  # times the passes, since it starts further off

cdef struct Lane:
    Py_ssize_t point, matrix
    int n_solved  # points in a row, up to this one
    int n_slow
    bint working
    double forecast, guess, last_change, log_variances


cdef inline const Loops *lane_loops() noexcept nogil:
    return loops_of(False)


cdef inline Py_ssize_t divide_up(Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    return (a + b - 1) // b


cdef Py_ssize_t lay_out_lanes(Lanes *x, char *memory, Stack *stack) noexcept nogil:
    """Point the arrays into `memory`, and return the bytes that they take."""
    cdef Py_ssize_t p = stack.size, n_lanes = lane_loops().n_lanes
    cdef Py_ssize_t row = p * n_lanes * sizeof(float), matrix = p * row
    cdef Py_ssize_t triangle = p * (p + 1) // 2 * n_lanes
    x.size, x.S, x.penalty, x.dual = p, memory, memory + matrix, memory + 2 * matrix
    x.beta, x.last_dual, x.last_beta = memory + 3 * matrix, memory + 4 * matrix, memory + 5 * matrix
    x.diagonal, x.fitted = memory + 6 * matrix, memory + 6 * matrix + row
    x.source = <double *> (memory + 6 * matrix + 2 * row)
    x.precision, x.feasible = x.source + triangle, x.source + 2 * triangle
    x.factors, x.variances = x.source + 3 * triangle, x.source + 5 * triangle
    x.unit, x.scale = x.variances + p * n_lanes, x.variances + 2 * p * n_lanes
    x.weights = x.scale + p * n_lanes
    x.list = <int *> (x.weights + (triangle if stack.weights != NULL else 0))
    if stack.weights == NULL:
        x.weights = NULL
    return <char *> (x.list + p + 4) - memory


cdef void to_lane(double *triangle, const double *A, Py_ssize_t p, int n_lanes) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(p):
        for j in range(i + 1):
            triangle[0] = 0.5 * A[i * p + j] + 0.5 * A[j * p + i]
            triangle += n_lanes


cdef void from_lane(Stack *stack, Lanes *x, Py_ssize_t point, int k) noexcept nogil:
    cdef Py_ssize_t i, j, p = stack.size, n_lanes = lane_loops().n_lanes
    cdef double *out
    if stack.precisions != NULL:
        out = stack.precisions + point * p * p
        for i in range(p):
            for j in range(i + 1):
                out[i * p + j] = out[j * p + i] = x.precision[(i * (i + 1) // 2 + j) * n_lanes + k]
    if stack.duals != NULL:
        out = stack.duals + point * (p * (p + 1) // 2)
        for i in range(p * (p + 1) // 2):
            out[i] = x.feasible[i * n_lanes + k]


cdef void set_variances(Stack *stack, Lanes *x, Lane *lane, int k, int n_lanes) noexcept nogil:
    cdef Py_ssize_t i
    cdef double variance
    lane.log_variances = 0
    for i in range(stack.size):
        variance = penalized_variance(stack, lane.matrix, i, x.alpha[k])
        x.variances[i * n_lanes + k], x.unit[i * n_lanes + k] = variance, sqrt(variance)
        x.scale[i * n_lanes + k] = 1 / x.unit[i * n_lanes + k]
        lane.log_variances += log(variance) if variance != 1 else 0


cdef bint begin_point(Stack *stack, Lanes *x, Lane *lane, int k, int n_lanes) noexcept nogil:
    """True if the lane's problem differs from its last by more than a modest factor on alpha."""
    cdef Py_ssize_t p = stack.size, point = min(lane.point, stack.n_points - 1)
    cdef double alpha = stack.alphas[point]
    cdef bint new_matrix = lane.matrix != point // stack.path_length
    x.ratio[k] = 0 if new_matrix else alpha / x.alpha[k]
    x.alpha[k], x.omega[k] = alpha, 1
    if new_matrix:
        lane.matrix, lane.n_solved = point // stack.path_length, 0
        to_lane(x.source + k, stack.S + lane.matrix * p * p, p, n_lanes)
        if stack.weights != NULL:
            to_lane(x.weights + k, stack.weights + lane.matrix * stack.weights_step, p, n_lanes)
    if new_matrix or stack.penalize_diagonal:
        set_variances(stack, x, lane, k, n_lanes)
    if not plan_start(stack, point, lane.n_solved, &x.keep[k], &x.trend[k]):
        lane.n_solved = 0
    lane.working = lane.point < stack.n_points
    lane.n_slow, lane.last_change = 0, INFINITY
    if lane.n_solved < 2:
        lane.forecast = 1
    return stack.penalize_diagonal or not SHORT_STEP < x.ratio[k] <= 1


cdef void finish_point(Stack *stack, Lanes *x, Lane *lane, int k, int n_sweeps) noexcept nogil:
    """Keep the lane's answer if its certificate holds."""
    cdef Py_ssize_t p = stack.size
    cdef double logdet = 2 * log(x.root[k])
    cdef double *report = stack.reports + lane.point * REPORT_SIZE
    # The sums are plain, so that each of their terms may add a rounding.
    cdef double mass = (x.mass[k] + x.cost[k]) * (p * (p + 1) / 8.0 + 2)
    cdef double linear = x.fit[k] + x.cost[k] - p
    cdef double gap = rules.factored_gap(linear, logdet, 2 * log(x.dual_root[k]), mass, p)
    if not gap <= stack.tol:
        gap = INFINITY if isnan(gap) else gap
        if lane.guess > 0 and rules.shift_cost(p, x.trace[k]) < stack.tol / 2:
            lane.forecast = rules.corrected_forecast(lane.forecast, lane.guess, gap)
        else:
            lane.working, lane.n_solved = False, 0
        return
    if lane.guess > 0:
        lane.forecast = max(SAFETY * rules.corrected_forecast(lane.forecast, lane.guess, gap), 0.1)
    report[GAP], report[N_EDGES], report[N_SWEEPS] = gap, x.n_edges[k], n_sweeps
    report[LOSS] = x.fit[k] - logdet - rules.cholesky_shift(p) * x.trace[k] + lane.log_variances
    report[OBJECTIVE] = report[LOSS] + x.cost[k]
    from_lane(stack, x, lane.point, k)
    lane.working = False
    lane.n_solved += 1


cdef bint solve_points(Stack *stack, Lanes *x, Lane *lanes, bint reload) noexcept nogil:
    """Sweep until every lane is proven or given up. A lane that is done just idles along.

    False if these problems are too ill-conditioned for coordinate descent to pay.
    """
    cdef const Loops *loops = lane_loops()
    cdef int k, done = 0, n_working = 1, n_ready
    cdef double noise = stack.size * 4e-15, change
    cdef Lane *lane
    loops.lanes_start(x, reload)
    x.reduction = REDUCTION
    for k in range(loops.n_lanes):
        x.ceiling[k] = rules.lasso_ceiling(x.room[k]) ** 2
        # A smaller move cannot show in the gap, even along the weakest direction of W.
        x.floor[k] = max(min(x.room[k] ** 2 * stack.tol / stack.size, x.ceiling[k]), noise)
    while n_working:
        if not loops.lanes_sweep(x, PASSES / stack.size * (1 if done else FIRST_SWEEP)):
            return False
        done += 1
        n_working = n_ready = 0
        for k in range(loops.n_lanes):
            lane, change = &lanes[k], x.change[k]
            lane.n_slow += change > 0.7 * lane.last_change
            if lane.working and (isnan(change) or lane.n_slow > 5):
                lane.working, lane.n_solved, x.floor[k] = False, 0, INFINITY
            lane.guess = rules.sweep_gap(change, lane.last_change) if change > 0 else 0
            if lane.working:
                x.omega[k] = rules.over_relaxation(x.omega[k], sqrt(change / lane.last_change))
            lane.last_change = change
            n_working += lane.working
            n_ready += lane.working and lane.forecast * lane.guess <= stack.tol
        if n_working and (n_ready == n_working or done >= stack.max_sweeps):
            loops.lanes_prove(x, rules.cholesky_shift(stack.size))
            for k in range(loops.n_lanes):
                if lanes[k].working:
                    finish_point(stack, x, &lanes[k], k, done)
                    if done >= stack.max_sweeps and lanes[k].working:
                        lanes[k].working, lanes[k].n_solved = False, 0
                    n_working -= not lanes[k].working
                    if not lanes[k].working:
                        x.omega[k] = 1
    return True


cdef void solve_group(Stack *stack, Py_ssize_t group, char *memory) noexcept nogil:
    cdef int k, n_lanes = lane_loops().n_lanes
    cdef Py_ssize_t step
    cdef bint reload
    cdef Lanes x
    cdef Lane lanes[MOST_LANES]
    lay_out_lanes(&x, memory, stack)
    for k in range(n_lanes):
        lanes[k].matrix = -1
    for step in range(stack.chain_length):
        reload = step % RELOAD_EVERY == 0
        for k in range(n_lanes):
            lanes[k].point = (group * n_lanes + k) * stack.chain_length + step
            reload |= begin_point(stack, &x, &lanes[k], k, n_lanes)
        if not solve_points(stack, &x, lanes, reload):
            return


cdef int solve_in_lanes(Stack *stack, int n_threads) except -1 nogil:
    cdef Py_ssize_t n_lanes = lane_loops().n_lanes, width = n_lanes * n_threads, group
    cdef Lanes layout
    cdef Py_ssize_t n_bytes = (lay_out_lanes(&layout, NULL, stack) // 64 + 2) * 64
    # Whole paths if they fill every thread's lanes, and otherwise as few pieces as do.
    cdef Py_ssize_t n_groups = divide_up(stack.n_points // stack.path_length, width) * n_threads
    stack.chain_length = divide_up(stack.n_points, n_groups * n_lanes)
    n_groups = divide_up(stack.n_points, stack.chain_length * n_lanes)
    n_threads = min(n_threads, n_groups)
    cdef char *memory = <char *> allocate(n_threads * n_bytes)
    if memory == NULL:
        raise MemoryError
    for group in prange(n_groups, schedule="dynamic", num_threads=team(n_threads)):
        solve_group(stack, group, memory + threadid() * n_bytes)
    release(memory)
    return 0
