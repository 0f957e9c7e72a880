"""Confidence intervals and tests for the precision matrix itself."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from .._inputs.reading import Reading
from .._inputs.samples import check_samples
from .._models.plain.solve import solve
from .._runtime.memory import ensure_memory
from .._types import Floats
from ._reports import Report, check_share, corrected, pairs_where, tails

_DENSE_MATRICES = 8  # held at once


def debias(X: Any, alpha: float | None = None) -> Debiased:
    """Undo the penalty's shrinkage, so that each entry is about normal around the truth.

    With Θ the graphical lasso of the correlations S, the estimate is ``2 Θ - Θ S Θ`` and its
    variance ``(Θii Θjj + Θij²) / n`` (Janková and van de Geer, 2015). It assumes independent
    Gaussian rows and a sparse network, and allows more variables than samples.

    Parameters
    ----------
    X : table of shape (n, p)
        Samples by variables, without missing values.
    alpha : float, optional
        The penalty on the correlations; by default ``√(log p / n)``.

    Returns
    -------
    Debiased
    """
    samples, labels = check_samples(X)
    n, p = samples.shape
    if alpha is None:
        alpha = math.sqrt(math.log(p) / n)
    if not (isinstance(alpha, Real) and 0 <= alpha < math.inf):
        raise ValueError(f"alpha must be a finite number, at least 0, or None; got {alpha!r}.")
    ensure_memory(_DENSE_MATRICES * 8 * p * p, f"debiasing {p} variables", "Use fewer variables.")
    S = Reading().correlate(samples)
    theta = solve(S, alpha).precision
    product = theta @ S @ theta
    deviations = samples.std(axis=0, dtype=float)
    units = np.outer(deviations, deviations)
    variance = (np.outer(theta.diagonal(), theta.diagonal()) + theta**2) / n
    return Debiased(
        labels=labels or tuple(range(p)),
        precision=(2 * theta - (product + product.T) / 2) / units,
        standard_error=np.sqrt(variance) / units,
        alpha=float(alpha),
    )


@dataclass(eq=False, repr=False)
class Debiased(Report):
    """What `debias` returns.

    Attributes
    ----------
    precision, standard_error : ndarray of shape (p, p)
        In the data's units. The estimate has no zeros, and need not be positive definite.
    alpha : float
        The penalty that was used.
    labels : tuple
        The variables' names, or else their indices.
    """

    __module__ = "gista.inference"

    precision: Floats
    standard_error: Floats
    alpha: float

    @property
    def p_values(self) -> Floats:
        """The p x p two-sided p-values against a zero entry, each taken alone."""
        return 2 * special.ndtr(-abs(self.precision) / self.standard_error)

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The p x p ends (low, high) of each entry's confidence interval, in the data's units."""
        margin = special.ndtri(tails(level)[1]) * self.standard_error
        return self.precision - margin, self.precision + margin

    def edges(self, fdr: float = 0.05) -> dict[str, Any]:
        """A table of the pairs found at false discovery rate `fdr`, surest first.

        Its columns are ``source``, ``target``, ``weight``, ``precision``, ``standard_error``,
        ``p_value`` and Benjamini and Hochberg's ``adjusted_p``. The weight is the partial
        correlation, whose sign is opposite to the precision's.
        """
        check_share("fdr", fdr)
        p_values = self.p_values
        adjusted = corrected(p_values, "fdr")
        scale = np.sqrt(abs(self.precision.diagonal()))
        return self._table(
            pairs_where(adjusted <= fdr, -abs(self.precision) / self.standard_error),
            weight=np.clip(-self.precision / np.outer(scale, scale), -1, 1),
            precision=self.precision,
            standard_error=self.standard_error,
            p_value=p_values,
            adjusted_p=adjusted,
        )

    def _headline(self) -> str:
        return f"alpha {self.alpha:.3g}"
