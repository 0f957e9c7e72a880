/* The loops are written once, on a `vector`: a register of the machine in the tuned form, and one
 * number in the plain form. SPAN vectors hold LANES numbers, and each lane keeps its own sums, so
 * that a compiler can vectorise the plain form without reordering any arithmetic. */
#include <math.h>
#include <string.h>

#if BITS == 32
typedef float real;
#define ABS fabsf
#define NEGLIGIBLE 1e-15f
#else
typedef double real;
#define ABS fabs
#define NEGLIGIBLE 1e-100
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

#ifdef TUNED
#include "tuned.h"
#else
#include "plain.h"
#endif

enum { PER_VECTOR = LANES / SPAN, TILE_VECTORS = TILE / PER_VECTOR };

#define ACROSS INDEPENDENT for (int h = 0; h < SPAN; h++)

INLINE real clamp(real value, real low, real high) {
    value = MAX(value, low);
    return MIN(value, high);
}

INLINE vector within(vector v, vector low, vector high) { return smaller(larger(v, low), high); }

/* Copy the TILE x TILE block at `source`, transposed, to `destination`. */
static void transpose(void *destination, const void *source, ptrdiff_t stride) {
    real *to = destination;
    const real *from = source;
#ifdef SHUFFLES
    transpose_by_shuffles(to, from, stride);
#else
    for (int i = 0; i < TILE; i++)
        for (int j = 0; j < TILE; j++) to[i * stride + j] = from[j * stride + i];
#endif
}
