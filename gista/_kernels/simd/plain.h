/* The plain form, in C11 alone. It has no `omp simd`, under which MSVC would reorder arithmetic and
 * so lose the rounding errors that the certificate recovers. */
#ifdef _MSC_VER
#define INLINE static __forceinline
#define INDEPENDENT __pragma(loop(ivdep))
#else
#define INLINE static inline
#define INDEPENDENT
#endif
#define HINT(pragma)

typedef real vector;
typedef double doubles;
enum { LANES = TILE, SPAN = LANES };

INLINE vector choose(int which, vector yes, vector no) { return which ? yes : no; }
INLINE vector splat(real value) { return value; }
INLINE vector magnitude(vector v) { return ABS(v); }
INLINE vector larger(vector a, vector b) { return MAX(a, b); }
INLINE vector smaller(vector a, vector b) { return MIN(a, b); }
INLINE doubles load_doubles(const float *values) { return *values; }

INLINE real total(const vector *lanes) {
    real sums[4];
    for (int i = 0; i < 4; i++) sums[i] = (lanes[i] + lanes[i + 8]) + (lanes[i + 4] + lanes[i + 12]);
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

INLINE int any_above(const vector *lanes, real least) {
    int count = 0;
    for (int i = 0; i < LANES; i++) count += lanes[i] > least;
    return count != 0;
}

INLINE ptrdiff_t append_above(int *list, ptrdiff_t count, const vector *tile, real least, int start) {
    if (any_above(tile, least))
        for (int i = 0; i < TILE; i++) {
            list[count] = start + i;
            count += tile[i] > least;
        }
    return count;
}
