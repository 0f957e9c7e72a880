/* The certificate of every lane, in float64: `fit_row` and two shifted Cholesky factors. */

enum { PARTS = LANES * sizeof(double) / sizeof(doubles) }; /* of one entry of a triangle */

/* Subtract from entry j of `count` rows, from row i on, their products with row j. */
INLINE void eliminate(double *L, ptrdiff_t i, ptrdiff_t j, const doubles *factor, const int count) {
    const doubles *pivot_row = (doubles *)(L + in_triangle(j, 0));
    doubles *first = (doubles *)(L + in_triangle(i, 0));
    doubles *second = (doubles *)(L + in_triangle(i + count - 1, 0));
    doubles upper[PARTS], lower[PARTS];
    memcpy(upper, first + j * PARTS, sizeof upper);
    memcpy(lower, second + j * PARTS, sizeof lower);
    for (ptrdiff_t k = 0; k < j * PARTS; k += PARTS)
        for (int h = 0; h < PARTS; h++) {
            upper[h] -= first[k + h] * pivot_row[k + h];
            if (count > 1) lower[h] -= second[k + h] * pivot_row[k + h];
        }
    if (factor)
        for (int h = 0; h < PARTS; h++) upper[h] *= factor[h];
    memcpy(first + j * PARTS, upper, sizeof upper);
    if (count > 1)
        for (int h = 0; h < PARTS; h++) second[j * PARTS + h] = lower[h] * factor[h];
}

/* Cholesky in place. `root` is the product of the factor's diagonal, or NaN. */
static void factor_lanes(double *L, ptrdiff_t p, double *restrict root) {
    EACH_LANE root[l] = 1;
    for (ptrdiff_t j = 0; j < p; j++) {
        double reciprocals[LANES];
        doubles factor[PARTS];
        eliminate(L, j, j, NULL, 1);
        EACH_LANE {
            const double pivot = sqrt(L[in_triangle(j, j) + l]), product = root[l] * pivot;
            reciprocals[l] = 1 / pivot;
            root[l] = ((product > 1e-290) & (product < 1e290)) ? product : NAN;
        }
        memcpy(factor, reciprocals, sizeof factor);
        ptrdiff_t i = j + 1;
        for (; i + 1 < p; i += 2) eliminate(L, i, j, factor, 2);
        if (i < p) eliminate(L, i, j, factor, 1);
    }
}

static void lanes_prove(Lanes *x, double shift) {
    const ptrdiff_t p = x->size;
    const real *W = x->dual, *beta = x->beta, *diagonal = x->diagonal;
    const double *source = x->source, *scale = x->scale, *unit = x->unit;
    double *precision = x->precision, *feasible = x->feasible;
    double *primal = x->factors, *dual = primal + in_triangle(p, 0);
    double fit[LANES] = {0}, cost[LANES] = {0}, mass[LANES] = {0}, trace[LANES] = {0};
    double n_edges[LANES] = {0};
    for (ptrdiff_t i = 0; i < p; i++) {
        for (ptrdiff_t j = 0; j < i; j++) {
            const ptrdiff_t at = in_triangle(i, j), a = i * LANES, b = j * LANES;
            double penalty[LANES], scaled[LANES], estimate[LANES];
            penalties_at(penalty, x, at);
            EACH_LANE {
                const real first = beta[a * p + b + l] * diagonal[a + l];
                scaled[l] = 0 - 0.5 * (double)(first + beta[b * p + a + l] * diagonal[b + l]);
                estimate[l] = W[a * p + b + l];
            }
            EACH_LANE {
                const double scaling = scale[a + l] * scale[b + l], theta = scaled[l] * scaling;
                const double s = source[at + l], w = estimate[l] * (unit[a + l] * unit[b + l]);
                const double side = theta != 0 ? theta : w - s;
                const double edge = edge_of_box(s, copysign(penalty[l], side));
                const double kept = ((theta == 0) & (fabs(w - s) < penalty[l])) ? w : edge;
                precision[at + l] = theta;
                feasible[at + l] = kept;
                primal[at + l] = scaled[l];
                dual[at + l] = kept * scaling;
                fit[l] += 2 * s * theta;
                mass[l] += 2 * fabs(s * theta);
                cost[l] += 2 * (theta != 0 ? penalty[l] : 0) * fabs(theta);
                n_edges[l] += theta != 0 ? 1.0 : 0.0;
            }
        }
        EACH_LANE {
            const ptrdiff_t at = in_triangle(i, i) + l, a = i * LANES + l;
            const double scaled = diagonal[a], theta = scaled * (scale[a] * scale[a]);
            precision[at] = theta;
            feasible[at] = x->variances[a];
            primal[at] = scaled * (1 - shift);
            dual[at] = 1 - shift;
            fit[l] += source[at] * theta;
            mass[l] += fabs(source[at] * theta);
            cost[l] += (x->variances[a] - source[at]) * theta;
            trace[l] += scaled;
        }
    }
    memcpy(x->fit, fit, sizeof fit);
    memcpy(x->cost, cost, sizeof cost);
    memcpy(x->mass, mass, sizeof mass);
    memcpy(x->trace, trace, sizeof trace);
    memcpy(x->n_edges, n_edges, sizeof n_edges);
    factor_lanes(primal, p, x->root);
    factor_lanes(dual, p, x->dual_root);
}
