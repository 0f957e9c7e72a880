"""The graphical lasso with a `SparsePenalty`, for a covariance of either form."""

from __future__ import annotations

from dataclasses import replace

from .._models.plain.result import Solution
from .._models.plain.solve import solve_checked
from .._problem.covariance import Covariance
from .._problem.options import Options
from .._problem.sparse_penalty import SparsePenalty
from .._types import Floats, Labels


def solve_sparse_penalty(
    covariance: Covariance,
    penalty: SparsePenalty,
    options: Options,
    *,
    labels: Labels = None,
    signs: Floats | None = None,
    progress: bool | str = False,
) -> Solution:
    """`signs` is a matrix, or for a known graph one sign for each edge. It does not warn."""
    if signs is not None and signs.ndim == 1:
        signs = replace(penalty, level=0.0, values=signs).to_dense()
    S = covariance.to_dense()
    return solve_checked(S, labels, penalty.to_dense(), False, options, None, signs)
