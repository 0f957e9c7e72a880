# The vector loops of simd/, documented there.

cdef extern from "loops.h" nogil:
    enum:
        TILE
        PANEL
        TERMS_AHEAD
        LASSO_WORK_ROWS
        SOLVED
        SLOW
        INDEFINITE
        NO_MEMORY
        MOST_LANES
        IS_TUNED

    ctypedef struct BoxRow:
        const void *S
        const void *weights
        double factor

    ctypedef struct SourceRow:
        const double *S
        const double *penalty
        double alpha
        const Py_ssize_t *index

    ctypedef struct Lasso:
        Py_ssize_t size, stride
        void *gram
        void *work
        double *target
        double *weight
        double *beta
        double reduction, floor, ceiling, first_residual

    ctypedef struct Lanes:
        Py_ssize_t size
        void *S
        void *penalty
        void *dual
        void *beta
        void *last_dual
        void *last_beta
        void *diagonal
        void *fitted
        int *list
        double *source
        double *weights
        double *precision
        double *feasible
        double *factors
        double *variances
        double *unit
        double *scale
        double[MOST_LANES] alpha, ratio, keep, trend, omega, ceiling, floor, room, change
        double[MOST_LANES] fit, cost, mass, trace, n_edges, root, dual_root
        double reduction

    ctypedef struct Term:
        int offset
        float beta

    ctypedef struct RowBlock:
        Term *terms
        Py_ssize_t capacity
        int[PANEL + 1] starts
        float[PANEL] diagonals, margins

    ctypedef struct TileUpdate:
        const RowBlock *block
        const float *panel
        const float *S
        const float *next_S
        const float *destination
        const float *row_weights
        const float *weights
        const float *floors
        bint is_diagonal
        float *tile
        float *excess
        int *near
        float omega
        double change

    ctypedef struct Loops:
        int n_lanes
        void (*transpose_tile)(float *, const float *) nogil
        void (*read_panel)(float *, const float *, Py_ssize_t, Py_ssize_t, Py_ssize_t) nogil
        void (*gather_tiles)(
            float *, Py_ssize_t, const float *, const int *, int *, Py_ssize_t
        ) nogil
        Py_ssize_t (*update_tile)(TileUpdate *) nogil
        void (*pair_tiles)(const float *, const float *, double *) nogil
        void (*residual_tile)(
            float *, const float *, const Py_ssize_t *, const int *, const double *, int, int
        ) nogil
        void (*lanes_start)(Lanes *, int) nogil
        int (*lanes_sweep)(Lanes *, double) nogil
        void (*lanes_prove)(Lanes *, double) nogil
        void (*gather)(void *, Py_ssize_t, const void *, Py_ssize_t, const int *, Py_ssize_t) nogil
        void (*combine)(
            void *, Py_ssize_t, const void *, Py_ssize_t, const int *, const double *, Py_ssize_t
        ) nogil
        Py_ssize_t (*near_bound)(
            int *, double *, void *, const void *, BoxRow, double, const int *, Py_ssize_t,
            Py_ssize_t,
        ) nogil
        double (*sparse_dot)(const void *, const int *, const double *, Py_ssize_t) nogil
        int (*small_sweep)(
            Lasso *, const void *, const void *, int, void *, double *, double, int, Py_ssize_t *,
            double *,
        ) nogil
        double (*relax)(void *, const void *, BoxRow, double, Py_ssize_t) nogil
        double (*recombine)(
            void *, double, Py_ssize_t, const void *, Py_ssize_t, const int *, const double *,
            Py_ssize_t,
        ) nogil
        void (*transpose)(void *, const void *, Py_ssize_t) nogil
        int (*lasso)(Lasso *, int) nogil
        double (*dot)(const void *, const void *, Py_ssize_t) nogil
        void (*axpy)(void *, const void *, double, Py_ssize_t) nogil
        void (*primal_trial)(
            void *, const void *, const void *, BoxRow, double, Py_ssize_t, double *
        ) nogil
        void (*primal_accept)(
            void *, const void *, const void *, BoxRow, double, Py_ssize_t, double *
        ) nogil
        void (*dual_trial)(
            void *, const void *, const void *, BoxRow, double, Py_ssize_t, double *
        ) nogil
        void (*dual_accept)(
            void *, const void *, const void *, BoxRow, double, Py_ssize_t, double *
        ) nogil
        void (*dual_mask)(void *, const void *, const void *, BoxRow, Py_ssize_t) nogil
        double (*asymmetry)(const void *, const void *, Py_ssize_t, Py_ssize_t, Py_ssize_t) nogil
        void (*load)(
            void *, const double *, const Py_ssize_t *, const double *, double, Py_ssize_t
        ) nogil
        double (*overshoot)(const void *, BoxRow, Py_ssize_t) nogil
        void (*blend)(void *, const void *, const void *, double, Py_ssize_t) nogil
        double (*clip)(
            double *, const void *, SourceRow, const double *, double, const double *, Py_ssize_t
        ) nogil
        void (*panel_row)(
            float *, const void *, const int *, const double *, Py_ssize_t, Py_ssize_t
        ) nogil

    Py_ssize_t tile_row(Py_ssize_t)
    Py_ssize_t tile_column(Py_ssize_t)
    int team_size(int)
    int widest_instruction_set()
    void prefetch(const void *)
    const Loops *loops_for(int, int)
    double lasso_tolerance(const Lasso *)
    double edge_of_box(double, double)
