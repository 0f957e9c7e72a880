/* Reading and writing the rows of W for the column solver. */

/* Copy the TILE x TILE block at `from`, transposed, to `to`. */
INLINE void transpose_block(real *to, const real *from, ptrdiff_t stride) {
#if defined(__SSE2__) && BITS == 32
    for (int i = 0; i < TILE; i += 4)
        for (int j = 0; j < TILE; j += 4) {
            const real *in = from + j * stride + i;
            real *out = to + i * stride + j;
            __m128 a = _mm_load_ps(in), b = _mm_load_ps(in + stride);
            __m128 c = _mm_load_ps(in + 2 * stride), d = _mm_load_ps(in + 3 * stride);
            _MM_TRANSPOSE4_PS(a, b, c, d);
            _mm_store_ps(out, a);
            _mm_store_ps(out + stride, b);
            _mm_store_ps(out + 2 * stride, c);
            _mm_store_ps(out + 3 * stride, d);
        }
#else
    for (int i = 0; i < TILE; i++)
        for (int j = 0; j < TILE; j++) to[i * stride + j] = from[j * stride + i];
#endif
}

static void transpose(void *to, const void *from, ptrdiff_t stride) {
    transpose_block(to, from, stride);
}

/* gram = W[index, index], with zeros up to `width` in each row. */
static void gather(void *gram, ptrdiff_t width, const void *W, ptrdiff_t stride, const int *index,
                   ptrdiff_t size) {
    for (ptrdiff_t i = 0; i < size; i++) {
        const real *restrict row = (const real *)W + index[i] * stride;
        real *restrict out = (real *)gram + i * width;
#if defined(__AVX512F__) && BITS == 32
        for (ptrdiff_t j = 0; j < width; j += LANES) {
            __mmask16 used = size - j >= LANES ? 0xFFFF : (1u << (size - j)) - 1;
            __m512i at = _mm512_maskz_loadu_epi32(used, index + j);
            _mm512_store_ps(out + j,
                            _mm512_mask_i32gather_ps(_mm512_setzero_ps(), used, at, row, 4));
        }
#else
        memset(out + width - TILE, 0, TILE * sizeof(real));
        for (ptrdiff_t j = 0; j < size; j++) out[j] = row[index[j]];
#endif
    }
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
    ptrdiff_t k = 0, vectors = width / LANES;
    memset(out, 0, width * sizeof(real));
    for (; k + 8 <= size; k += 8) add_rows(out, vectors, W, stride, index + k, beta + k, 8);
    for (; k + 4 <= size; k += 4) add_rows(out, vectors, W, stride, index + k, beta + k, 4);
    for (; k + 2 <= size; k += 2) add_rows(out, vectors, W, stride, index + k, beta + k, 2);
    for (; k < size; k++) add_rows(out, vectors, W, stride, index + k, beta + k, 1);
}

/* List the entries of `row` outside the box or within `margin` of its edge. */
static ptrdiff_t near_bound(int *index, double *excess, const void *row, BoxRow box, double margin,
                            ptrdiff_t size) {
    const real *w = row, *s = box.S, *weights = box.weights;
    const real factor = (real)box.factor, least = (real)-margin;
    ptrdiff_t count = 0;
    for (ptrdiff_t start = 0; start < size; start += TILE) {
        real over[TILE];
        unsigned hits = 0;
#pragma omp simd
        for (int k = 0; k < TILE; k++)
            over[k] = ABS(w[start + k] - s[start + k]) - factor * weights[start + k];
#if defined(__AVX512F__) && BITS == 32
        hits = _mm512_cmp_ps_mask(_mm512_loadu_ps(over), _mm512_set1_ps(least), _CMP_GT_OQ);
#elif defined(__SSE2__) && BITS == 32
        for (int k = 0; k < TILE; k += 4)
            hits |= _mm_movemask_ps(_mm_cmpgt_ps(_mm_loadu_ps(over + k), _mm_set1_ps(least))) << k;
#elif defined(__SSE2__)
        for (int k = 0; k < TILE; k += 2)
            hits |= _mm_movemask_pd(_mm_cmpgt_pd(_mm_loadu_pd(over + k), _mm_set1_pd(least))) << k;
#else
        for (int k = 0; k < TILE; k++) hits |= (unsigned)(over[k] > least) << k;
#endif
        if (size - start < TILE) hits &= (1u << (size - start)) - 1;
        for (; hits; hits &= hits - 1) {
            int k = __builtin_ctz(hits);
            index[count] = (int)(start + k);
            excess[count++] = over[k];
        }
    }
    return count;
}

/* Move `row` by omega times its distance to `goal`, within the box. Returns that distance²,
 * and flushes entries on their way to subnormal numbers, which are very slow. */
static double relax(void *row, const void *goal, BoxRow box, double omega, ptrdiff_t width) {
    real *restrict w = row;
    const real *to = goal, *s = box.S, *weights = box.weights;
    const real factor = (real)box.factor, stretch = (real)omega;
    real change = 0;
#pragma omp simd reduction(+ : change)
    for (ptrdiff_t i = 0; i < width; i++) {
        real move = to[i] - w[i], penalty = factor * weights[i];
        real moved = clamp(w[i] + stretch * move, s[i] - penalty, s[i] + penalty);
        change += move * move;
        w[i] = ABS(moved) < NEGLIGIBLE ? 0 : moved;
    }
    return change;
}
