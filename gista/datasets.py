"""Generated problems whose true network is known."""

from __future__ import annotations

from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

__all__ = ["SparseGaussian", "make_sparse_gaussian"]


class SparseGaussian(NamedTuple):
    """Samples from a zero-mean Gaussian, with the truth behind them.

    Attributes
    ----------
    samples : ndarray of shape (n, p)
        One draw a row.
    precision : ndarray of shape (p, p)
        The true precision matrix. Its smallest eigenvalue is 1.
    correlation : ndarray of shape (p, p)
        The samples' correlation about the known mean of zero.

    Examples
    --------
    >>> import gista
    >>> samples, precision, correlation = gista.datasets.make_sparse_gaussian(5, 40)
    >>> samples.shape, precision.shape
    ((40, 5), (5, 5))
    """

    samples: NDArray[np.float64]
    precision: NDArray[np.float64]
    correlation: NDArray[np.float64]


def make_sparse_gaussian(
    p: int,
    n: int,
    *,
    density: float = 0.03,
    random_state: int | np.random.Generator | np.random.RandomState | None = None,
) -> SparseGaussian:
    """Draw samples from the model in section 5.1 of the G-ISTA paper.

    Each pair of variables is joined with probability `density`, by a precision entry uniform on
    (-1, 1). A multiple of the identity then brings the smallest eigenvalue to 1.

    Parameters
    ----------
    p : int
        Number of variables.
    n : int
        Number of samples.
    density : float, default 0.03
        Probability of each edge. The paper uses 0.03 and 0.15.
    random_state : int, Generator, RandomState or None
        Seed. For one seed, the true precision does not depend on `n`.

    Returns
    -------
    SparseGaussian
        The named tuple ``(samples, precision, correlation)``.

    References
    ----------
    Guillot, Rajaratnam, Rolfs, Maleki and Wong (2012). Iterative thresholding algorithm for sparse
    inverse covariance estimation. Advances in Neural Information Processing Systems 25.

    Examples
    --------
    >>> import gista
    >>> data = gista.datasets.make_sparse_gaussian(20, 200, density=0.1, random_state=0)
    >>> gista.solve(data.correlation, 0.15).precision.shape
    (20, 20)
    """
    for name, count in (("p", p), ("n", n)):
        if not isinstance(count, Integral) or count < 1:
            raise ValueError(f"{name} must be a positive integer, got {count!r}")
    if not isinstance(density, Real) or not 0 <= density <= 1:
        raise ValueError(f"density must be a number from 0 to 1, got {density!r}")
    if isinstance(random_state, np.random.RandomState):  # older NumPy's default_rng refuses one
        random_state = int(random_state.randint(2**31 - 1))
    rng = np.random.default_rng(random_state)

    weights = np.triu(rng.uniform(-1, 1, (p, p)), 1)
    weights[rng.random((p, p)) >= density] = 0
    precision = weights + weights.T
    np.fill_diagonal(precision, 1 - linalg.eigvalsh(precision, subset_by_index=(0, 0))[0])

    # With precision = RᵀR and z standard normal, R⁻¹z has covariance precision⁻¹.
    samples = linalg.solve_triangular(linalg.cholesky(precision), rng.standard_normal((p, n))).T
    unit_columns = samples / np.linalg.norm(samples, axis=0)
    correlation = unit_columns.T @ unit_columns
    np.fill_diagonal(correlation, 1)
    return SparseGaussian(samples, precision, correlation)
