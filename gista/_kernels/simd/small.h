/* The column solver for a W that fits in cache. Each lasso runs on W itself, with no working set,
 * and its gradient is the new column. */

/* `problem->gram` is W, and row j of `coefficients` holds column j's. Fills in the precision's
 * diagonal from `*column` on, and adds the weighted squared change of W to `*change`. Stops with
 * `*column` at a lasso that fails or that needs more than `budget` products, and says which. */
static int small_sweep(Lasso *problem, const void *S, const void *weights, int uniform,
                       void *coefficients, double *diagonal, double omega, int budget,
                       ptrdiff_t *column, double *change) {
    const ptrdiff_t size = problem->size, stride = problem->stride;
    real *W = problem->gram;
    State x = lay_out(problem);
    for (ptrdiff_t j = *column; j < size; *column = ++j) {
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
        const int status = descend(problem, x, budget);
        if (status != SOLVED) return status;
        problem->first_residual = 0; /* not before, so that a resumed lasso keeps its goal */

        vector explained[SPAN] = {0};
        for (ptrdiff_t v = 0; v < x.vectors; v += SPAN) ACROSS {
            x.gradient[v + h] = target[v + h] - x.gradient[v + h];
            explained[h] += x.gradient[v + h] * x.beta[v + h];
        }
        const double schur = row[j] - total(explained);
        if (!(schur > 0)) return INDEFINITE;
        diagonal[j] = 1 / schur;
        fitted[j] = row[j];
        *change += relax(fitted, row, box, omega, stride) * diagonal[j] * diagonal[j];
        for (ptrdiff_t v = 0; v < x.vectors; v++) ((vector *)row)[v] = x.gradient[v];
        for (ptrdiff_t i = 0; i < size; i++) W[i * stride + j] = fitted[i];
    }
    return SOLVED;
}
