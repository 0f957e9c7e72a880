# Pieces of a path, one problem at a time, each started from the two before.

from gista._kernels.blocks cimport find_components

cdef double FAR_DOWN = 16  # the ratio of a path's first penalty to another
cdef double ROUGH_GAP = 1e-2  # for each variable

cdef struct Chain:
    Source source
    double *penalty
    double *diagonal
    # Of this point and the two before, then the guess, and last those of one component.
    double *precisions[5]
    double *duals[5]
    Py_ssize_t *variables  # and three more rows
    int n_solved  # points in a row, up to this one


cdef void guess_start(Chain *chain, double keep, double trend) noexcept nogil:
    cdef double last, step
    cdef const double *S = chain.source.S
    cdef int earlier = 2 if trend else 1
    cdef Py_ssize_t k
    for k in range(chain.source.size ** 2):
        last = chain.duals[1][k]
        chain.duals[3][k] = S[k] + keep * (last - S[k]) + trend * (last - chain.duals[earlier][k])
        last = chain.precisions[1][k]
        step = last + trend * (last - chain.precisions[earlier][k])
        chain.precisions[3][k] = step if step * last > 0 else 0


cdef bint solve_split(Stack *stack, Chain *chain, double *report) noexcept nogil:
    """Solve each connected component; False unless the whole is proven."""
    cdef Py_ssize_t p = stack.size, c, i, j, n, cell, n_entries = 0
    cdef Py_ssize_t *sizes = chain.variables + p
    cdef Py_ssize_t count = find_components(chain.source, sizes + p, chain.variables, sizes)
    cdef Source part = chain.source
    cdef Settings settings = Settings(stack.tol * (1 - 1e-9) / p, stack.max_sweeps)
    cdef Guess guess = Guess(chain.precisions[3], chain.duals[3])
    cdef double *diagonal = chain.diagonal + p
    cdef double gap = 0, objective = 0, cost = 0, n_sweeps = 0, value
    cdef double[3] found
    if not chain.n_solved:
        guess.dual = NULL
    memset(chain.precisions[0], 0, p * p * sizeof(double))
    memset(chain.duals[0], 0, p * p * sizeof(double))
    part.index, part.diagonal = chain.variables, diagonal
    for c in range(count):
        part.size = n = sizes[c]
        for i in range(n):
            diagonal[i] = chain.diagonal[part.index[i]]
        memset(chain.precisions[4], 0, n * n * sizeof(double))
        solve_component(part, settings, guess, chain.precisions[4], chain.duals[4], found, NULL)
        gap, objective, n_sweeps = gap + found[0], objective + found[1], max(n_sweeps, found[2])
        if not gap <= stack.tol or isnan(objective):
            return False
        for i in range(n):
            for j in range(n):
                cell, value = part.index[i] * p + part.index[j], chain.precisions[4][i * n + j]
                chain.precisions[0][cell], chain.duals[0][cell] = value, chain.duals[4][i * n + j]
                cost += chain.penalty[cell] * fabs(value) if value != 0 else 0
                n_entries += value != 0
        part.index += n
    report[GAP], report[OBJECTIVE], report[N_SWEEPS] = gap, objective, n_sweeps
    report[LOSS], report[N_EDGES] = objective - cost, (n_entries - p) // 2
    return True


cdef bint solve_next(Stack *stack, Chain *chain, Py_ssize_t point) noexcept nogil:
    cdef Py_ssize_t p = stack.size, matrix = point // stack.path_length, i, j
    cdef double alpha = stack.alphas[point], keep, trend
    cdef double *report = stack.reports + point * REPORT_SIZE
    chain.source.alpha = alpha
    for i in range(p):
        for j in range(p):
            chain.penalty[i * p + j] = penalty_at(stack, matrix, i * p + j, alpha)
        chain.diagonal[i] = penalized_variance(stack, matrix, i, alpha)
        chain.penalty[i * p + i] = chain.diagonal[i] - chain.source.S[i * p + i]
    if plan_start(stack, point, chain.n_solved, &keep, &trend):
        guess_start(chain, keep, trend)
    else:
        chain.n_solved = 0
    if not solve_split(stack, chain, report):
        if not chain.n_solved:
            return False
        chain.n_solved = 0  # a guess may be indefinite
        if not solve_split(stack, chain, report):
            return False
    if stack.precisions != NULL:
        memcpy(stack.precisions + point * p * p, chain.precisions[0], p * p * sizeof(double))
    for i in range(p if stack.duals != NULL else 0):
        j = (point * p * (p + 1) + i * (i + 1)) // 2
        memcpy(stack.duals + j, chain.duals[0] + i * p, (i + 1) * sizeof(double))
    for i in range(2, 0, -1):
        chain.precisions[i], chain.precisions[i - 1] = chain.precisions[i - 1], chain.precisions[i]
        chain.duals[i], chain.duals[i - 1] = chain.duals[i - 1], chain.duals[i]
    chain.n_solved += 1
    return True


cdef void approach(Stack *stack, Chain *chain, Py_ssize_t point) noexcept nogil:
    """Reach a point roughly, in a few long steps: far down a path, a cold start is slow."""
    cdef Py_ssize_t matrix = point // stack.path_length, step
    cdef double[3] alphas = [9 * stack.alphas[point], 3 * stack.alphas[point], stack.alphas[point]]
    cdef double[3 * REPORT_SIZE] reports
    cdef Stack rough = stack[0]
    rough.S += matrix * stack.size ** 2
    if stack.weights != NULL:
        rough.weights += matrix * stack.weights_step
    rough.alphas, rough.reports, rough.precisions, rough.duals = alphas, reports, NULL, NULL
    rough.path_length, rough.tol = 3, ROUGH_GAP * stack.size
    for step in range(3):
        if not solve_next(&rough, chain, step):
            return
    chain.n_solved = 1


cdef void solve_chain(Stack *stack, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
    """The points of one path that are still unproven. After a failure the rest are harder still."""
    cdef Py_ssize_t p = stack.size, cells = p * p, point, i, j
    while first < stop and stack.reports[first * REPORT_SIZE + GAP] < INFINITY:
        first += 1
    cdef double *S = NULL
    if first < stop:
        S = <double *> allocate((12 * cells + 6 * p) * sizeof(double))
    if S == NULL:
        return
    cdef const double *given = stack.S + first // stack.path_length * cells
    cdef Chain chain
    chain.penalty, chain.diagonal, chain.n_solved = S + cells, S + 12 * cells, 0
    chain.variables = <Py_ssize_t *> (chain.diagonal + 2 * p)
    chain.source = Source(S, chain.penalty, 0, p, p, NULL, NULL)
    if stack.weights == NULL:
        chain.source.penalty = NULL
    for i in range(5):
        chain.precisions[i], chain.duals[i] = S + (2 + 2 * i) * cells, S + (3 + 2 * i) * cells
    for i in range(p):
        for j in range(p):
            S[i * p + j] = 0.5 * given[i * p + j] + 0.5 * given[j * p + i]
    if FAR_DOWN * stack.alphas[first] < stack.alphas[first - first % stack.path_length]:
        approach(stack, &chain, first - 1)
    for point in range(first, stop):
        if stack.reports[point * REPORT_SIZE + GAP] < INFINITY:
            chain.n_solved = 0
        elif not solve_next(stack, &chain, point):
            break
    release(S)


cdef void solve_in_chains(Stack *stack, int n_threads) noexcept nogil:
    """Paths are cut only as far as it takes to keep the threads evenly busy."""
    cdef Py_ssize_t k = stack.path_length, m = stack.n_points // k, task, first
    cdef Py_ssize_t pieces = 1 if n_threads == 1 else divide_up(CHAINS_PER_THREAD * n_threads, m)
    cdef Py_ssize_t length = divide_up(k, pieces)
    pieces = divide_up(k, length)
    # Small penalties take longest, so they go first.
    for task in prange(m * pieces, schedule="dynamic", num_threads=team(n_threads)):
        first = (pieces - 1 - task // m) * length
        solve_chain(stack, task % m * k + first, task % m * k + min(first + length, k))
