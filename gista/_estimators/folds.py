"""Held-out likelihoods along a grid of penalties, for a stack of folds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from sklearn.covariance import log_likelihood

from .._inputs.correlations import Recipe
from .._inputs.options import Options
from .._inputs.penalties import PenaltyPattern
from .._models.plain.walk import walk_paths
from .._runtime.errors import UnsolvedError
from .._types import Floats, Indices
from .statistics import blas_for, estimate_matrix, is_plain, sample_covariance, sample_mean

Fold = tuple[Indices, Indices]

_FEWEST_ROWS = 10  # that can stand alone: centred on their own mean, fewer hide their spread
_EM_ROWS_PER_VARIABLE = 2  # with fewer, the likelihood that EM climbs may have no maximum


class Scores(NamedTuple):
    values: Floats  # penalties by folds, and -inf where there is no solution
    error: UnsolvedError | None


@dataclass(eq=False)
class FoldStack:
    """Some folds' rows. If told to `keep` their matrices, it estimates them once for all grids."""

    folds: list[Fold]
    weights: Floats | None
    recipe: Recipe
    standardize: bool
    keep: bool
    _kept: tuple[Floats, ...] = ()

    def matrices(self, samples: Floats) -> tuple[Floats, ...]:
        """Stacks of the training matrices, the held-out ones, and the shifts of the mean."""
        matrices = self._kept
        if not matrices:
            plain = is_plain(samples, self.recipe)
            with blas_for(samples):
                sides = [self._sides(samples, *fold, plain) for fold in self.folds]
            matrices = tuple(map(np.array, zip(*sides, strict=True)))
        self._kept = matrices if self.keep else ()
        return matrices

    def _sides(
        self, samples: Floats, train: Indices, test: Indices, plain: bool
    ) -> tuple[Floats, Floats, Floats]:
        def part(rows: Indices) -> tuple[Floats, Floats | None]:
            return samples[rows], None if self.weights is None else self.weights[rows]

        def estimate(rows: Indices) -> Floats:
            return estimate_matrix(*part(rows), self.recipe, self.standardize)

        def mass(rows: Indices) -> float:
            return len(rows) if self.weights is None else self.weights[rows].sum()

        S, p = np.nan_to_num(estimate(train)), samples.shape[1]
        if plain:
            # As in scikit-learn, each side of a fold is centred on its own mean, if it can be.
            held = sample_covariance(*part(test))
            shift = sample_mean(*part(test)) - sample_mean(*part(train))
            if len(test) >= _FEWEST_ROWS:
                return S, held, shift
            return S, held + np.outer(shift, shift), np.zeros(p)
        fewest = max(_FEWEST_ROWS, _EM_ROWS_PER_VARIABLE * p * (self.recipe.missing == "em"))
        if len(test) < fewest or np.isnan(held := estimate(test)).any():
            # The jackknife's pseudo-value: what the held-out rows add to the estimate.
            both = np.concatenate([train, test])
            held = S + (np.nan_to_num(estimate(both)) - S) * (mass(both) / mass(test))
        return S, held, np.zeros(p)


def score_folds(
    shared: tuple[Floats, PenaltyPattern],
    stack: FoldStack,
    n_threads: int | None,
    *,
    alphas: Floats,
    options: Options,
) -> Scores:
    """The mean held-out log-likelihood at each of the descending penalties, of which 0 may be."""
    samples, penalty = shared
    S, held, shifts = stack.matrices(samples)
    surprise, constant = held - S, S.shape[1] * math.log(2 * math.pi)
    scores, error = np.full((len(alphas), len(S)), -np.inf), None
    grids = np.tile(alphas[alphas > 0], (len(S), 1))
    options = options._replace(n_threads=n_threads)
    for stretch in walk_paths(S, grids, penalty, options, precisions=True):
        assert stretch.precisions is not None
        excess = np.einsum("ij,kij->k", surprise[stretch.matrix], stretch.precisions)
        scores[stretch.points, stretch.matrix] = -(stretch.losses + excess + constant) / 2
        error = stretch.error or error
    if alphas[-1] == 0:  # as EmpiricalCovariance scores, about the training mean
        with blas_for(samples):
            for k, shift in enumerate(shifts):
                scores[-1, k] = log_likelihood(held[k] + np.outer(shift, shift), linalg.pinvh(S[k]))
    return Scores(scores, error)
