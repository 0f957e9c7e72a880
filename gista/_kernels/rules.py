"""Rules that the solvers in Python share with the loops that run without the GIL.

Cython compiles this file with the types in `rules.pxd`, so keep it to arithmetic on floats.
"""


def float32_is_safe(room: float) -> bool:
    """With less room for its eigenvalues, W may be too close to singular for float32."""
    return room >= 1e-3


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


def rounding_allowance(mass: float) -> float:
    """The share of the terms that cancel in a gap, which stands for their rounding."""
    return 2 * 2.0**-52 * mass


def factored_gap(linear: float, logdet: float, dual_logdet: float, mass: float) -> float:
    return max(linear - logdet - dual_logdet, 0.0) + rounding_allowance(mass + abs(dual_logdet))
