"""Objectives and gaps to about 60 digits, in Python's integers. It shares no code with gista."""

import decimal
import math
from decimal import Decimal

import numpy as np

BITS = 256
ONE = 1 << BITS
CONTEXT = decimal.Context(prec=70, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)


def _fixed(value, exponent):
    numerator, denominator = value.as_integer_ratio()
    shift = BITS + exponent
    return (numerator << max(shift, 0)) // (denominator << max(-shift, 0))


def fixed(matrix, exponents):
    """matrix * 2 ** (exponents[i] + exponents[j]), in fixed point."""
    powers = np.add.outer(exponents, exponents).astype(object)
    return np.frompyfunc(_fixed, 2, 1)(np.asarray(matrix, float).astype(object), powers)


def log_determinant(rest):
    """Of a matrix in fixed point; None unless it is positive definite."""
    determinant = Decimal(1)
    with decimal.localcontext(CONTEXT):
        while len(rest):
            pivot, column = rest[0, 0], rest[1:, 0]
            if pivot <= ONE >> 180:  # an exact zero comes out as rounding
                return None
            determinant *= Decimal(pivot) / ONE
            rest = rest[1:, 1:] - (np.outer(column, (column << BITS) // pivot) >> BITS)
        return determinant.ln()


class Exact:
    """A problem, in units that are powers of two and bring its diagonal near one."""

    def __init__(self, problem):
        self.exponents = -(np.frexp(np.diag(problem.S) + np.diag(problem.penalty))[1] // 2)
        self.S = fixed(problem.S, self.exponents)
        self.penalty = fixed(np.minimum(problem.penalty, 1e300), self.exponents)

    def objective(self, precision):
        """Less a constant that depends on the units."""
        theta = fixed(precision, -self.exponents)
        logdet = log_determinant(theta)
        if logdet is None:
            return Decimal("inf")
        with decimal.localcontext(CONTEXT):
            return Decimal((self.S * theta + self.penalty * abs(theta)).sum()) / ONE**2 - logdet

    def excess(self, precision, other):
        """A lower bound on the error of `precision`: how much better `other` is."""
        return float(CONTEXT.subtract(self.objective(precision), self.objective(other)))

    def gap(self, precision, dual):
        """A true bound for any symmetric `dual`, which is first made feasible."""
        shift = fixed(dual, self.exponents) - self.S
        shift = np.minimum(np.maximum(shift, -self.penalty), self.penalty)
        np.fill_diagonal(shift, self.penalty.diagonal())
        logdet = log_determinant(self.S + shift)
        if logdet is None:
            return math.inf
        with decimal.localcontext(CONTEXT):
            return float(self.objective(precision) - logdet - len(dual))


def equicorrelated_excess(p, correlation, alpha, diagonal, off_diagonal):
    """The error of a Θ with two distinct entries, where all correlations are equal, above alpha."""
    with decimal.localcontext(CONTEXT):
        w, a, b = Decimal(correlation) - Decimal(alpha), Decimal(diagonal), Decimal(off_diagonal)
        linear = p * a + p * (p - 1) * (Decimal(correlation) * b + Decimal(alpha) * abs(b))
        logdet = (p - 1) * (a - b).ln() + (a + (p - 1) * b).ln()
        optimum = p + (p - 1) * (1 - w).ln() + (1 + (p - 1) * w).ln()
        return float(linear - logdet - optimum)
