# The couplings' proximal maps on one entry. `twins/joint.py` explains them.

cdef int GROUP = twin.GROUP, FUSED = twin.FUSED, MAX_NEWTON_STEPS = twin.MAX_NEWTON_STEPS
cdef double LAST_STEP = twin.LAST_STEP


cdef struct Member:
    double y, h, residual
    Py_ssize_t group

# One entry in every group: `prox` reads y and h, and writes x.
cdef struct Entry:
    int coupling
    Py_ssize_t size
    double *y
    double *h
    double *x
    Member *members


cdef object open_entry(Entry *entry, int coupling, Py_ssize_t size):
    """Returns the memory, which the caller must keep."""
    cdef double[:, ::1] rows = np.empty((3 + sizeof(Member) // sizeof(double), size))
    entry[0] = Entry(coupling, size, &rows[0, 0], &rows[1, 0], &rows[2, 0], <Member *> &rows[3, 0])
    return rows


cdef inline bint shrink_norm(Entry *entry, double alpha, double beta) noexcept nogil:
    cdef double *x = entry.x
    cdef const double *h = entry.h
    cdef double total = 0, slope = 0, radius, step, inverse, term
    cdef Py_ssize_t k
    for k in range(entry.size):
        x[k] = entry.y[k] - min(max(entry.y[k], -alpha), alpha)
        total += x[k] * x[k]
        slope += x[k] * x[k] * h[k]
    if not sqrt(total) > beta:
        memset(x, 0, entry.size * sizeof(double))
        return False
    radius = (sqrt(total) - beta) * total / slope
    for _ in range(MAX_NEWTON_STEPS):
        total = slope = 0
        for k in range(entry.size):
            inverse = 1 / (h[k] * radius + beta)
            term = x[k] * inverse * x[k] * inverse
            total += term
            slope += term * h[k] * inverse
        step = (sqrt(total) - 1) * total / slope
        radius += max(step, 0.0)
        if not step > LAST_STEP * radius:
            break
    for k in range(entry.size):
        x[k] *= radius / (h[k] * radius + beta)
    return True


cdef inline void sort_by_residual(Member *run, Py_ssize_t size, double level) noexcept nogil:
    cdef Member member
    cdef Py_ssize_t k, place
    for k in range(size):
        member, place = run[k], k
        member.residual = member.y - member.h * level
        while place and run[place - 1].residual < member.residual:
            run[place] = run[place - 1]
            place -= 1
        run[place] = member


cdef void fuse(Entry *entry, Member *run, Py_ssize_t size, double beta, double sign) noexcept nogil:
    """Write to x, times `sign`, the levels of this run that are positive."""
    cdef bint all_pairs = entry.coupling == FUSED
    cdef double y, h, top, level, pull, gain, best, flow = 0
    cdef Py_ssize_t k, cut
    while True:
        y = h = top = best = pull = cut = 0
        for k in range(size):
            y += run[k].y
            h += run[k].h
            top = max(top, run[k].y)
        if top == 0:
            return
        level = y / h
        if all_pairs:
            sort_by_residual(run, size, level)
        for k in range(1, size):
            pull += run[k - 1].y - run[k - 1].h * level
            gain = fabs(pull) - (beta * (k * (size - k)) if all_pairs else beta)
            if gain > best:
                best, cut, flow = gain, k, pull
        if not cut:
            for k in range(size if level > 0 else 0):
                entry.x[run[k].group] = sign * level
            return
        if all_pairs:
            for k in range(size):
                run[k].y += beta * (cut - size if k < cut else cut)
        else:
            run[cut - 1].y -= copysign(beta, flow)
            run[cut].y += copysign(beta, flow)
        # Recursion on the shorter side keeps the stack shallow.
        if 2 * cut < size:
            fuse(entry, run, cut, beta, sign)
            run, size = run + cut, size - cut
        else:
            fuse(entry, run + cut, size - cut, beta, sign)
            size = cut


cdef inline bint prox(Entry *entry, double alpha, double beta) noexcept nogil:
    """False only if x is zero."""
    if entry.coupling == GROUP:
        return shrink_norm(entry, alpha, beta)
    cdef double sign, low = 0, high = 0
    cdef Py_ssize_t k, side
    for k in range(entry.size):
        low, high = min(low, entry.y[k]), max(high, entry.y[k])
        entry.x[k] = 0
    for side in range(2):
        sign = 1 - 2 * side
        if (-low if side else high) > alpha:
            for k in range(entry.size):
                entry.members[k] = Member(sign * entry.y[k] - alpha, entry.h[k], 0, k)
            fuse(entry, entry.members, entry.size, beta, sign)
    return max(high, -low) > alpha


def joint_prox(
    int coupling, const double[:, :] y, const double[:, :] h, const double[:] alpha,
    const double[:] beta,
):
    cdef Py_ssize_t i, k, n_entries = y.shape[1]
    if h.shape[0] != y.shape[0] or not h.shape[1] == alpha.shape[0] == beta.shape[0] == n_entries:
        raise ValueError("the values, curvatures and penalties differ in shape")
    cdef Entry entry
    _memory = open_entry(&entry, coupling, y.shape[0])
    result = np.empty((entry.size, n_entries))
    cdef double[:, ::1] x = result
    with nogil:
        for i in range(n_entries):
            for k in range(entry.size):
                entry.y[k], entry.h[k] = y[k, i], h[k, i]
            prox(&entry, alpha[i], beta[i])
            for k in range(entry.size):
                x[k, i] = entry.x[k]
    return result
