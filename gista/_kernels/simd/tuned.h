/* The tuned form, for GCC and Clang: their vector types, and intrinsics on x86. */
#ifdef __SSE2__
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif

typedef real vector __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef double doubles __attribute__((vector_size(VECTOR_BYTES), may_alias));
enum { LANES = VECTOR_BYTES / sizeof(real), SPAN = 1 };

#define INLINE static inline __attribute__((always_inline))
#define INDEPENDENT
#define HINT(pragma) _Pragma(#pragma)

INLINE real total(const vector *lanes) {
    typedef real narrow __attribute__((vector_size(16)));
    narrow parts[VECTOR_BYTES / 16];
    memcpy(parts, lanes, sizeof parts);
    for (int half = VECTOR_BYTES / 32; half; half /= 2)
        for (int i = 0; i < half; i++) parts[i] += parts[i + half];
#if BITS == 32
    return (parts[0][0] + parts[0][2]) + (parts[0][1] + parts[0][3]);
#else
    return parts[0][0] + parts[0][1];
#endif
}

/* Comparisons give lanes of all ones or all zeros. */
typedef __typeof__((vector){0} > (vector){0}) flags;

INLINE vector choose(flags which, vector yes, vector no) {
    return (vector)((which & (flags)yes) | (~which & (flags)no));
}

INLINE vector splat(real value) { return value - (vector){0}; }
INLINE vector magnitude(vector v) { return (vector)((flags)v & ~(flags)splat(-0.0)); }

#define CALL(prefix, name, type) (vector)prefix##name((type)a, (type)b)
#if defined(__AVX512F__)
#define X86(op) (BITS == 32 ? CALL(_mm512_, op##_ps, __m512) : CALL(_mm512_, op##_pd, __m512d))
#elif defined(__AVX2__)
#define X86(op) (BITS == 32 ? CALL(_mm256_, op##_ps, __m256) : CALL(_mm256_, op##_pd, __m256d))
#elif defined(__SSE2__)
#define X86(op) (BITS == 32 ? CALL(_mm_, op##_ps, __m128) : CALL(_mm_, op##_pd, __m128d))
#endif

#ifdef X86
INLINE vector larger(vector a, vector b) { return X86(max); }
INLINE vector smaller(vector a, vector b) { return X86(min); }
#else
INLINE vector larger(vector a, vector b) { return choose(a > b, a, b); }
INLINE vector smaller(vector a, vector b) { return choose(a < b, a, b); }
#endif

INLINE doubles load_doubles(const float *values) {
#if defined(__AVX512F__)
    return (doubles)_mm512_cvtps_pd(_mm256_loadu_ps(values));
#elif defined(__AVX2__)
    return (doubles)_mm256_cvtps_pd(_mm_loadu_ps(values));
#else
    return (doubles){values[0], values[1]};
#endif
}

/* A bit for each lane of v that exceeds `least`. */
INLINE unsigned bits_above(vector v, real least) {
#if defined(__AVX512F__) && BITS == 32
    return _mm512_cmp_ps_mask(v, splat(least), _CMP_GT_OQ);
#elif defined(__AVX512F__)
    return _mm512_cmp_pd_mask(v, splat(least), _CMP_GT_OQ);
#elif defined(__AVX2__) && BITS == 32
    return _mm256_movemask_ps((__m256)(v > least));
#elif defined(__AVX2__)
    return _mm256_movemask_pd((__m256d)(v > least));
#elif defined(__SSE2__) && BITS == 32
    return _mm_movemask_ps((__m128)(v > least));
#elif defined(__SSE2__)
    return _mm_movemask_pd((__m128d)(v > least));
#else
    unsigned bits = 0;
    for (int i = 0; i < LANES; i++) bits |= (unsigned)(v[i] > least) << i;
    return bits;
#endif
}

INLINE int any_above(const vector *lanes, real least) { return bits_above(*lanes, least) != 0; }

/* Append start + k for each entry k above `least`. May write, uncounted, TILE entries in all. */
INLINE ptrdiff_t append_above(int *list, ptrdiff_t count, const vector *tile, real least, int start) {
    unsigned bits = 0;
    for (int v = 0; v < TILE / LANES; v++) bits |= bits_above(tile[v], least) << (v * LANES);
#ifdef __AVX512F__
    __m512i lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    lanes = _mm512_add_epi32(lanes, _mm512_set1_epi32(start));
    _mm512_storeu_si512(list + count, _mm512_maskz_compress_epi32(bits, lanes));
    return count + __builtin_popcount(bits);
#else
    for (; bits; bits &= bits - 1) list[count++] = start + __builtin_ctz(bits);
    return count;
#endif
}

#if defined(__SSE2__) && BITS == 32
#define SHUFFLES
INLINE void transpose_by_shuffles(real *to, const real *from, ptrdiff_t stride) {
#if defined(__AVX512F__)
    /* Four rounds of interleaving rows half a block apart. */
    const __m512i low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    const __m512i high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
    __m512 rows[TILE], next[TILE];
#pragma GCC unroll 16
    for (int i = 0; i < TILE; i++) rows[i] = _mm512_load_ps(from + i * stride);
#pragma GCC unroll 4
    for (int round = 0; round < 4; round++) {
#pragma GCC unroll 8
        for (int i = 0; i < TILE / 2; i++) {
            next[2 * i] = _mm512_permutex2var_ps(rows[i], low, rows[i + TILE / 2]);
            next[2 * i + 1] = _mm512_permutex2var_ps(rows[i], high, rows[i + TILE / 2]);
        }
#pragma GCC unroll 16
        for (int i = 0; i < TILE; i++) rows[i] = next[i];
    }
#pragma GCC unroll 16
    for (int i = 0; i < TILE; i++) _mm512_store_ps(to + i * stride, rows[i]);
#elif defined(__AVX2__)
    /* Loads pair the halves of rows four apart, which leaves two 4 x 4 transposes side by side. */
    for (int i = 0; i < TILE; i += 4)
        for (int j = 0; j < TILE; j += 8) {
            __m256 in[4];
            for (int r = 0; r < 4; r++) {
                const real *row = from + (j + r) * stride + i;
                in[r] = _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_load_ps(row)),
                                             _mm_load_ps(row + 4 * stride), 1);
            }
            __m256 a = _mm256_unpacklo_ps(in[0], in[1]), b = _mm256_unpacklo_ps(in[2], in[3]);
            __m256 c = _mm256_unpackhi_ps(in[0], in[1]), d = _mm256_unpackhi_ps(in[2], in[3]);
            real *out = to + i * stride + j;
            _mm256_store_ps(out, _mm256_shuffle_ps(a, b, 0x44));
            _mm256_store_ps(out + stride, _mm256_shuffle_ps(a, b, 0xEE));
            _mm256_store_ps(out + 2 * stride, _mm256_shuffle_ps(c, d, 0x44));
            _mm256_store_ps(out + 3 * stride, _mm256_shuffle_ps(c, d, 0xEE));
        }
#else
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
#endif
}
#endif
