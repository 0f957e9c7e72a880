# The standard normal distribution, and the search for a correlation.

from libc.math cimport M_PI, NAN, erfc, exp, fabs, isnan, sqrt

from gista._kernels.twins import bivariate

cdef double LARGEST_CORRELATION = bivariate.LARGEST_CORRELATION
cdef double LARGEST_START = bivariate.LARGEST_START
cdef double LAST_STEP = bivariate.LAST_STEP
cdef int MOST_STEPS = bivariate.MOST_STEPS

# Taylor polynomials around evenly spaced knots give the distribution function and the density
# together, several times sooner than erfc and exp. Their relative error is under 1e-12 down to
# DEEP_TAIL, and mass beyond REACH is lost in the rounding of any mass above that.
cdef enum:
    REACH = 12
    DEEP_TAIL = -8
    KNOTS_PER_UNIT = 64
    N_KNOTS = 2 * REACH * KNOTS_PER_UNIT + 1
    DEGREE = 7
    FRACTION_DEPTH = 24  # of the continued fraction, which is then exact in the deep tail

cdef double taylor[N_KNOTS][DEGREE + 1]

ctypedef struct Point:
    double below  # the distribution function
    double density

ctypedef struct Interval:
    double mass  # in units of exp(log_unit), so that it cannot underflow
    double log_unit
    double at_low  # the density at each edge, over the mass
    double at_high

ctypedef struct Derivatives:
    double slope
    double curvature

ctypedef Derivatives (*Likelihood)(void *pair, double rho) noexcept nogil


cdef void fill_taylor() noexcept nogil:
    cdef int knot, k
    cdef double x, previous, derivative, following, factorial
    for knot in range(N_KNOTS):
        x = <double> knot / <double> KNOTS_PER_UNIT - <double> REACH
        taylor[knot][0] = 0.5 * erfc(-x / sqrt(2))
        previous = 0
        derivative = exp(-0.5 * x * x) / sqrt(2 * M_PI)
        factorial = 1
        for k in range(1, DEGREE + 1):
            factorial *= k
            taylor[knot][k] = derivative / factorial
            following = -x * derivative - (k - 1) * previous
            previous = derivative
            derivative = following


fill_taylor()


cdef inline Point normal_at(double x) noexcept nogil:
    cdef Point point
    cdef double reach = REACH, knots_per_unit = KNOTS_PER_UNIT
    if not fabs(x) < reach:
        point.below = 1 if x > 0 else 0
        point.density = 0
        return point
    cdef int knot = <int> ((x + reach) * knots_per_unit + 0.5)
    cdef double d = x - (knot / knots_per_unit - reach)
    cdef double d2 = d * d
    cdef const double *c = taylor[knot]
    # By pairs of terms, which do not wait for each other.
    point.below = c[0] + c[1] * d + d2 * (
        c[2] + c[3] * d + d2 * (c[4] + c[5] * d + d2 * (c[6] + c[7] * d))
    )
    point.density = c[1] + 2 * c[2] * d + d2 * (
        3 * c[3] + 4 * c[4] * d + d2 * (5 * c[5] + 6 * c[6] * d + d2 * 7 * c[7])
    )
    return point


cdef inline double mills_ratio(double x) noexcept nogil:
    """The mass beyond x over the density there, by Laplace's continued fraction."""
    cdef double denominator = x
    cdef int k
    for k in range(FRACTION_DEPTH, 0, -1):
        denominator = x + k / denominator
    return 1 / denominator


cdef inline Interval normal_between(double low, double high) noexcept nogil:
    """The mass is not positive if the edges have met or crossed."""
    # The mass is accurate on the left of zero, so reflect an interval that lies on the right.
    cdef bint is_reflected = low + high > 0
    cdef double outer = min(low, -high)
    cdef double inner = min(high, -low)
    cdef Point at_outer, at_inner
    cdef Interval interval
    if inner > <double> DEEP_TAIL:
        at_outer = normal_at(outer)
        at_inner = normal_at(inner)
        interval.log_unit = 0
    else:
        at_inner.density = 1 / sqrt(2 * M_PI)
        at_inner.below = at_inner.density * mills_ratio(-inner)
        at_outer.density = at_inner.density * exp(0.5 * (inner - outer) * (inner + outer))
        at_outer.below = at_outer.density * mills_ratio(-outer)
        interval.log_unit = -0.5 * inner * inner
    interval.mass = at_inner.below - at_outer.below
    cdef double inverse = 1 / interval.mass
    interval.at_low = inverse * (at_inner.density if is_reflected else at_outer.density)
    interval.at_high = inverse * (at_outer.density if is_reflected else at_inner.density)
    return interval


cdef inline double within(double x, double bound) noexcept nogil:
    """NaN stays NaN."""
    if x > bound:
        return bound
    return -bound if x < -bound else x


cdef inline double most_likely(Likelihood likelihood, void *pair, double rho) noexcept nogil:
    """Newton's steps from `rho`, kept inside a bracket. A start of NaN stays NaN."""
    cdef double low = -1, high = 1, moved, last_step
    cdef Derivatives found
    if isnan(rho):
        return NAN
    for _ in range(MOST_STEPS):
        found = likelihood(pair, rho)
        if found.slope > 0:
            low = rho
        elif found.slope < 0:
            high = rho
        moved = rho if found.slope == 0 else rho - found.slope / found.curvature
        last_step = LAST_STEP
        if not low <= moved <= high:
            moved = (low + high) / 2
            last_step *= LAST_STEP  # bisection leaves an error as large as its last step
        moved = within(moved, LARGEST_CORRELATION)
        if not fabs(moved - rho) > last_step * (1 - fabs(rho)):
            return moved
        rho = moved
    return rho
