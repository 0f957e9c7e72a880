"""Whether a fault is large enough to change a network. Smaller ones pass in silence."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._types import Floats, Indices
from ..regression import remove
from ..table import Table

_CHANCE_EDGES = 0.1  # that the default tests leave among unrelated columns
_ADDED_EDGES = 0.5  # a fault that adds as many also triples the false edges of a sparse network
_ADDED_SHARE = 0.15  # of the pairs: the limit in a table with too few pairs to add half an edge


def adds_false_edges(
    n_columns: int, *, inflation: ArrayLike = 1.0, shift: ArrayLike = 0.0, share: float = 1.0
) -> bool:
    """Whether a fault would link unrelated columns. The more columns, the less it takes.

    In a `share` of the pairs, the fault multiplies the variance of the correlation by `inflation`,
    and moves it by `shift` standard errors. Arrays hold a sample of those pairs.
    """
    n_pairs = n_columns * (n_columns - 1) / 2
    if n_pairs == 0:
        return False
    by_chance = _CHANCE_EDGES / n_pairs
    cut = -special.ndtri(by_chance / 2)
    spread = np.sqrt(inflation)
    above = special.ndtr(np.subtract(shift, cut) / spread)
    below = special.ndtr(-np.add(shift, cut) / spread)
    added = share * (np.mean(above + below) - by_chance)
    return bool(added >= min(_ADDED_EDGES / n_pairs, _ADDED_SHARE))


def correlations(block: Floats, weights: Floats | None = None) -> Floats:
    """Of complete columns on any scale; NaN for a constant one."""
    scaled = block / abs(block).max(axis=0)
    covariance = np.atleast_2d(np.cov(scaled.T, aweights=weights, bias=True))
    deviations = np.sqrt(covariance.diagonal())
    return covariance / np.outer(deviations, deviations)


def less_covariates(block: Floats, table: Table, rows: Indices) -> Floats:
    """What the table's covariates leave of a `block` of its `rows`: no more than that can harm."""
    if table.covariates is None:
        return block
    part = replace(table, values=table.values[:, :0]).take(rows)
    return remove(block, part.design, part.basis.regress(block))


def each_pair(matrix: Floats) -> Floats:
    return matrix[np.triu_indices(len(matrix), 1)]
