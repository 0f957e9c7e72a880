/* Sweeping W by panels of PANEL columns, in float32. See panels.pxi and tiles.pyx. */

enum { ROW_VECTORS = PANEL / PER_VECTOR, WIDE = sizeof(doubles) / sizeof(double) };

/* Copy a tile of PANEL x PANEL entries, transposed. */
static void transpose_tile(float *to, const float *from) {
    for (int i = 0; i < PANEL; i += TILE)
        for (int j = 0; j < PANEL; j += TILE)
            transpose(to + i * PANEL + j, from + j * PANEL + i, PANEL);
}

/* Copy tiles `first` to `stop` of panel b. Each tile fills a page, and processors do not read ahead
 * across pages, so every line that is read asks for one of a later tile. */
static void read_panel(float *panel, const float *tiles, ptrdiff_t b, ptrdiff_t first, ptrdiff_t stop) {
    enum { AHEAD = 2, LINE = 16 };
    for (ptrdiff_t a = first; a < stop; a++) {
        const ptrdiff_t later = MIN(a + AHEAD, stop - 1);
        const float *next = tiles + tile_row(MAX(later, b) * PANEL) + tile_column(MIN(later, b) * PANEL);
        const float *from = tiles + tile_row(MAX(a, b) * PANEL) + tile_column(MIN(a, b) * PANEL);
        float *to = panel + a * PANEL * PANEL;
        if (b <= a) {
            for (int k = 0; k < PANEL * PANEL; k += LINE) {
                prefetch(next + k);
                memcpy(to + k, from + k, LINE * sizeof(float));
            }
            continue;
        }
        for (int j = 0; j < PANEL; j += TILE)
            for (int i = 0; i < PANEL; i += TILE) {
                for (int k = 0; k < TILE * TILE; k += LINE, next += LINE) prefetch(next);
                transpose(to + i * PANEL + j, from + j * PANEL + i, PANEL);
            }
    }
}

/* gram = W[index, index] from the tiles of W's lower triangle, with zeros up to `width`. `index`
 * ascends, and `offsets` has room for as many. */
static void gather_tiles(float *gram, ptrdiff_t width, const float *tiles, const int *index,
                         int *offsets, ptrdiff_t size) {
    enum { ROWS_AHEAD = 2 };
    for (ptrdiff_t k = 0; k < size; k++) offsets[k] = (int)tile_column(index[k]);
    for (ptrdiff_t top = 0; top < width; top += TILE) {
        const ptrdiff_t end = MIN(top + TILE, size);
        for (ptrdiff_t i = top; i < top + TILE; i++) memset(gram + i * width + top, 0, TILE * 4);
        for (ptrdiff_t i = top; i < end; i++) {
            const float *row = tiles + tile_row(index[i]);
            const float *later = tiles + tile_row(index[MIN(i + ROWS_AHEAD, size - 1)]);
            for (ptrdiff_t j = 0; j <= i; j++) {
                prefetch(later + offsets[j]);
                ((volatile float *)gram)[i * width + j] = row[offsets[j]];
            }
        }
        memset(gram + end * width, 0, (top + TILE - end) * width * sizeof(float));
    }
    for (ptrdiff_t top = 0; top < width; top += TILE) {
        for (ptrdiff_t left = 0; left < top; left += TILE)
            transpose(gram + left * width + top, gram + top * width + left, width);
        for (ptrdiff_t i = top; i < top + TILE; i++)
            for (ptrdiff_t j = top; j < i; j++) gram[j * width + i] = gram[i * width + j];
    }
}

/* A row of a tile or panel fills two lines of the cache. */
INLINE void prefetch_row(const float *row) {
    prefetch(row);
    prefetch(row + PANEL / 2);
}

/* sum = the terms' combination of the panel's rows. Two chains of sums hide their latency.
 * TERMS_AHEAD more terms must follow the last. */
INLINE void combine_terms(vector *sum, const float *panel, const Term *terms, int count) {
    vector even[ROW_VECTORS] = {0}, odd[ROW_VECTORS] = {0};
    for (int k = 0; k < count; k += 2) {
        const vector *first = (const vector *)(panel + terms[k].offset);
        const vector *second = (const vector *)(panel + terms[k + 1].offset);
        prefetch_row(panel + terms[k + TERMS_AHEAD].offset);
        prefetch_row(panel + terms[k + TERMS_AHEAD + 1].offset);
        for (int v = 0; v < ROW_VECTORS; v++) {
            even[v] += terms[k].beta * first[v];
            odd[v] += terms[k + 1].beta * second[v];
        }
    }
    for (int v = 0; v < ROW_VECTORS; v++) sum[v] = even[v] + odd[v];
}

INLINE ptrdiff_t update_tile_with(TileUpdate *task, const int has_matrix) {
    const RowBlock *block = task->block;
    const vector *weights = (const vector *)task->weights;
    const vector *floors = (const vector *)task->floors;
    const float omega = task->omega;
    vector change[SPAN] = {0};
    ptrdiff_t count = 0;
    for (int r = 0; r < PANEL; r++) {
        vector *row = (vector *)task->tile + r * ROW_VECTORS;
        vector *excess = (vector *)task->excess + r * ROW_VECTORS;
        const vector *s = (const vector *)task->S + r * ROW_VECTORS;
        vector fitted[ROW_VECTORS], over[ROW_VECTORS], moves[ROW_VECTORS];
        const int first = block->starts[r];
        prefetch_row(task->destination + r * PANEL);
        prefetch_row(task->next_S + r * PANEL);
        combine_terms(fitted, task->panel, block->terms + first, block->starts[r + 1] - first);
        for (int v = 0; v < ROW_VECTORS; v += SPAN) ACROSS {
            const int at = v + h;
            vector penalty = weights[has_matrix ? r * ROW_VECTORS + at : at];
            if (!has_matrix) penalty *= task->row_weights[r];
            excess[at] = magnitude(fitted[at] - s[at]) - penalty;
            over[at] = excess[at] - larger(floors[at], splat(-block->margins[r]));
            moves[at] = fitted[at] - row[at];
            vector moved = row[at] + omega * moves[at];
            moved = within(moved, s[at] - penalty, s[at] + penalty);
            fitted[at] = choose(magnitude(moved) < NEGLIGIBLE, splat(0), moved);
        }
        if (task->is_diagonal) {
            ((float *)fitted)[r] = ((float *)row)[r];
            ((float *)moves)[r] = 0;
        }
        for (int c = 0; c < PANEL; c += TILE)
            count = append_above(task->near, count, over + c / PER_VECTOR, 0, r * PANEL + c);
        for (int v = 0; v < ROW_VECTORS; v += SPAN) ACROSS {
            const vector move = block->diagonals[r] * moves[v + h];
            change[h] += move * move;
            row[v + h] = fitted[v + h];
        }
    }
    task->change += total(change);
    return count;
}

/* Move each row of one tile of the panel towards its regression's fit, within the box, and list
 * the entries whose fit is near or past the box's edge. Returns their number. */
static ptrdiff_t update_tile(TileUpdate *task) {
    return task->row_weights ? update_tile_with(task, 0) : update_tile_with(task, 1);
}

/* One tile of the panel's Θ W - I, summed in float64. Θ's rows are those of the tile. */
static void residual_tile(float *out, const float *panel, const ptrdiff_t *indptr,
                          const int *indices, const double *values, int n_rows, int is_diagonal) {
    memset(out, 0, PANEL * PANEL * sizeof(float));
    for (int r = 0; r < n_rows; r++) {
        doubles parts[PANEL / WIDE] = {0};
        for (ptrdiff_t k = indptr[r]; k < indptr[r + 1]; k++) {
            const float *row = panel + (ptrdiff_t)indices[k] * PANEL;
            for (int v = 0; v < PANEL / WIDE; v++)
                parts[v] += values[k] * load_doubles(row + v * WIDE);
        }
        double sum[PANEL];
        memcpy(sum, parts, sizeof sum);
        if (is_diagonal) sum[r] -= 1;
        for (int c = 0; c < PANEL; c++) out[r * PANEL + c] = (float)sum[c];
    }
}

/* Of two tiles: the sum of their entries' products, and the mean of their sums of squares. */
static void pair_tiles(const float *first, const float *second, double *sums) {
    double products[PANEL] = {0}, squares[PANEL] = {0};
    for (int r = 0; r < PANEL; r++) {
        HINT(omp simd)
        for (int c = 0; c < PANEL; c++) {
            const double a = first[r * PANEL + c], b = second[r * PANEL + c];
            products[c] += a * b;
            squares[c] += a * a + b * b;
        }
    }
    sums[0] = sums[1] = 0;
    for (int c = 0; c < PANEL; c++) {
        sums[0] += products[c];
        sums[1] += 0.5 * squares[c];
    }
}
