# Sweeps for a W that outgrows the cache.
#
# A column's update reads the rows of its support from memory, for one product each. Here the
# columns go in a few phases. A phase solves all its lassos against the same W. Then each panel of
# PANEL columns is copied into the cache, where the phase's rows are updated in turn.
# `gista/_kernels/twins/panels.py` documents the public class.

from libc.math cimport INFINITY, copysign

from gista._kernels.loops cimport PANEL, TERMS_AHEAD, Loops, RowBlock, Term, TileUpdate
from gista._kernels.tiles cimport (
    TILE_ENTRIES, TiledBox, entry, n_panels, tile_at, view_tiled_box, view_tiles, write_tile,
)

cdef enum:
    LISTED = 96  # the most entrants that wait in one list; half of them stay when it is full

# The variables whose entries came nearest to the box's edge, or went furthest past it.
cdef struct Shortlist:
    int count
    float floor  # of the excess, once the list has been full
    int[LISTED] index
    float[LISTED] excess

# The block of W between the phase's own variables has both its rows and its columns updated.
cdef enum Visit:
    OWN_ROWS  # to a panel of the phase, before the others change its rows
    OTHER
    OWN_COLUMNS  # to a panel of the phase again, with what the first visits found, transposed

cdef struct Panels:
    TiledBox box
    float *W
    Column *columns
    RowBlock *blocks
    Shortlist *found  # in each column of a panel, by the fits of the phase's variables
    Shortlist *offered  # to each variable, for its next lasso
    double *changes  # in each panel, since the sweep began
    Py_ssize_t first, stop  # the phase's panels
    float *own_block  # their tiles with each other, after the first visits
    double reduction, ceiling, omega

# One thread's room for a panel.
cdef struct PanelScratch:
    float *panel
    float *S
    float *penalties
    float *excess
    float *floors
    int *near


cdef inline void clear(Shortlist *shortlist) noexcept nogil:
    shortlist.count = 0
    shortlist.floor = -INFINITY


cdef void halve(Shortlist *shortlist) noexcept nogil:
    cdef double ranked[LISTED]
    cdef int k, kept = 0
    for k in range(LISTED):
        ranked[k] = shortlist.excess[k]
    shortlist.floor = kth_largest(ranked, LISTED, LISTED // 2)
    for k in range(LISTED):
        shortlist.index[kept] = shortlist.index[k]
        shortlist.excess[kept] = shortlist.excess[k]
        kept += shortlist.excess[k] > shortlist.floor
    shortlist.count = kept


cdef inline void offer(Shortlist *shortlist, int variable, float excess) noexcept nogil:
    if excess > shortlist.floor:
        shortlist.index[shortlist.count] = variable
        shortlist.excess[shortlist.count] = excess
        shortlist.count += 1
        if shortlist.count == LISTED:
            halve(shortlist)


cdef inline bint is_in_support(Column *column, int variable) noexcept nogil:
    cdef Py_ssize_t half, low = 0, n = column.n_support
    while n > 1:
        half = n // 2
        low += half if column.index[low + half] <= variable else 0
        n -= half
    return n > 0 and column.index[low] == variable


cdef bint admit_offered(Column *column, Shortlist *offered, Scratch *scratch) noexcept nogil:
    """Add the best of the offers to the working set; False without memory."""
    cdef Py_ssize_t k, place, n = 0, n_violating = 0
    cdef int variable
    cdef char *is_known = <char *> scratch.row  # all false between calls
    for k in range(column.n_support):
        is_known[column.index[k]] = True
    for k in range(offered.count):
        variable = offered.index[k]
        if not is_known[variable]:
            is_known[variable] = True
            scratch.near[n] = variable
            scratch.excess[n] = offered.excess[k]
            n_violating += offered.excess[k] > 0
            n += 1
    for k in range(column.n_support):
        is_known[column.index[k]] = False
    for k in range(n):
        is_known[scratch.near[k]] = False
    clear(offered)

    cdef Py_ssize_t most = min(n_violating, max(FIRST_ENTRANTS, column.size // 2))
    if not admit(column, scratch, n, max(most, 4 + column.size // 4)):
        return False
    for k in range(column.n_support + 1, column.size):  # the entrants must ascend
        variable = column.index[k]
        place = k
        while place > column.n_support and column.index[place - 1] > variable:
            column.index[place] = column.index[place - 1]
            place -= 1
        column.index[place] = variable
    return True


cdef inline float penalty_at(TiledBox *box, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    if box.penalties == NULL:
        return box.weights[i] * box.weights[j]
    return entry(box.penalties, i, j)


cdef int solve_column(Panels *state, Py_ssize_t j, Scratch *scratch) noexcept nogil:
    """Solve column j's lasso. If W is indefinite on its working set, the old answer stays."""
    cdef Column *column = &state.columns[j]
    cdef Lasso lasso
    cdef Py_ssize_t k
    cdef double schur = 1
    column.change = 0
    if not admit_offered(column, &state.offered[j], scratch):
        return NO_MEMORY
    if not column.size:
        column.diagonal = 1
        return SOLVED
    lasso.reduction, lasso.ceiling, lasso.first_residual = state.reduction, state.ceiling, 0
    if not open_lasso(&lasso, column, scratch, False):
        return NO_MEMORY
    for k in range(lasso.size):
        lasso.target[k] = entry(state.box.S, j, scratch.index[k])
        lasso.weight[k] = penalty_at(&state.box, j, scratch.index[k])
    loops_of(False).gather_tiles(
        <float *> lasso.gram, lasso.stride, state.W, scratch.index, scratch.near, lasso.size
    )
    cdef int status = run_lasso(&lasso, column, False)
    for k in range(lasso.size):
        schur -= lasso.beta[k] * (lasso.target[k] - copysign(lasso.weight[k], lasso.beta[k]))
    if status == SOLVED and not schur > 0:
        status = INDEFINITE
    if status != SOLVED:
        column.size = column.n_support
        return status
    keep_support(column, scratch.index, scratch.beta)
    column.diagonal = 1 / schur
    column.change = lasso.first_residual * lasso.first_residual
    return SOLVED


cdef bint pack_block(Panels *state, Py_ssize_t b) noexcept nogil:
    """Copy a panel's regressions into the form that the rows' updates read."""
    cdef RowBlock *block = &state.blocks[b]
    cdef Column *column
    cdef Py_ssize_t r, k, filled = 0, needed = TERMS_AHEAD
    cdef Py_ssize_t n_rows = min(PANEL, state.box.size - b * PANEL)
    for r in range(n_rows):
        needed += state.columns[b * PANEL + r].n_support + 1
    if needed > block.capacity:
        free(block.terms)
        block.terms = <Term *> malloc((needed + needed // 8) * sizeof(Term))
        block.capacity = 0 if block.terms == NULL else needed + needed // 8
        if block.terms == NULL:
            memset(block.starts, 0, sizeof(block.starts))
            return False
    for r in range(n_rows):
        column = &state.columns[b * PANEL + r]
        for k in range(column.n_support):
            block.terms[filled] = Term(column.index[k] * PANEL, column.beta[k])
            filled += 1
        if filled % 2:
            block.terms[filled] = Term(0, 0)
            filled += 1
        block.starts[r + 1] = filled
        block.diagonals[r] = column.diagonal
        # The gradient will move about as far by the next visit as it did since the last.
        block.margins[r] = min(sqrt(column.change), state.ceiling) / sqrt(column.size + 1)
    for r in range(n_rows, PANEL):
        block.starts[r + 1] = filled
    memset(block.terms + filled, 0, TERMS_AHEAD * sizeof(Term))
    return True


cdef inline float *own_tile(Panels *state, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef Py_ssize_t width = state.stop - state.first
    return state.own_block + ((b - state.first) * width + a - state.first) * TILE_ENTRIES


cdef void load_panel(Panels *state, Py_ssize_t b, Visit visit, float *panel) noexcept nogil:
    cdef const Loops *loops = loops_of(False)
    cdef Py_ssize_t a
    if visit != OWN_COLUMNS:
        loops.read_panel(panel, state.W, b, 0, state.box.count)
        return
    loops.read_panel(panel, state.W, b, 0, state.first)
    loops.read_panel(panel, state.W, b, state.stop, state.box.count)
    for a in range(state.first, state.stop):
        loops.transpose_tile(panel + a * TILE_ENTRIES, own_tile(state, b, a))


cdef void store_tile(
    Panels *state, Py_ssize_t a, Py_ssize_t b, Visit visit, float *tile
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef float *stored
    if visit == OWN_ROWS:
        memcpy(own_tile(state, a, b), tile, TILE_ENTRIES * sizeof(float))
    elif visit == OTHER or a > b:
        write_tile(loops_of(False), state.W, a, b, tile)
    elif a == b:
        stored = tile_at(state.W, a, a)
        for i in range(PANEL):
            for j in range(i + 1):
                stored[i * PANEL + j] = stored[j * PANEL + i] = tile[i * PANEL + j]


cdef void open_task(
    TileUpdate *task, TiledBox *box, Py_ssize_t b, bint lists, PanelScratch *scratch
) noexcept nogil:
    """For panel b. Unless it `lists`, no entry comes back as near the box's edge."""
    cdef Py_ssize_t c
    task.panel = scratch.panel
    task.excess = scratch.excess
    task.near = scratch.near
    task.floors = scratch.floors
    task.change = 0
    for c in range(PANEL):
        scratch.floors[c] = -INFINITY if lists and b * PANEL + c < box.size else INFINITY


cdef inline const float *upright(
    float *tiles, Py_ssize_t a, Py_ssize_t b, float *room
) noexcept nogil:
    """Tile (a, b), which is copied into `room` only if it must be transposed."""
    if b <= a:
        return tile_at(tiles, a, b)
    loops_of(False).transpose_tile(room, tile_at(tiles, b, a))
    return room


cdef void aim_task(
    TileUpdate *task, TiledBox *box, Py_ssize_t a, Py_ssize_t b, PanelScratch *scratch
) noexcept nogil:
    cdef Py_ssize_t following = min(a + 1, box.count - 1)
    task.is_diagonal = a == b
    task.next_S = tile_at(box.S, max(following, b), min(following, b))
    task.S = upright(box.S, a, b, scratch.S)
    if box.penalties == NULL:
        task.row_weights = box.weights + a * PANEL
        task.weights = box.weights + b * PANEL
    else:
        task.row_weights = NULL
        task.weights = upright(box.penalties, a, b, scratch.penalties)


cdef void list_near(
    Panels *state, Py_ssize_t a, Py_ssize_t b, Py_ssize_t n_near, Shortlist *lists,
    PanelScratch *scratch,
) noexcept nogil:
    """Put a tile's entries near the edge on their columns' lists, unless they are linked."""
    cdef Py_ssize_t k
    cdef int place, i, j
    for k in range(n_near):
        place = scratch.near[k]
        i = a * PANEL + place // PANEL
        j = b * PANEL + place % PANEL
        if i < state.box.size and i != j and not is_in_support(&state.columns[i], j):
            offer(&lists[j], i, scratch.excess[place])
            scratch.floors[place % PANEL] = lists[j].floor


cdef void visit_panel(
    Panels *state, Py_ssize_t b, Visit visit, PanelScratch *scratch
) noexcept nogil:
    cdef TileUpdate task
    cdef Py_ssize_t a, j, n_near
    load_panel(state, b, visit, scratch.panel)
    open_task(&task, &state.box, b, visit != OWN_ROWS, scratch)
    task.omega = state.omega
    for j in range(b * PANEL, min((b + 1) * PANEL, state.box.size)):
        clear(&state.found[j])
    for a in range(state.first, state.stop):
        aim_task(&task, &state.box, a, b, scratch)
        task.block = &state.blocks[a]
        task.tile = scratch.panel + a * TILE_ENTRIES
        task.destination = tile_at(state.W, max(a, b), min(a, b))
        n_near = loops_of(False).update_tile(&task)
        list_near(state, a, b, n_near, state.found, scratch)
        store_tile(state, a, b, visit, task.tile)
    if visit != OWN_ROWS:
        state.changes[b] += task.change


cdef void offer_strongest(Panels *state, Py_ssize_t b, PanelScratch *scratch) noexcept nogil:
    """Before any fit, the likeliest entrants are where S most exceeds its penalty."""
    cdef TileUpdate task
    cdef RowBlock no_fits
    cdef Py_ssize_t a, n_near
    memset(&no_fits, 0, sizeof(RowBlock))
    memset(scratch.panel, 0, TILE_ENTRIES * sizeof(float))
    open_task(&task, &state.box, b, True, scratch)
    task.omega = 0
    task.block = &no_fits
    task.tile = scratch.panel
    task.destination = scratch.panel
    for a in range(state.box.count):
        aim_task(&task, &state.box, a, b, scratch)
        n_near = loops_of(False).update_tile(&task)
        list_near(state, a, b, n_near, state.offered, scratch)


cdef void pass_on_entrants(Panels *state, int part, int n_parts) noexcept nogil:
    """Offer each pair to the variable whose fit found it, if that is of this share."""
    cdef Py_ssize_t j, k, i
    cdef Shortlist *found
    for j in range(state.box.size):
        found = &state.found[j]
        for k in range(found.count):
            i = found.index[k]
            if i // PANEL % n_parts == part:
                offer(&state.offered[i], j, found.excess[k])


cdef class PanelRegressions(Regressions):
    cdef Panels panels
    cdef PanelScratch *rooms
    cdef Py_ssize_t own_capacity

    def __cinit__(self, Py_ssize_t size, int n_threads):
        cdef Panels *state = &self.panels
        cdef PanelScratch *room
        cdef Py_ssize_t i, count = n_panels(size)
        state.columns = self.state.columns
        state.blocks = <RowBlock *> calloc(count, sizeof(RowBlock))
        state.found = <Shortlist *> malloc(2 * size * sizeof(Shortlist))
        state.changes = <double *> calloc(count, sizeof(double))
        self.rooms = <PanelScratch *> calloc(n_threads, sizeof(PanelScratch))
        if not (state.blocks and state.found and state.changes and self.rooms):
            raise MemoryError
        state.offered = state.found + size
        for i in range(size):
            clear(&state.offered[i])
        for i in range(n_threads):
            memset(self.state.scratch[i].row, 0, size)
            room = &self.rooms[i]
            room.panel = <float *> allocate((count + 6) * TILE_ENTRIES * sizeof(float))
            if room.panel == NULL:
                raise MemoryError
            room.S = room.panel + count * TILE_ENTRIES
            room.penalties = room.S + TILE_ENTRIES
            room.excess = room.penalties + TILE_ENTRIES
            room.floors = room.excess + TILE_ENTRIES
            room.near = <int *> (room.floors + TILE_ENTRIES)

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(n_panels(self.size) if self.panels.blocks != NULL else 0):
            free(self.panels.blocks[i].terms)
        for i in range(self.state.n_threads if self.rooms != NULL else 0):
            release(self.rooms[i].panel)
        free(self.panels.blocks)
        free(self.panels.found)
        free(self.panels.changes)
        release(self.panels.own_block)
        free(self.rooms)

    def offer_strongest(self, S, penalty):
        cdef Panels *state = &self.panels
        cdef Py_ssize_t b
        cdef int n_threads = self.state.n_threads
        state.box = view_tiled_box(S, penalty, self.size)
        for b in prange(
            state.box.count, nogil=True, schedule="dynamic", num_threads=team(n_threads)
        ):
            offer_strongest(state, b, &self.rooms[threadid()])

    def sweep_phase(
        self, W, S, penalty, Py_ssize_t first, Py_ssize_t stop,
        double reduction, double ceiling, double omega,
    ):
        cdef Panels *state = &self.panels
        state.box = view_tiled_box(S, penalty, self.size)
        state.W = view_tiles(W, self.size)
        if not 0 <= first < stop <= state.box.count:
            raise ValueError("the phase does not fit the tiles")
        state.first, state.stop = first, stop
        state.reduction, state.ceiling, state.omega = reduction, ceiling, omega
        if first == 0:
            memset(state.changes, 0, state.box.count * sizeof(double))
        self.reserve_own_block((stop - first) * (stop - first))
        n_indefinite = self.solve_lassos()
        self.update_rows()
        return n_indefinite

    cdef reserve_own_block(self, Py_ssize_t n_tiles):
        if n_tiles <= self.own_capacity:
            return
        release(self.panels.own_block)
        self.panels.own_block = <float *> allocate(n_tiles * TILE_ENTRIES * sizeof(float))
        self.own_capacity = 0 if self.panels.own_block == NULL else n_tiles
        if self.panels.own_block == NULL:
            raise MemoryError

    cdef solve_lassos(self):
        cdef Panels *state = &self.panels
        cdef Scratch *scratch = self.state.scratch
        cdef Py_ssize_t j, b, start = state.first * PANEL, end = min(state.stop * PANEL, self.size)
        cdef int n_indefinite = 0, n_starved = 0, n_unpacked = 0, n_threads = self.state.n_threads
        with nogil, parallel(num_threads=team(n_threads)):
            for j in prange(start, end, schedule="dynamic", chunksize=4):
                state.columns[j].status = solve_column(state, j, &scratch[threadid()])
                n_indefinite += state.columns[j].status == INDEFINITE
                n_starved += state.columns[j].status == NO_MEMORY
            for b in prange(state.first, state.stop):
                n_unpacked += not pack_block(state, b)
        if n_starved or n_unpacked:
            raise MemoryError("out of memory for the working sets")
        return n_indefinite

    cdef void update_rows(self) noexcept:
        cdef Panels *state = &self.panels
        cdef Py_ssize_t b
        cdef int part, n_threads = self.state.n_threads
        with nogil, parallel(num_threads=team(n_threads)):
            for b in prange(state.first, state.stop, schedule="dynamic"):
                visit_panel(state, b, OWN_ROWS, &self.rooms[threadid()])
            for b in prange(state.box.count, schedule="dynamic"):
                if not state.first <= b < state.stop:
                    visit_panel(state, b, OTHER, &self.rooms[threadid()])
            for b in prange(state.first, state.stop, schedule="dynamic"):
                visit_panel(state, b, OWN_COLUMNS, &self.rooms[threadid()])
            for part in prange(n_threads):
                pass_on_entrants(state, part, n_threads)

    def change(self):
        cdef double total = 0
        cdef Py_ssize_t b
        for b in range(n_panels(self.size)):
            total += self.panels.changes[b]
        return total
