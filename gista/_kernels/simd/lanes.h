/* The column solver with one problem in each lane. Rows this short cannot fill a vector, and plain
 * coordinate descent needs no sum across lanes. A lane that breaks down harms no other. */

#define EACH_LANE HINT(omp simd) INDEPENDENT for (int l = 0; l < LANES; l++)
#define AT(entry) ((entry) * SPAN + h) /* within ACROSS */

#define FORBIDDEN 1e18 /* an infinite penalty, whose square float32 still holds */

enum { MAX_PASSES = 200, FIRST_COLUMNS = 8 };

INLINE ptrdiff_t in_triangle(ptrdiff_t i, ptrdiff_t j) { return (i * (i + 1) / 2 + j) * LANES; }

INLINE void narrow(vector *out, const double *values) {
    real lanes[LANES];
    EACH_LANE lanes[l] = (real)values[l];
    memcpy(out, lanes, sizeof lanes);
}

INLINE void widen(double *out, const vector *values) {
    real lanes[LANES];
    memcpy(lanes, values, sizeof lanes);
    EACH_LANE out[l] = lanes[l];
}

/* Free and forbidden entries stay so at any alpha. */
INLINE void penalties_at(double *restrict out, const Lanes *x, ptrdiff_t at) {
    if (!x->weights) {
        memcpy(out, x->alpha, LANES * sizeof(double));
        return;
    }
    EACH_LANE {
        double weight = x->weights[at + l], product = weight * x->alpha[l];
        out[l] = ((weight > 0) & (weight < INFINITY)) ? product : weight;
    }
}

static void load_lanes(Lanes *x) {
    const ptrdiff_t p = x->size;
    vector *S = x->S, *penalty = x->penalty, room[SPAN];
    ACROSS room[h] = splat(1);
    for (ptrdiff_t i = 0; i < p; i++) {
        for (ptrdiff_t j = 0; j < i; j++) {
            double s[LANES], a[LANES];
            penalties_at(a, x, in_triangle(i, j));
            EACH_LANE {
                double scaling = x->scale[i * LANES + l] * x->scale[j * LANES + l];
                s[l] = x->source[in_triangle(i, j) + l] * scaling;
                a[l] = MIN(a[l] * scaling, FORBIDDEN);
            }
            narrow(S + (i * p + j) * SPAN, s);
            narrow(penalty + (i * p + j) * SPAN, a);
            ACROSS {
                const vector entry = S[AT(i * p + j)], bound = penalty[AT(i * p + j)];
                S[AT(j * p + i)] = entry;
                penalty[AT(j * p + i)] = bound;
                room[h] = smaller(bound / magnitude(entry), room[h]);
            }
        }
        ACROSS S[AT(i * p + i)] = splat(1);
    }
    widen(x->room, room);
}

/* Unless `reload`, every lane has its last problem, with the penalty times `ratio`. */
static void lanes_start(Lanes *x, int reload) {
    const ptrdiff_t p = x->size;
    vector *penalty = x->penalty, ratio[SPAN], room[SPAN], keeps[SPAN], trends[SPAN];
    if (reload) {
        load_lanes(x);
    } else {
        narrow(ratio, x->ratio);
        for (ptrdiff_t k = 0; k < p * p; k++) ACROSS penalty[AT(k)] *= ratio[h];
        EACH_LANE x->room[l] *= x->ratio[l];
    }
    /* This keeps a variable out of its own regression. */
    for (ptrdiff_t i = 0; i < p; i++) ACROSS penalty[AT(i * p + i)] = splat((real)FORBIDDEN);
    narrow(room, x->room);
    narrow(keeps, x->keep);
    narrow(trends, x->trend);
    const vector *S = x->S, zero = splat(0);
    vector *W = x->dual, *beta = x->beta, *last_W = x->last_dual, *last_beta = x->last_beta;
    for (ptrdiff_t k = 0; k < p * p; k++) ACROSS {
        const ptrdiff_t at = AT(k);
        const vector keep = keeps[h], trend = trends[h], s = S[at];
        const vector w = choose(keep > 0, W[at], s - room[h] * s);
        const vector b = choose(keep > 0, beta[at], zero);
        const vector next = b + choose(trend > 0, trend * (b - last_beta[at]), zero);
        const vector moved = s + keep * (w - s) + choose(trend > 0, trend * (w - last_W[at]), zero);
        W[at] = choose(keep > 0, within(moved, s - penalty[at], s + penalty[at]), w);
        beta[at] = choose(next * b > 0, next, zero);
        last_W[at] = w;
        last_beta[at] = b;
    }
    for (ptrdiff_t i = 0; i < p; i++) ACROSS W[AT(i * p + i)] = splat(1);
}

/* fitted += the four rows of W at `list`, times `steps`. */
INLINE void add_four(vector *restrict fitted, const vector *W, ptrdiff_t p, const int *list,
                     const vector *steps) {
    const vector *a = W + list[0] * p * SPAN, *b = W + list[1] * p * SPAN;
    const vector *c = W + list[2] * p * SPAN, *d = W + list[3] * p * SPAN;
    HINT(GCC unroll 4)
    for (ptrdiff_t i = 0; i < p; i++) ACROSS {
        fitted[AT(i)] = fitted[AT(i)] + steps[AT(0)] * a[AT(i)] + steps[AT(1)] * b[AT(i)] +
                        steps[AT(2)] * c[AT(i)] + steps[AT(3)] * d[AT(i)];
    }
}

/* List the coordinates that can move in some lane, padded with j, which cannot. */
INLINE int list_movers(Lanes *x, ptrdiff_t j) {
    const ptrdiff_t p = x->size, row = j * p * SPAN;
    const vector *s = (vector *)x->S + row, *penalty = (vector *)x->penalty + row;
    const vector *beta = (vector *)x->beta + row, *fitted = x->fitted;
    int *list = x->list, count = 0;
    for (int k = 0; k < p; k++) {
        vector urge[SPAN];
        ACROSS {
            const vector excess = magnitude(s[AT(k)] - fitted[AT(k)]) - penalty[AT(k)];
            urge[h] = larger(excess, magnitude(beta[AT(k)]));
        }
        list[count] = k;
        count += any_above(urge, 0);
    }
    list[count] = list[count + 1] = list[count + 2] = (int)j;
    return count;
}

/* One pass of coordinate descent over those listed. Sets `moved` to |move|². */
INLINE void lanes_pass(vector *restrict moved, Lanes *x, ptrdiff_t j, int count) {
    const ptrdiff_t p = x->size, row = j * p * SPAN;
    const vector *W = x->dual, *s = (vector *)x->S + row, *penalty = (vector *)x->penalty + row;
    vector *beta = (vector *)x->beta + row, *fitted = x->fitted;
    const int *list = x->list;
    ACROSS moved[h] = splat(0);
    /* Four coordinates settle in registers, so that `fitted` is stored a quarter as often. */
    for (const int *four = list; four < list + count; four += 4) {
        vector steps[4 * SPAN];
        for (int m = 0; m < 4; m++) {
            const ptrdiff_t k = four[m];
            vector pull[SPAN];
            ACROSS pull[h] = s[AT(k)] - fitted[AT(k)];
            for (int n = 0; n < m; n++) ACROSS pull[h] -= steps[AT(n)] * W[AT(four[n] * p + k)];
            ACROSS {
                const vector last = beta[AT(k)], bound = penalty[AT(k)], free = pull[h] + last;
                const vector next = free - within(free, -bound, bound);
                steps[AT(m)] = next - last;
                beta[AT(k)] = next;
                moved[h] += (next - last) * (next - last);
            }
        }
        add_four(fitted, W, p, four, steps);
    }
}

/* fitted = W beta, for column j. */
INLINE void fit_column(Lanes *x, ptrdiff_t j) {
    const ptrdiff_t p = x->size;
    const vector *beta = (vector *)x->beta + j * p * SPAN;
    vector *fitted = x->fitted;
    int *list = x->list, count = 0;
    for (int k = 0; k < p; k++) {
        vector sizes[SPAN];
        ACROSS sizes[h] = magnitude(beta[AT(k)]);
        ACROSS fitted[AT(k)] = splat(0);
        list[count] = k;
        count += any_above(sizes, 0);
    }
    list[count] = list[count + 1] = list[count + 2] = (int)j;
    for (const int *four = list; four < list + count; four += 4) {
        vector steps[4 * SPAN];
        for (int m = 0; m < 4; m++) ACROSS steps[AT(m)] = beta[AT(four[m])];
        add_four(fitted, x->dual, p, four, steps);
    }
}

/* Sets `change`, the weighted squared change of W, which is NaN where W is not definite. Gives up,
 * and returns zero, once the columns take more than `allowed` passes each. */
static int lanes_sweep(Lanes *x, double allowed) {
    double credit = FIRST_COLUMNS * allowed;
    const ptrdiff_t p = x->size;
    const vector zero = splat(0);
    vector omega[SPAN], ceiling[SPAN], floor[SPAN], change[SPAN] = {0};
    narrow(omega, x->omega);
    narrow(ceiling, x->ceiling);
    narrow(floor, x->floor);
    vector *W = x->dual, *fitted = x->fitted, *diagonal = x->diagonal;
    for (ptrdiff_t j = 0; j < p; j++) {
        const ptrdiff_t row = j * p * SPAN;
        const vector *s = (vector *)x->S + row, *penalty = (vector *)x->penalty + row;
        const vector *beta = (vector *)x->beta + row;
        fit_column(x, j);
        credit += allowed;

        vector moved[SPAN], enough[SPAN] = {0};
        for (int pass = 0, count = 0; pass < MAX_PASSES; pass++) {
            if (--credit < 0) return 0;
            if (pass != 1) count = list_movers(x, j);
            lanes_pass(moved, x, j, count);
            if (!pass) ACROSS
                enough[h] = larger(smaller((real)x->reduction * moved[h], ceiling[h]), floor[h]);
            ACROSS moved[h] = choose(change[h] == change[h], moved[h] - enough[h], zero);
            if (!any_above(moved, 0)) break;
        }

        vector explained[SPAN] = {0}, squares[SPAN] = {0};
        ACROSS fitted[AT(j)] = splat(1);
        for (ptrdiff_t i = 0; i < p; i++) {
            vector entry[SPAN];
            ACROSS {
                const vector last = W[row + AT(i)], move = fitted[AT(i)] - last;
                const vector centre = s[AT(i)], bound = penalty[AT(i)];
                const vector w = within(last + omega[h] * move, centre - bound, centre + bound);
                explained[h] += beta[AT(i)] * fitted[AT(i)];
                squares[h] += move * move;
                entry[h] = choose(magnitude(w) < NEGLIGIBLE, zero, w);
            }
            ACROSS W[row + AT(i)] = entry[h];
            ACROSS W[AT(i * p + j)] = entry[h];
        }
        ACROSS {
            const vector theta = choose(explained[h] < 1, 1 / (1 - explained[h]), splat(NAN));
            diagonal[AT(j)] = theta;
            change[h] += squares[h] * theta * theta;
        }
    }
    widen(x->change, change);
    return 1;
}
