/* The innermost loops, as one table for each instruction set and float width.
 * A `void *` points at floats of the table's width. */
#ifndef GISTA_LOOPS_H
#define GISTA_LOOPS_H

#include <math.h>
#include <stddef.h>

/* Work matrices have aligned rows, zero-padded to a multiple of TILE entries. */
enum { TILE = 16, PANEL = 32, LASSO_WORK_ROWS = 9 };
enum { TERMS_AHEAD = 12 }; /* a row of a panel is fetched this many terms before its use */
enum { SOLVED, SLOW, INDEFINITE, NO_MEMORY };

/* One row of the box |W - S| <= penalty, where penalty[i] = factor * weights[i]. */
typedef struct {
    const void *S, *weights;
    double factor;
} BoxRow;

/* One row of the caller's problem, read at `index`. Without `penalty`, it is `alpha`. */
typedef struct {
    const double *S, *penalty;
    double alpha;
    const ptrdiff_t *index;
} SourceRow;

/* Minimise b' gram b / 2 - target' b + weight' |b|, from and into `beta`. */
typedef struct {
    ptrdiff_t size, stride;
    void *gram, *work;
    double *target, *weight, *beta;
    /* The residual norm to reach is `reduction` times the first, within [floor, ceiling]. */
    double reduction, floor, ceiling;
    double first_residual;
} Lasso;

static inline double lasso_tolerance(const Lasso *lasso) {
    double tolerance = lasso->reduction * lasso->first_residual;
    if (tolerance > lasso->ceiling) tolerance = lasso->ceiling;
    return tolerance > lasso->floor ? tolerance : lasso->floor;
}

enum { MOST_LANES = 16 };

/* Small problems of one size, one in each lane of a vector. Entry (i, j) of a matrix is vector
 * i * size + j. Entry (i, j <= i) of a triangle is double (i (i + 1) / 2 + j) * lanes + lane. */
typedef struct {
    ptrdiff_t size;
    /* Matrices on a unit diagonal. Row j of `beta` is column j's regression. */
    void *S, *penalty, *dual, *beta, *last_dual, *last_beta;
    void *diagonal, *fitted; /* rows: of the precision, and for work */
    int *list;
    /* Triangles in the caller's units: the problem, with `weights` or NULL, and the answer. */
    double *source, *weights, *precision, *feasible;
    double *factors;               /* two triangles for work */
    double *variances, *unit, *scale; /* rows; the first has the diagonal's penalty */
    /* Set by the caller. A start is S + keep (W - S) + trend (W - last W); cold if keep is 0. */
    double alpha[MOST_LANES], keep[MOST_LANES], trend[MOST_LANES], omega[MOST_LANES];
    double ratio[MOST_LANES], ceiling[MOST_LANES], floor[MOST_LANES], reduction;
    /* Found by the loops. */
    double room[MOST_LANES], change[MOST_LANES];
    double fit[MOST_LANES], cost[MOST_LANES], mass[MOST_LANES], trace[MOST_LANES];
    double n_edges[MOST_LANES], root[MOST_LANES], dual_root[MOST_LANES]; /* of determinants */
} Lanes;

/* A symmetric matrix in tiles of PANEL x PANEL: those of its lower triangle, a row of tiles after
 * another. Entry (i, j <= i) is at tile_row(i) + tile_column(j). A diagonal tile is whole. */
static inline ptrdiff_t tile_row(ptrdiff_t i) {
    const ptrdiff_t block = (size_t)i / PANEL;
    return block * (block + 1) / 2 * PANEL * PANEL + (size_t)i % PANEL * PANEL;
}
static inline ptrdiff_t tile_column(ptrdiff_t j) {
    return (size_t)j / PANEL * PANEL * PANEL + (size_t)j % PANEL;
}

/* A regression's coefficient, and where its variable's row begins in a panel. */
typedef struct {
    int offset;
    float beta;
} Term;

/* The regressions of PANEL consecutive variables. Each has an even number of terms. */
typedef struct {
    Term *terms;
    ptrdiff_t capacity;
    int starts[PANEL + 1];
    float diagonals[PANEL]; /* of the precision */
    float margins[PANEL];   /* how far each one's gradient may yet move */
} RowBlock;

/* The rows of one block, within one panel. */
typedef struct {
    const RowBlock *block;
    const float *panel;
    float *tile; /* those rows of the panel */
    /* The box: tiles of S and of penalties, or else the two rows whose outer product those are. */
    const float *S, *weights, *row_weights;
    const float *next_S, *destination; /* tiles to fetch meanwhile: of S, and where `tile` will go */
    const float *floors; /* for each column, the least excess that is worth listing */
    float *excess;       /* a tile: by how much each fit passes the box's edge */
    int *near;           /* places in the tile */
    int is_diagonal;
    float omega;
    double change;
} TileUpdate;

typedef struct {
    /* vectors.h */
    int n_lanes;
    void (*transpose)(void *, const void *, ptrdiff_t);
    /* columns.h */
    void (*gather)(void *, ptrdiff_t, const void *, ptrdiff_t, const int *, ptrdiff_t);
    void (*combine)(void *, ptrdiff_t, const void *, ptrdiff_t, const int *, const double *,
                    ptrdiff_t);
    ptrdiff_t (*near_bound)(int *, double *, void *, const void *, BoxRow, double, const int *,
                            ptrdiff_t, ptrdiff_t);
    double (*sparse_dot)(const void *, const int *, const double *, ptrdiff_t);
    double (*relax)(void *, const void *, BoxRow, double, ptrdiff_t);
    double (*recombine)(void *, double, ptrdiff_t, const void *, ptrdiff_t, const int *,
                        const double *, ptrdiff_t);
    /* lasso.h */
    int (*lasso)(Lasso *, int);
    double (*dot)(const void *, const void *, ptrdiff_t);
    void (*axpy)(void *, const void *, double, ptrdiff_t);
    /* small.h */
    int (*small_sweep)(Lasso *, const void *, const void *, int, void *, double *, double, int,
                       ptrdiff_t *, double *);
    /* lanes.h and the next, in float32 only */
    void (*lanes_start)(Lanes *, int);
    int (*lanes_sweep)(Lanes *, double);
    /* lane_gaps.h */
    void (*lanes_prove)(Lanes *, double);
    /* panels.h, in float32 only */
    void (*transpose_tile)(float *, const float *);
    void (*read_panel)(float *, const float *, ptrdiff_t, ptrdiff_t, ptrdiff_t);
    void (*gather_tiles)(float *, ptrdiff_t, const float *, const int *, int *, ptrdiff_t);
    ptrdiff_t (*update_tile)(TileUpdate *);
    void (*pair_tiles)(const float *, const float *, double *);
    void (*residual_tile)(float *, const float *, const ptrdiff_t *, const int *, const double *,
                          int, int);
    /* gradient.h */
    void (*primal_trial)(void *, const void *, const void *, BoxRow, double, ptrdiff_t, double *);
    void (*primal_accept)(void *, const void *, const void *, BoxRow, double, ptrdiff_t, double *);
    void (*dual_trial)(void *, const void *, const void *, BoxRow, double, ptrdiff_t, double *);
    void (*dual_accept)(void *, const void *, const void *, BoxRow, double, ptrdiff_t, double *);
    void (*dual_mask)(void *, const void *, const void *, BoxRow, ptrdiff_t);
    /* passes.h */
    double (*asymmetry)(const void *, const void *, ptrdiff_t, ptrdiff_t, ptrdiff_t);
    void (*load)(void *, const double *, const ptrdiff_t *, const double *, double, ptrdiff_t);
    double (*overshoot)(const void *, BoxRow, ptrdiff_t);
    void (*blend)(void *, const void *, const void *, double, ptrdiff_t);
    double (*clip)(double *, const void *, SourceRow, const double *, double, const double *,
                   ptrdiff_t);
    void (*panel_row)(float *, const void *, const int *, const double *, ptrdiff_t, ptrdiff_t);
} Loops;

/* team.c */
int team_size(int wanted);

/* Instruction sets are numbered: 0 baseline, 1 AVX2, 2 AVX-512. */
int widest_instruction_set(void);
const Loops *loops_for(int instruction_set, int wide);

#ifdef TUNED
enum { IS_TUNED = 1 };
#define prefetch __builtin_prefetch
#else
enum { IS_TUNED = 0 };
#define prefetch(address) ((void)(address))
#endif

/* centre + offset, rounded towards centre. Knuth's two-sum gives the rounding error exactly. */
static inline double edge_of_box(double centre, double offset) {
    double edge = centre + offset, moved = edge - centre;
    double short_by = (centre - (edge - moved)) + (offset - moved);
    double nudged = edge - copysign(edge * 0x1.0000000000001p-53, offset);
    return short_by * copysign(1, offset) < 0 ? nudged : edge;
}

#endif
