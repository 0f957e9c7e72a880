/* Single passes over the input and the certificate. */

/* Sum of |upper - lower'| over a block: zero if symmetric, not finite if an entry is not. */
static double asymmetry(const void *upper, const void *lower, ptrdiff_t stride, ptrdiff_t rows,
                        ptrdiff_t columns) {
    const real *a = upper, *b = lower;
    real sum = 0;
    for (ptrdiff_t i = 0; i < rows; i++)
        HINT(omp simd reduction(+ : sum))
        for (ptrdiff_t j = 0; j < columns; j++) sum += ABS(a[i * stride + j] - b[j * stride + i]);
    return sum;
}

/* out = row[index] * scale * factor. Large values are capped, so that zero times one is zero. */
static void load(void *out, const double *row, const ptrdiff_t *index, const double *scale,
                 double factor, ptrdiff_t size) {
    real *to = out;
    const double cap = BITS == 32 ? 1e18 : 1e300;
    HINT(omp simd)
    for (ptrdiff_t i = 0; i < size; i++) {
        double value = row[index[i]] * (factor * scale[i]);
        value = MAX(value, -cap);
        to[i] = (real)MIN(value, cap);
    }
}

/* The largest |row - S| / penalty; infinite where a zero penalty is exceeded. */
static double overshoot(const void *row, BoxRow box, ptrdiff_t size) {
    const real *w = row, *s = box.S, *weights = box.weights, factor = (real)box.factor;
    real worst = 0;
    HINT(omp simd reduction(max : worst))
    for (ptrdiff_t i = 0; i < size; i++) {
        real distance = ABS(w[i] - s[i]), penalty = factor * weights[i];
        real ratio = distance / (distance > penalty ? penalty : 1);
        ratio = distance > penalty ? ratio : 0;
        worst = MAX(worst, ratio);
    }
    return worst;
}

/* out = S + share (goal - S) */
static void blend(void *out, const void *goal, const void *S, double share, ptrdiff_t width) {
    for (ptrdiff_t v = 0; v < width / PER_VECTOR; v++) {
        vector s = ((const vector *)S)[v];
        ((vector *)out)[v] = s + (real)share * (((const vector *)goal)[v] - s);
    }
}

INLINE double clip_with(double *out, const real *w, SourceRow source, const double *unit,
                        double factor, const double *scale, ptrdiff_t size, const int has_matrix) {
    double sum = 0;
    HINT(omp simd reduction(+ : sum))
    for (ptrdiff_t i = 0; i < size; i++) {
        double s = source.S[source.index[i]], value = w[i] * (factor * unit[i]);
        double penalty = has_matrix ? source.penalty[source.index[i]] : source.alpha;
        double edge = edge_of_box(s, copysign(penalty, value - s));
        out[i] = fabs(value - s) < penalty ? value : edge;
        sum += fabs(out[i]) * scale[i];
    }
    return sum;
}

/* out = row * unit * factor, clipped to the caller's box. Returns <|out|, scale>. */
static double clip(double *out, const void *row, SourceRow source, const double *unit,
                   double factor, const double *scale, ptrdiff_t size) {
    return source.penalty ? clip_with(out, row, source, unit, factor, scale, size, 1)
                          : clip_with(out, row, source, unit, factor, scale, size, 0);
}

/* out = values' panel[index], less one at `diagonal` if that lies in the panel. */
static void panel_row(float *out, const void *panel, const int *index, const double *values,
                      ptrdiff_t size, ptrdiff_t diagonal) {
    enum { VECTORS = PANEL / PER_VECTOR };
    vector sum[VECTORS] = {0};
    real entries[PANEL];
    for (ptrdiff_t k = 0; k < size; k++) {
        const vector *row = (const vector *)panel + (ptrdiff_t)index[k] * VECTORS;
        for (int v = 0; v < VECTORS; v++) sum[v] += (real)values[k] * row[v];
    }
    memcpy(entries, sum, sizeof entries);
    if (0 <= diagonal && diagonal < PANEL) entries[diagonal] -= 1;
    for (int i = 0; i < PANEL; i++) out[i] = (float)entries[i];
}
