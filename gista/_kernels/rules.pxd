cpdef bint float32_is_safe(double room) noexcept nogil
cpdef double lasso_ceiling(double room) noexcept nogil
cpdef double quick_reduction() noexcept nogil
cpdef double sweep_gap(double change, double last_change) noexcept nogil
cpdef double corrected_forecast(double factor, double guess, double gap) noexcept nogil
cpdef double over_relaxation(double omega, double rate) noexcept nogil
cpdef double rounding_allowance(double mass) noexcept nogil
cpdef double factored_gap(
    double linear, double logdet, double dual_logdet, double mass
) noexcept nogil
