/* A small dense lasso by conjugate gradients on a guessed sign pattern.
 * Unlike coordinate descent this vectorises, and a few large eigenvalues cost a few steps. */

INLINE vector unaligned(const real *at) {
    vector v;
    memcpy(&v, at, sizeof v);
    return v;
}

static double dot(const void *left, const void *right, ptrdiff_t size) {
    const real *a = left, *b = right;
    vector sums[4 * SPAN] = {0};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= size; i += 4 * LANES)
        for (int v = 0; v < 4 * SPAN; v++)
            sums[v] += unaligned(a + i + v * PER_VECTOR) * unaligned(b + i + v * PER_VECTOR);
    for (; i + LANES <= size; i += LANES)
        ACROSS sums[h] += unaligned(a + i + h) * unaligned(b + i + h);
    ACROSS sums[h] = (sums[h] + sums[SPAN + h]) + (sums[2 * SPAN + h] + sums[3 * SPAN + h]);
    real sum = total(sums);
    for (; i < size; i++) sum += a[i] * b[i];
    return sum;
}

static void axpy(void *out, const void *in, double factor, ptrdiff_t size) {
    real *y = out;
    const real *x = in, a = (real)factor;
    HINT(omp simd)
    for (ptrdiff_t i = 0; i < size; i++) y[i] += a * x[i];
}

/* `multiply` sets out = gram x, for an x that is zero outside `rows`. */
#ifdef TUNED
INLINE void multiply_strip(vector *out, const vector *gram, ptrdiff_t vectors, const real *x,
                           const int *rows, ptrdiff_t count, const int strip) {
    vector even[4] = {{0}}, odd[4] = {{0}};
    ptrdiff_t k = 0;
    for (; k + 1 < count; k += 2)
        for (int v = 0; v < strip; v++) {
            even[v] += x[rows[k]] * gram[rows[k] * vectors + v];
            odd[v] += x[rows[k + 1]] * gram[rows[k + 1] * vectors + v];
        }
    if (k < count)
        for (int v = 0; v < strip; v++) even[v] += x[rows[k]] * gram[rows[k] * vectors + v];
    for (int v = 0; v < strip; v++) out[v] = even[v] + odd[v];
}

static void multiply(vector *out, const vector *gram, ptrdiff_t vectors, const real *x,
                     const int *rows, ptrdiff_t count) {
    ptrdiff_t v = 0;
    for (; v + 4 <= vectors; v += 4) multiply_strip(out + v, gram + v, vectors, x, rows, count, 4);
    if (vectors - v == 3) multiply_strip(out + v, gram + v, vectors, x, rows, count, 3);
    if (vectors - v == 2) multiply_strip(out + v, gram + v, vectors, x, rows, count, 2);
    if (vectors - v == 1) multiply_strip(out + v, gram + v, vectors, x, rows, count, 1);
}
#else
/* Compilers vectorise a loop along rows, but not sums that stay in registers across them. */
static void multiply(vector *out, const vector *gram, ptrdiff_t vectors, const real *x,
                     const int *rows, ptrdiff_t count) {
    memset(out, 0, vectors * sizeof(vector));
    for (ptrdiff_t first = 0; first < count; first += 8) {
        int eight[8];
        double factors[8];
        for (int k = 0; k < 8; k++) {
            eight[k] = rows[MIN(first + k, count - 1)];
            factors[k] = first + k < count ? x[eight[k]] : 0;
        }
        add_rows(out, vectors, gram, vectors, eight, factors, 8);
    }
}
#endif

INLINE ptrdiff_t list_nonzeros(int *rows, const vector *x, ptrdiff_t vectors) {
    ptrdiff_t count = 0;
    for (ptrdiff_t first = 0; first < vectors; first += TILE_VECTORS) {
        vector sizes[TILE_VECTORS];
        for (int v = 0; v < TILE_VECTORS; v++) sizes[v] = magnitude(x[first + v]);
        count = append_above(rows, count, sizes, 0, (int)(first * PER_VECTOR));
    }
    return count;
}

/* The rows of a lasso's state. All but `beta` lie in its work area. */
typedef struct {
    vector *beta, *gradient, *weight, *sign, *residual, *direction, *product;
    int *rows;
    ptrdiff_t vectors;
} State;

INLINE State lay_out(const Lasso *problem) {
    const ptrdiff_t n = problem->stride / PER_VECTOR;
    vector *at = problem->work;
    return (State){at,         at + n,     at + 2 * n,          at + 3 * n, at + 4 * n,
                   at + 5 * n, at + 6 * n, (int *)(at + 7 * n), n};
}

/* Guess each sign: that of beta, or of a gradient that exceeds its weight by more than `bar`.
 * Returns the squared residual of the optimality conditions on the guessed support. */
INLINE real guess_signs(State x, real bar) {
    vector squares[SPAN] = {0};
    for (ptrdiff_t v = 0; v < x.vectors; v += SPAN) ACROSS {
        vector g = x.gradient[v + h], w = x.weight[v + h], b = x.beta[v + h];
        vector lead = choose(b != 0, b, choose(magnitude(g) > w + bar, g, splat(0)));
        vector s = choose(lead > 0, splat(1), choose(lead < 0, splat(-1), splat(0)));
        vector residual = choose(lead != 0, g - s * w, splat(0));
        x.sign[v + h] = s;
        x.residual[v + h] = residual;
        squares[h] += residual * residual;
    }
    return total(squares);
}

/* Correlated variables all violate together, yet few will stay: admit only the worst. */
INLINE real limit_entrants(State x, real squares, ptrdiff_t n_support) {
    for (int round = 0; round < 4; round++) {
        vector count[SPAN] = {0}, excess[SPAN] = {0};
        for (ptrdiff_t v = 0; v < x.vectors; v += SPAN) ACROSS {
            count[h] += choose(x.beta[v + h] == 0, magnitude(x.sign[v + h]), splat(0));
            excess[h] += choose(x.beta[v + h] == 0, magnitude(x.residual[v + h]), splat(0));
        }
        if (total(count) <= 40 + n_support / 2) break;
        squares = guess_signs(x, (real)0.999 * total(excess) / total(count));
    }
    return squares;
}

/* Takes the target in `gradient`, and leaves the gradient there. Spends up to `budget` products. */
INLINE int descend(Lasso *problem, State x, int budget) {
    const ptrdiff_t vectors = x.vectors;
    const vector *gram = problem->gram;
    vector *b = x.beta, *g = x.gradient, *s = x.sign, *r = x.residual, *d = x.direction;
    vector *q = x.product;
    ptrdiff_t count = list_nonzeros(x.rows, b, vectors);
    multiply(q, gram, vectors, (real *)b, x.rows, count);
    for (ptrdiff_t v = 0; v < vectors; v++) g[v] -= q[v];

    real squares = guess_signs(x, 0);
    if (!isfinite(squares)) return INDEFINITE;
    problem->first_residual = MAX(problem->first_residual, sqrt(squares));
    const real tolerance = (real)lasso_tolerance(problem), goal = tolerance * tolerance;

    while (squares > goal) {
        const ptrdiff_t n_support = count;
        count = list_nonzeros(x.rows, s, vectors);
        if (count > 40 + n_support + n_support / 2) {
            squares = limit_entrants(x, squares, n_support);
            count = list_nonzeros(x.rows, s, vectors);
        }
        for (ptrdiff_t v = 0; v < vectors; v++) d[v] = r[v];
        do {
            if (budget-- <= 0) return SLOW;
            multiply(q, gram, vectors, (real *)d, x.rows, count);
            vector curvature[SPAN] = {0}, remaining[SPAN] = {0};
            for (ptrdiff_t v = 0; v < vectors; v += SPAN) ACROSS curvature[h] += d[v + h] * q[v + h];
            real step = squares / total(curvature);
            if (!(step > 0 && isfinite(step))) return INDEFINITE;
            for (ptrdiff_t v = 0; v < vectors; v += SPAN) ACROSS {
                b[v + h] += step * d[v + h];
                g[v + h] -= step * q[v + h];
                r[v + h] -= step * q[v + h] * s[v + h] * s[v + h];
                remaining[h] += r[v + h] * r[v + h];
            }
            real momentum = total(remaining) / squares;
            squares = total(remaining);
            for (ptrdiff_t v = 0; v < vectors; v++) d[v] = r[v] + momentum * d[v];
        } while (squares > goal / 2);

        /* Drop the penalised coefficients that crossed zero. */
        for (ptrdiff_t v = 0; v < vectors; v++) {
            d[v] = choose((b[v] * s[v] < 0) & (x.weight[v] > 0), b[v], splat(0));
            b[v] -= d[v];
        }
        const ptrdiff_t dropped = list_nonzeros(x.rows, d, vectors);
        squares = 0;
        if (dropped) {
            multiply(q, gram, vectors, (real *)d, x.rows, dropped);
            for (ptrdiff_t v = 0; v < vectors; v++) g[v] += q[v];
            /* That disturbs every gradient: settle the smaller support before admitting more. */
            squares = guess_signs(x, INFINITY);
        }
        if (squares <= goal) squares = guess_signs(x, 0);
    }
    return isfinite(squares) ? SOLVED : INDEFINITE;
}

/* Leaves beta alone unless it returns SOLVED. */
static int lasso(Lasso *problem, int budget) {
    State x = lay_out(problem);
    real *beta = (real *)x.beta, *target = (real *)x.gradient, *weight = (real *)x.weight;
    for (ptrdiff_t v = x.vectors - TILE_VECTORS; v < x.vectors; v++)
        x.beta[v] = x.gradient[v] = x.weight[v] = splat(0);
    for (ptrdiff_t i = 0; i < problem->size; i++) {
        beta[i] = (real)problem->beta[i];
        target[i] = (real)problem->target[i];
        weight[i] = (real)problem->weight[i];
    }
    int status = descend(problem, x, budget);
    if (status == SOLVED)
        for (ptrdiff_t i = 0; i < problem->size; i++) problem->beta[i] = beta[i];
    return status;
}
