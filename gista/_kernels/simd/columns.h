/* Reading and writing the rows of W for the column solver. */

/* `count` rows of W at `index[:end]`. Several at a time share each index and overlap their misses. */
INLINE void gather_rows(real *restrict out, ptrdiff_t width, const real *W, ptrdiff_t stride,
                        const int *index, ptrdiff_t first, ptrdiff_t end, const int count) {
    const real *rows[4];
    for (int r = 0; r < count; r++) rows[r] = W + index[first + r] * stride;
#if defined(TUNED) && defined(__AVX512F__) && BITS == 32
    for (ptrdiff_t j = 0; j < end; j += LANES) {
        __mmask16 used = end - j >= LANES ? 0xFFFF : (1u << (end - j)) - 1;
        __m512i at = _mm512_maskz_loadu_epi32(used, index + j);
        for (int r = 0; r < count; r++)
            _mm512_store_ps(out + r * width + j,
                            _mm512_mask_i32gather_ps(_mm512_setzero_ps(), used, at, rows[r], 4));
    }
#else
    for (int r = 0; r < count; r++)
        for (int v = 0; v < TILE_VECTORS; v++)
            ((vector *)(out + r * width + first / TILE * TILE))[v] = splat(0);
    for (ptrdiff_t j = 0; j < end; j++) {
        const ptrdiff_t at = index[j];
        for (int r = 0; r < count; r++) ((volatile real *)out)[r * width + j] = rows[r][at];
    }
#endif
}

/* gram = W[index, index], with zeros up to `width` in both directions. Only the blocks on and
 * under the diagonal are read, so with `index` ascending half of each row stays untouched. */
static void gather(void *gram, ptrdiff_t width, const void *W, ptrdiff_t stride, const int *index,
                   ptrdiff_t size) {
    real *G = gram;
    for (ptrdiff_t top = 0; top < width; top += TILE) {
        const ptrdiff_t end = MIN(top + TILE, size);
        ptrdiff_t i = top;
        for (; i + 4 <= end; i += 4) gather_rows(G + i * width, width, W, stride, index, i, end, 4);
        for (; i < end; i++) gather_rows(G + i * width, width, W, stride, index, i, end, 1);
        memset(G + end * width, 0, (top + TILE - end) * width * sizeof(real));
        for (ptrdiff_t left = 0; left < top; left += TILE)
            transpose(G + left * width + top, G + top * width + left, width);
    }
}

static double sparse_dot(const void *row, const int *index, const double *beta, ptrdiff_t size) {
    double sums[4] = {0};
    ptrdiff_t k = 0;
    for (; k + 4 <= size; k += 4)
        for (int m = 0; m < 4; m++) sums[m] += beta[k + m] * ((const real *)row)[index[k + m]];
    for (; k < size; k++) sums[0] += beta[k] * ((const real *)row)[index[k]];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

INLINE void add_rows(vector *restrict out, ptrdiff_t vectors, const real *W, ptrdiff_t stride,
                     const int *index, const double *beta, const int count) {
    const vector *rows[8];
    real factors[8];
    for (int k = 0; k < count; k++) {
        rows[k] = (const vector *)(W + index[k] * stride);
        factors[k] = (real)beta[k];
    }
    for (ptrdiff_t v = 0; v < vectors; v++) {
        vector sum = out[v];
        for (int k = 0; k < count; k++) sum += factors[k] * rows[k][v];
        out[v] = sum;
    }
}

/* out = beta' W[index], several rows at a time to keep many loads in flight. */
static void combine(void *out, ptrdiff_t width, const void *W, ptrdiff_t stride, const int *index,
                    const double *beta, ptrdiff_t size) {
    ptrdiff_t k = 0, vectors = width / PER_VECTOR;
    memset(out, 0, width * sizeof(real));
    for (; k + 8 <= size; k += 8) add_rows(out, vectors, W, stride, index + k, beta + k, 8);
    for (; k + 4 <= size; k += 4) add_rows(out, vectors, W, stride, index + k, beta + k, 4);
    for (; k + 2 <= size; k += 2) add_rows(out, vectors, W, stride, index + k, beta + k, 2);
    for (; k < size; k++) add_rows(out, vectors, W, stride, index + k, beta + k, 1);
}

/* List, in order, the entries of `row` outside the box or within `margin` of its edge, apart
 * from those in `known`. `work` is a row. */
static ptrdiff_t near_bound(int *index, double *excess, void *work, const void *row, BoxRow box,
                            double margin, const int *known, ptrdiff_t n_known, ptrdiff_t size) {
    const vector *w = row, *s = box.S, *weights = box.weights;
    const ptrdiff_t width = (size + TILE - 1) / TILE * TILE;
    real *over = work;
    for (ptrdiff_t v = 0; v < width / PER_VECTOR; v++)
        ((vector *)over)[v] = magnitude(w[v] - s[v]) - (real)box.factor * weights[v];
    for (ptrdiff_t k = 0; k < n_known; k++) over[known[k]] = -INFINITY;
    for (ptrdiff_t i = size; i < width; i++) over[i] = -INFINITY;
    ptrdiff_t count = 0;
    for (ptrdiff_t start = 0; start < width; start += TILE)
        count = append_above(index, count, (vector *)(over + start), (real)-margin, (int)start);
    for (ptrdiff_t k = 0; k < count; k++) excess[k] = over[index[k]];
    return count;
}

/* Move from `row` by omega times its distance to `goal`, within the box, into `goal`. Returns that
 * distance², and flushes entries on their way to subnormal numbers, which are very slow. */
static double relax(void *goal, const void *row, BoxRow box, double omega, ptrdiff_t width) {
    vector *to = goal, change[SPAN] = {0};
    const vector *w = row, *s = box.S, *weights = box.weights;
    for (ptrdiff_t v = 0; v < width / PER_VECTOR; v += SPAN) ACROSS {
        vector move = to[v + h] - w[v + h], penalty = (real)box.factor * weights[v + h];
        vector moved = w[v + h] + (real)omega * move;
        moved = within(moved, s[v + h] - penalty, s[v + h] + penalty);
        change[h] += move * move;
        to[v + h] = choose(magnitude(moved) < NEGLIGIBLE, splat(0), moved);
    }
    return total(change);
}

/* row = kept * row + beta' W[index], a strip at a time, so that each row is read only once.
 * Returns the distance² moved, and flushes tiny entries as `relax` does. */
static double recombine(void *row, double kept, ptrdiff_t width, const void *W, ptrdiff_t stride,
                        const int *index, const double *beta, ptrdiff_t size) {
    enum { STRIP = 256 };
    vector combined[STRIP / PER_VECTOR], change[SPAN] = {0};
    for (ptrdiff_t left = 0; left < width; left += STRIP) {
        const ptrdiff_t length = MIN(STRIP, width - left);
        vector *w = (vector *)((real *)row + left);
        combine(combined, length, (const real *)W + left, stride, index, beta, size);
        for (ptrdiff_t v = 0; v < length / PER_VECTOR; v += SPAN) ACROSS {
            vector moved = (real)kept * w[v + h] + combined[v + h];
            vector move = moved - w[v + h];
            change[h] += move * move;
            w[v + h] = choose(magnitude(moved) < NEGLIGIBLE, splat(0), moved);
        }
    }
    return total(change);
}
