/* One table of loops. The build sets BITS, TABLE and the instruction set. */
#include "loops.h"

#include <math.h>
#include <string.h>
#ifdef __SSE2__
#include <immintrin.h>
#endif

#if BITS == 32
typedef float real;
#define ABS __builtin_fabsf
#define NEGLIGIBLE 1e-15f
#else
typedef double real;
#define ABS __builtin_fabs
#define NEGLIGIBLE 1e-100
#endif

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif

typedef real vector __attribute__((vector_size(VECTOR_BYTES), may_alias));
enum { LANES = VECTOR_BYTES / sizeof(real) };

#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

INLINE real clamp(real value, real low, real high) {
    value = MAX(value, low);
    return MIN(value, high);
}

#include "columns.h"
#include "gradient.h"
#include "lasso.h"
#include "passes.h"

const Loops TABLE = {
    .gather = gather,
    .combine = combine,
    .near_bound = near_bound,
    .relax = relax,
    .transpose = transpose,
    .lasso = lasso,
    .dot = dot,
    .axpy = axpy,
    .primal_trial = primal_trial,
    .primal_accept = primal_accept,
    .dual_trial = dual_trial,
    .dual_accept = dual_accept,
    .dual_mask = dual_mask,
    .asymmetry = asymmetry,
    .load = load,
    .overshoot = overshoot,
    .blend = blend,
    .clip = clip,
    .panel_row = panel_row,
};
