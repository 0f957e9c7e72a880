/* The column solver with one problem in each lane. Rows this short cannot fill a vector, and plain
 * coordinate descent needs no sum across lanes. A lane that breaks down harms no other. */

#define EACH_LANE _Pragma("omp simd") for (int l = 0; l < LANES; l++)

#define FORBIDDEN 1e18 /* an infinite penalty, whose square float32 still holds */

enum { MAX_PASSES = 200 };

INLINE ptrdiff_t in_triangle(ptrdiff_t i, ptrdiff_t j) { return (i * (i + 1) / 2 + j) * LANES; }

INLINE vector narrowed(const double *values) {
    real lanes[LANES];
    vector v;
    EACH_LANE lanes[l] = (real)values[l];
    memcpy(&v, lanes, sizeof v);
    return v;
}

/* Free and forbidden entries stay so at any alpha. */
INLINE void penalties_at(double *restrict out, const Lanes *x, ptrdiff_t at) {
    if (!x->weights) {
        memcpy(out, x->alpha, LANES * sizeof(double));
        return;
    }
    EACH_LANE {
        double weight = x->weights[at + l], product = weight * x->alpha[l];
        out[l] = (weight > 0) & (weight < INFINITY) ? product : weight;
    }
}

static void load_lanes(Lanes *x) {
    const ptrdiff_t p = x->size;
    vector *S = x->S, *penalty = x->penalty, room = splat(1);
    for (ptrdiff_t i = 0; i < p; i++) {
        for (ptrdiff_t j = 0; j < i; j++) {
            double s[LANES], a[LANES];
            penalties_at(a, x, in_triangle(i, j));
            EACH_LANE {
                double scaling = x->scale[i * LANES + l] * x->scale[j * LANES + l];
                s[l] = x->source[in_triangle(i, j) + l] * scaling;
                a[l] = MIN(a[l] * scaling, FORBIDDEN);
            }
            S[i * p + j] = S[j * p + i] = narrowed(s);
            penalty[i * p + j] = penalty[j * p + i] = narrowed(a);
            room = smaller(penalty[i * p + j] / magnitude(S[i * p + j]), room);
        }
        S[i * p + i] = splat(1);
        penalty[i * p + i] = splat(FORBIDDEN); /* which keeps a variable out of its own regression */
    }
    EACH_LANE x->room[l] = room[l];
}

/* Unless `reload`, every lane has its last problem, with the penalty times `ratio`. */
static void lanes_start(Lanes *x, int reload) {
    const ptrdiff_t p = x->size;
    vector *penalty = x->penalty;
    if (reload) {
        load_lanes(x);
    } else {
        const vector ratio = narrowed(x->ratio);
        for (ptrdiff_t k = 0; k < p * p; k++) penalty[k] *= ratio;
        for (ptrdiff_t i = 0; i < p; i++) penalty[i * p + i] = splat(FORBIDDEN);
        EACH_LANE x->room[l] *= x->ratio[l];
    }
    const vector *S = x->S, room = narrowed(x->room);
    const vector keep = narrowed(x->keep), trend = narrowed(x->trend), zero = {0};
    vector *W = x->dual, *beta = x->beta, *last_W = x->last_dual, *last_beta = x->last_beta;
    for (ptrdiff_t k = 0; k < p * p; k++) {
        const vector s = S[k], w = choose(keep > 0, W[k], s - room * s);
        const vector b = choose(keep > 0, beta[k], zero);
        const vector next = b + choose(trend > 0, trend * (b - last_beta[k]), zero);
        const vector moved = s + keep * (w - s) + choose(trend > 0, trend * (w - last_W[k]), zero);
        W[k] = choose(keep > 0, within(moved, s - penalty[k], s + penalty[k]), w);
        beta[k] = choose(next * b > 0, next, zero);
        last_W[k] = w;
        last_beta[k] = b;
    }
    for (ptrdiff_t i = 0; i < p; i++) W[i * p + i] = splat(1);
}

/* fitted += the four rows of W at `list`, times `steps`. */
INLINE void add_four(vector *restrict fitted, const vector *W, ptrdiff_t p, const int *list,
                     const vector *steps) {
    const vector *a = W + list[0] * p, *b = W + list[1] * p;
    const vector *c = W + list[2] * p, *d = W + list[3] * p;
    const vector u = steps[0], v = steps[1], w = steps[2], z = steps[3];
#pragma GCC unroll 4
    for (ptrdiff_t i = 0; i < p; i++)
        fitted[i] = fitted[i] + u * a[i] + v * b[i] + w * c[i] + z * d[i];
}

/* List the coordinates that can move in some lane, padded with j, which cannot. */
INLINE int list_movers(Lanes *x, ptrdiff_t j) {
    const ptrdiff_t p = x->size;
    const vector *s = (vector *)x->S + j * p, *penalty = (vector *)x->penalty + j * p;
    const vector *beta = (vector *)x->beta + j * p, *fitted = x->fitted;
    int *list = x->list, count = 0;
    for (int k = 0; k < p; k++) {
        const vector excess = magnitude(s[k] - fitted[k]) - penalty[k];
        list[count] = k;
        count += bits_above(larger(excess, magnitude(beta[k])), 0) != 0;
    }
    list[count] = list[count + 1] = list[count + 2] = (int)j;
    return count;
}

/* One pass of coordinate descent over those listed. Returns |move|². */
INLINE vector lanes_pass(Lanes *x, ptrdiff_t j, int count) {
    const ptrdiff_t p = x->size;
    const vector *W = x->dual, *s = (vector *)x->S + j * p, *penalty = (vector *)x->penalty + j * p;
    vector *beta = (vector *)x->beta + j * p, *fitted = x->fitted, moved = {0};
    const int *list = x->list;
    /* Four coordinates settle in registers, so that `fitted` is stored a quarter as often. */
    for (const int *four = list; four < list + count; four += 4) {
        vector steps[4];
        for (int m = 0; m < 4; m++) {
            const int k = four[m];
            vector pull = s[k] - fitted[k];
            for (int n = 0; n < m; n++) pull -= steps[n] * W[four[n] * p + k];
            const vector free = pull + beta[k], next = free - within(free, -penalty[k], penalty[k]);
            steps[m] = next - beta[k];
            beta[k] = next;
            moved += steps[m] * steps[m];
        }
        add_four(fitted, W, p, four, steps);
    }
    return moved;
}

/* Sets `change`, the weighted squared change of W, which is NaN where W is not definite. */
static void lanes_sweep(Lanes *x) {
    const ptrdiff_t p = x->size;
    const vector omega = narrowed(x->omega), ceiling = narrowed(x->ceiling), zero = {0};
    const vector floor = narrowed(x->floor);
    vector *W = x->dual, *fitted = x->fitted, *diagonal = x->diagonal, change = zero;
    for (ptrdiff_t j = 0; j < p; j++) {
        const vector *s = (vector *)x->S + j * p, *penalty = (vector *)x->penalty + j * p;
        const vector *beta = (vector *)x->beta + j * p;
        int *list = x->list, count = 0;
        for (int k = 0; k < p; k++) {
            fitted[k] = zero;
            list[count] = k;
            count += bits_above(magnitude(beta[k]), 0) != 0;
        }
        list[count] = list[count + 1] = list[count + 2] = (int)j;
        for (const int *four = list; four < list + count; four += 4)
            add_four(fitted, W, p, four,
                     (vector[]){beta[four[0]], beta[four[1]], beta[four[2]], beta[four[3]]});

        vector enough = zero;
        for (int pass = 0; pass < MAX_PASSES; pass++) {
            if (pass != 1) count = list_movers(x, j);
            const vector moved = lanes_pass(x, j, count);
            if (!pass) enough = larger(smaller((real)x->reduction * moved, ceiling), floor);
            if (!bits_above(choose(change == change, moved - enough, zero), 0)) break;
        }

        vector explained = zero, squares = zero;
        fitted[j] = splat(1);
        for (ptrdiff_t i = 0; i < p; i++) {
            const vector move = fitted[i] - W[j * p + i];
            const vector relaxed = W[j * p + i] + omega * move;
            const vector w = within(relaxed, s[i] - penalty[i], s[i] + penalty[i]);
            explained += beta[i] * fitted[i];
            squares += move * move;
            W[j * p + i] = W[i * p + j] = choose(magnitude(w) < NEGLIGIBLE, zero, w);
        }
        diagonal[j] = choose(explained < 1, 1 / (1 - explained), splat(NAN));
        change += squares * diagonal[j] * diagonal[j];
    }
    EACH_LANE x->change[l] = change[l];
}
