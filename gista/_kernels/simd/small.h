/* The column solver for a W that fits in cache. Each lasso runs on W itself, with no working set,
 * and its gradient is the new column. */

/* `problem->gram` is W, and row j of `coefficients` holds column j's. Fills in the precision's
 * diagonal, and returns the weighted squared change of W, or -1 if a lasso fails. */
static double small_sweep(Lasso *problem, const void *S, const void *weights, int uniform,
                          void *coefficients, double *diagonal, double omega) {
    const ptrdiff_t size = problem->size, stride = problem->stride;
    real *W = problem->gram;
    State x = lay_out(problem);
    double change = 0;
    for (ptrdiff_t j = 0; j < size; j++) {
        const real *row_weights = (const real *)weights + (uniform ? 0 : j * stride);
        const BoxRow box = {(const real *)S + j * stride, row_weights, uniform ? row_weights[j] : 1};
        const vector *target = box.S;
        real *row = W + j * stride, *fitted = (real *)x.gradient;
        x.beta = (vector *)coefficients + j * x.vectors;
        for (ptrdiff_t v = 0; v < x.vectors; v++) {
            x.gradient[v] = target[v];
            x.weight[v] = (real)box.factor * ((const vector *)row_weights)[v];
        }
        ((real *)x.weight)[j] = INFINITY;
        problem->first_residual = 0;
        if (descend(problem, x, 100) != SOLVED) return -1;

        vector explained[SPAN] = {0};
        for (ptrdiff_t v = 0; v < x.vectors; v += SPAN) ACROSS {
            x.gradient[v + h] = target[v + h] - x.gradient[v + h];
            explained[h] += x.gradient[v + h] * x.beta[v + h];
        }
        const double schur = row[j] - total(explained);
        if (!(schur > 0)) return -1;
        diagonal[j] = 1 / schur;
        fitted[j] = row[j];
        change += relax(fitted, row, box, omega, stride) * diagonal[j] * diagonal[j];
        for (ptrdiff_t v = 0; v < x.vectors; v++) ((vector *)row)[v] = x.gradient[v];
        for (ptrdiff_t i = 0; i < size; i++) W[i * stride + j] = fitted[i];
    }
    return change;
}
