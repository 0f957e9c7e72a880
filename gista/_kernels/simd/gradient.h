/* One row of a gradient step, fused with the sums its line search needs.
 * Each `accept` repeats the step of its `trial`, whose copy the inversion has overwritten. */

#define UNPACK_BOX                                 \
    const real *s = box.S, *weights = box.weights; \
    const real factor = (real)box.factor, step = (real)step_size

INLINE real soft_step(real theta, real inverse, real s, real penalty, real step) {
    real moved = theta - step * (s - inverse);
    return moved - clamp(moved, -step * penalty, step * penalty);
}

/* sums: <move, inverse>, |move|² */
static void primal_trial(void *trial, const void *precision, const void *inverse, BoxRow box,
                         double step_size, ptrdiff_t size, double *sums) {
    UNPACK_BOX;
    real *out = trial, slope = 0, squares = 0;
    const real *theta = precision, *w = inverse;
    HINT(omp simd reduction(+ : slope, squares))
    for (ptrdiff_t i = 0; i < size; i++) {
        real next = soft_step(theta[i], w[i], s[i], factor * weights[i], step);
        real move = next - theta[i];
        out[i] = next;
        slope += move * w[i];
        squares += move * move;
    }
    sums[0] = slope;
    sums[1] = squares;
}

/* sums: <move, change of gradient>, the objective's linear part, the gap's linear part */
static void primal_accept(void *precision, const void *inverse, const void *new_inverse, BoxRow box,
                          double step_size, ptrdiff_t size, double *sums) {
    UNPACK_BOX;
    real *theta = precision, curvature = 0, linear = 0, slack = 0;
    const real *w = inverse, *new_w = new_inverse;
    HINT(omp simd reduction(+ : curvature, linear, slack))
    for (ptrdiff_t i = 0; i < size; i++) {
        real penalty = factor * weights[i];
        real next = soft_step(theta[i], w[i], s[i], penalty, step);
        curvature += (next - theta[i]) * (w[i] - new_w[i]);
        linear += s[i] * next + penalty * ABS(next);
        slack += penalty * ABS(next) - next * clamp(new_w[i] - s[i], -penalty, penalty);
        theta[i] = next;
    }
    sums[0] = curvature;
    sums[1] = linear;
    sums[2] = slack;
}

/* Whether the gradient presses w against the box. The allowance is for rounding in the bound. */
INLINE int is_held(real w, real gradient, real s, real penalty) {
    real outward = gradient > 0 ? w - s : s - w;
    return outward >= penalty - (BITS == 32 ? 3e-7f : 5e-16f) * (penalty + ABS(s));
}

/* sums: <move, gradient> */
static void dual_trial(void *trial, const void *dual, const void *gradient, BoxRow box,
                       double step_size, ptrdiff_t size, double *sums) {
    UNPACK_BOX;
    real *out = trial, slope = 0;
    const real *w = dual, *g = gradient;
    HINT(omp simd reduction(+ : slope))
    for (ptrdiff_t i = 0; i < size; i++) {
        real penalty = factor * weights[i];
        out[i] = clamp(w[i] + step * g[i], s[i] - penalty, s[i] + penalty);
        slope += (out[i] - w[i]) * g[i];
    }
    sums[0] = slope;
}

/* sums: |move|², <move, turn>, |turn|² where it moved, |new gradient|² where not held */
static void dual_accept(void *dual, const void *gradient, const void *new_gradient, BoxRow box,
                        double step_size, ptrdiff_t size, double *sums) {
    UNPACK_BOX;
    real *w = dual, moves = 0, curvature = 0, turns = 0, residual = 0;
    const real *g = gradient, *new_g = new_gradient;
    HINT(omp simd reduction(+ : moves, curvature, turns, residual))
    for (ptrdiff_t i = 0; i < size; i++) {
        real penalty = factor * weights[i];
        real next = clamp(w[i] + step * g[i], s[i] - penalty, s[i] + penalty);
        real move = next - w[i], turn = move != 0 ? g[i] - new_g[i] : 0;
        real pull = is_held(next, new_g[i], s[i], penalty) ? 0 : new_g[i];
        moves += move * move;
        curvature += move * turn;
        turns += turn * turn;
        residual += pull * pull;
        w[i] = next;
    }
    sums[0] = moves;
    sums[1] = curvature;
    sums[2] = turns;
    sums[3] = residual;
}

static void dual_mask(void *precision, const void *dual, const void *gradient, BoxRow box,
                      ptrdiff_t size) {
    real *out = precision;
    const real *w = dual, *g = gradient, *s = box.S, *weights = box.weights;
    HINT(omp simd)
    for (ptrdiff_t i = 0; i < size; i++) {
        real pull = g[i];
        out[i] = is_held(w[i], pull, s[i], (real)box.factor * weights[i]) ? pull : 0;
    }
}
