from gista._kernels.loops cimport TILE, BoxRow, Loops


# A work matrix from `matrix()`, of either float width. Padding rows and columns hold zeros.
cdef struct Matrix:
    char *data
    Py_ssize_t size, stride
    bint wide
    const Loops *loops

# The set |W - S| <= penalty. A weights stride of zero means penalty = outer(weights, weights).
cdef struct Box:
    Matrix S, weights

cdef const Loops *loops_of(bint wide) noexcept nogil
cdef int team(int n_threads) noexcept nogil
cdef Matrix view(array) except *
cdef Box view_box(S, weights, Matrix like) except *
cdef Matrix matrix_at(void *data, Py_ssize_t size, bint wide) noexcept nogil
cdef void *allocate(size_t n_bytes) noexcept nogil
cdef void release(void *block) noexcept nogil
cdef double factor(Matrix A, int n_threads) noexcept nogil
cdef bint factor_rows(double *rows, Py_ssize_t size, Py_ssize_t stride) noexcept nogil
cdef void multiply_rows(
    double *out, const double *A, const double *B, int n_rows, int n_columns, int length
) noexcept nogil
cdef int potrf(Matrix A, int start, int n) noexcept nogil
cdef void solve_block(Matrix A, void *L, void *B) noexcept nogil
cdef void add_block_product(Matrix A, void *X, void *Y, void *C) noexcept nogil
cdef void mirror_upper(Matrix A, int n_threads) noexcept nogil


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept nogil:
    return (size + TILE - 1) // TILE * TILE


cdef inline Py_ssize_t stride_for(Py_ssize_t size) noexcept nogil:
    # A column of rows a power of two apart would fall into a few cache sets.
    cdef Py_ssize_t width = padded(size)
    return width + TILE if width % 128 == 0 else width


cdef inline void *at(Matrix A, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return A.data + ((i * A.stride + j) << (3 if A.wide else 2))


cdef inline double read(const void *row, Py_ssize_t i, bint wide) noexcept nogil:
    return (<const double *> row)[i] if wide else (<const float *> row)[i]


cdef inline void write(void *row, Py_ssize_t i, double value, bint wide) noexcept nogil:
    if wide:
        (<double *> row)[i] = value
    else:
        (<float *> row)[i] = <float> value


cdef inline double get(Matrix A, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return read(A.data, i * A.stride + j, A.wide)


cdef inline void put(Matrix A, Py_ssize_t i, Py_ssize_t j, double value) noexcept nogil:
    write(A.data, i * A.stride + j, value, A.wide)


cdef inline BoxRow box_row(Box box, Py_ssize_t i, Py_ssize_t start) noexcept nogil:
    cdef BoxRow row
    row.S = at(box.S, i, start)
    row.weights = at(box.weights, i, start)
    row.factor = 1 if box.weights.stride else get(box.weights, 0, i)
    return row
