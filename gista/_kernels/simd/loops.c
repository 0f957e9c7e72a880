/* One table of loops. The build sets BITS, TABLE, TUNED or not, and the instruction set. */
#include "loops.h"

/* Each file uses those before it. */
#include "vectors.h"
#include "columns.h"
#include "lasso.h"
#include "small.h"
#if BITS == 32
#include "lanes.h"
#include "lane_gaps.h"
#include "panels.h"
#endif
#include "gradient.h"
#include "passes.h"

const Loops TABLE = {
    .n_lanes = LANES,
#if BITS == 32
    .lanes_start = lanes_start,
    .lanes_sweep = lanes_sweep,
    .lanes_prove = lanes_prove,
    .transpose_tile = transpose_tile,
    .read_panel = read_panel,
    .gather_tiles = gather_tiles,
    .update_tile = update_tile,
    .pair_tiles = pair_tiles,
    .residual_tile = residual_tile,
#endif
    .gather = gather,
    .combine = combine,
    .near_bound = near_bound,
    .relax = relax,
    .recombine = recombine,
    .transpose = transpose,
    .lasso = lasso,
    .small_sweep = small_sweep,
    .sparse_dot = sparse_dot,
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
