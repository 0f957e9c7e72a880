/* A small dense lasso by conjugate gradients on a guessed sign pattern.
 * Unlike coordinate descent this vectorises, and a few large eigenvalues cost a few steps. */

static double dot(const void *left, const void *right, ptrdiff_t size) {
    const real *a = left, *b = right;
    real sum = 0;
#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t i = 0; i < size; i++) sum += a[i] * b[i];
    return sum;
}

static void axpy(void *out, const void *in, double factor, ptrdiff_t size) {
    real *y = out;
    const real *x = in, a = (real)factor;
#pragma omp simd
    for (ptrdiff_t i = 0; i < size; i++) y[i] += a * x[i];
}

INLINE real total(vector v) {
    for (int half = LANES / 2; half; half /= 2)
        for (int i = 0; i < half; i++) v[i] += v[i + half];
    return v[0];
}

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

/* out = gram x, for an x that is zero outside `rows`. */
static void multiply(vector *out, const vector *gram, ptrdiff_t vectors, const real *x,
                     const int *rows, ptrdiff_t count) {
    ptrdiff_t v = 0;
    for (; v + 4 <= vectors; v += 4) multiply_strip(out + v, gram + v, vectors, x, rows, count, 4);
    if (vectors - v == 3) multiply_strip(out + v, gram + v, vectors, x, rows, count, 3);
    if (vectors - v == 2) multiply_strip(out + v, gram + v, vectors, x, rows, count, 2);
    if (vectors - v == 1) multiply_strip(out + v, gram + v, vectors, x, rows, count, 1);
}

INLINE ptrdiff_t list_nonzeros(int *rows, const real *x, ptrdiff_t size) {
    ptrdiff_t count = 0;
    for (ptrdiff_t i = 0; i < size; i++) {
        rows[count] = (int)i;
        count += x[i] != 0;
    }
    return count;
}

/* Guess each sign: that of beta, or, if `admit`, of a gradient that exceeds its weight.
 * Returns the squared residual of the optimality conditions on the guessed support. */
static real guess_signs(real *sign, real *residual, const real *beta, const real *gradient,
                        const real *weight, int admit, ptrdiff_t width) {
    const real entering = admit ? 1 : 0;
    real squares = 0;
#pragma omp simd reduction(+ : squares)
    for (ptrdiff_t i = 0; i < width; i++) {
        real g = gradient[i], w = weight[i], b = beta[i];
        real s = g > w ? entering : 0;
        s = g < -w ? -entering : s;
        s = b > 0 ? 1 : s;
        s = b < 0 ? -1 : s;
        real r = s * s * g - s * w;
        sign[i] = s;
        residual[i] = r;
        squares += r * r;
    }
    return squares;
}

/* Spends at most `budget` products. Leaves beta alone unless it returns SOLVED. */
static int lasso(Lasso *problem, int budget) {
    const ptrdiff_t size = problem->size, width = problem->stride, vectors = width / LANES;
    const vector *gram = problem->gram;
    real *beta = problem->work, *gradient = beta + width, *weight = gradient + width;
    real *sign = weight + width, *residual = sign + width, *direction = residual + width;
    real *product = direction + width;
    int *rows = (int *)(product + width);
    vector *b = (vector *)beta, *g = (vector *)gradient, *s = (vector *)sign;
    vector *r = (vector *)residual, *d = (vector *)direction, *q = (vector *)product;

    memset(beta, 0, 3 * width * sizeof(real));
    for (ptrdiff_t i = 0; i < size; i++) {
        beta[i] = (real)problem->beta[i];
        gradient[i] = (real)problem->target[i];
        weight[i] = (real)problem->weight[i];
    }
    multiply(q, gram, vectors, beta, rows, list_nonzeros(rows, beta, size));
    for (ptrdiff_t v = 0; v < vectors; v++) g[v] -= q[v];

    real squares = guess_signs(sign, residual, beta, gradient, weight, 1, width);
    if (!isfinite(squares)) return INDEFINITE;
    problem->first_residual = MAX(problem->first_residual, sqrt(squares));
    const real tolerance = (real)lasso_tolerance(problem), goal = tolerance * tolerance;

    while (squares > goal) {
        ptrdiff_t count = list_nonzeros(rows, sign, size);
        for (ptrdiff_t v = 0; v < vectors; v++) d[v] = r[v];
        while (squares > goal / 2) {
            if (budget-- <= 0) return SLOW;
            multiply(q, gram, vectors, direction, rows, count);
            vector curvature = {0}, remaining = {0};
            for (ptrdiff_t v = 0; v < vectors; v++) curvature += d[v] * q[v];
            real step = squares / total(curvature);
            if (!(step > 0 && isfinite(step))) return INDEFINITE;
            for (ptrdiff_t v = 0; v < vectors; v++) {
                b[v] += step * d[v];
                g[v] -= step * q[v];
                r[v] -= step * q[v] * s[v] * s[v];
                remaining += r[v] * r[v];
            }
            real momentum = total(remaining) / squares;
            squares = total(remaining);
            for (ptrdiff_t v = 0; v < vectors; v++) d[v] = r[v] + momentum * d[v];
        }
        int dropped = 0;
        for (ptrdiff_t k = 0; k < count; k++) {
            int i = rows[k];
            if (beta[i] * sign[i] < 0 && weight[i] > 0) {
                for (ptrdiff_t v = 0; v < vectors; v++) g[v] += beta[i] * gram[i * vectors + v];
                beta[i] = 0;
                dropped = 1;
            }
        }
        /* Dropping disturbs every gradient: settle the smaller support before admitting more. */
        squares = dropped ? guess_signs(sign, residual, beta, gradient, weight, 0, width) : 0;
        if (squares <= goal) squares = guess_signs(sign, residual, beta, gradient, weight, 1, width);
    }
    if (!isfinite(squares)) return INDEFINITE;
    for (ptrdiff_t i = 0; i < size; i++) problem->beta[i] = beta[i];
    return SOLVED;
}
