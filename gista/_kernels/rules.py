"""Rules that the solvers in Python share with the loops that run without the GIL.

Cython compiles this file with the types in `rules.pxd`, so keep it to arithmetic on floats.
The gaps are derived in docs/solvers.md.
"""


def float32_is_safe(room: float) -> bool:
    """With less room for its eigenvalues, W may be too close to singular for float32."""
    return room >= 1e-3


def is_at_float32_limit(change: float, size: float) -> bool:
    """Whether a sweep moved W's entries by no more than a few roundings of float32."""
    return change < 1e-13 * size * size


def lasso_ceiling(room: float) -> float:
    """The most residual that a lasso may leave: well under W's smallest eigenvalue."""
    return 0.3 * room


def quick_reduction() -> float:
    """A lasso's residual need shrink no further than its neighbours' next moves will undo."""
    return 0.1


def sweep_gap(change: float, last_change: float) -> float:
    """A first guess at the gap after a sweep: the faster they converge, the less remains."""
    return 0.008 * change * min(max(150 * change / last_change, 0.15), 1.0)


def corrected_forecast(factor: float, guess: float, gap: float) -> float:
    """The factor on a solver's guesses after a failed certificate, which may be far too loose."""
    return min(gap / guess, 100 * factor)


def over_relaxation(omega: float, rate: float) -> float:
    """The next sweep's factor, from the last one's `rate` of convergence.

    No factor gives a rate much under omega - 1, and the best one gives about that.
    """
    if omega == 1:
        return 1.0 if rate < 0.055 else 1.4
    shortfall = rate - (omega - 1)
    if rate > 1:
        return 1 + 0.8 * (omega - 1)
    return min(omega + (shortfall if shortfall > 0 else 0.2 * shortfall), 1.9)


def box_margin() -> float:
    """A free entry may leave its box by this much, or rounding could pin and free it for ever."""
    return 1e-13


def block_pivots() -> float:
    """Moving all violators at once is quick but can cycle; after this many, move only the first."""
    return 8.0


def most_pivots(degree: float) -> float:
    """Single pivots end in exact arithmetic, so a lasso that needs more is lost in rounding."""
    return 50 + 20 * degree


def least_variance(variance: float) -> float:
    """What a move towards the box must leave of a variable's variance given its neighbours."""
    return 0.25 * variance


def rounding_allowance(mass: float) -> float:
    """Four roundings of terms whose sizes add up to `mass`: all that a compensated sum loses."""
    return 4 * 2.0**-53 * mass


def cholesky_shift(size: float) -> float:
    """The share of a diagonal to remove, so that the computed factor L proves A ⪰ L Lᵀ.

    Row j of a factor is exact for entries moved by j + 2 roundings of the diagonal's, which sum to
    a bound on the norm (Rump 2006). The rest is for forming and scaling the entries.
    """
    return 0.505 * 2.0**-53 * size * (size + 64)


def shift_cost(size: float, trace: float) -> float:
    """About what the two shifted factors add to a gap, from the trace of the scaled Θ."""
    return 2 * cholesky_shift(size) * trace


def factored_gap(
    linear: float, logdet: float, dual_logdet: float, mass: float, size: float
) -> float:
    """The gap from lower bounds on both log-determinants; NaN if either is."""
    cancelled = mass + size + abs(linear) + abs(logdet) + abs(dual_logdet)
    return (1 + 1e-9) * (abs(linear - logdet - dual_logdet) + rounding_allowance(cancelled))


def product_error(size: float, norm: float, dual_norm: float) -> float:
    """A bound on the error in Θ W, from Θ's Frobenius norm and W's largest sum of a row."""
    return 1.01 * 2.0**-53 * (size + 8) * norm * dual_norm


def trace_error(squares: float, error: float) -> float:
    """How far an error of this norm in E can move the trace of E², where |E|² is `squares`."""
    return error * (2 * squares**0.5 + error)


def residual_gap(slack: float, distance: float, mass: float) -> float:
    """The gap if Θ is definite, and the eigenvalues of Θ W - I have a norm under `distance` < 1.

    Each eigenvalue x adds x - log(1 + x).
    """
    return (1 + 1e-9) * (abs(slack) + distance**2 / (2 - 2 * distance) + rounding_allowance(mass))
