cpdef bint float32_is_safe(double room) noexcept nogil
cpdef double lasso_ceiling(double room) noexcept nogil
cpdef double quick_reduction() noexcept nogil
cpdef double sweep_gap(double change, double last_change) noexcept nogil
cpdef double corrected_forecast(double factor, double guess, double gap) noexcept nogil
cpdef double over_relaxation(double omega, double rate) noexcept nogil
cpdef double box_margin() noexcept nogil
cpdef double block_pivots() noexcept nogil
cpdef double most_pivots(double degree) noexcept nogil
cpdef double least_variance(double variance) noexcept nogil
cpdef double rounding_allowance(double mass) noexcept nogil
cpdef double cholesky_shift(double size) noexcept nogil
cpdef double shift_cost(double size, double trace) noexcept nogil
cpdef double factored_gap(
    double linear, double logdet, double dual_logdet, double mass, double size
) noexcept nogil
cpdef double product_error(double size, double norm, double dual_norm) noexcept nogil
cpdef double trace_error(double squares, double error) noexcept nogil
cpdef double residual_gap(double slack, double distance, double mass) noexcept nogil
