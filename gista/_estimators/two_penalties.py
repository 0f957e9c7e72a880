"""What the estimators with two penalties share: the search for both, by EBIC or by folds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import check_cv

from .._engine.result import shortfall
from .._inputs.correlations import Table
from .._inputs.options import Options, check_options
from .._inputs.penalties import PenaltyPattern
from .._runtime.errors import UnsolvedError, warn_caller
from .._runtime.threads import blas_limit
from .._types import Floats, Indices
from .base import warn_unconverged
from .criterion import Criterion
from .folds import FoldStack
from .standardized import Standardized, StandardizedEstimator

# Dense fits cost the most, so a descent in alpha ends once its score has worsened this often.
_WORSENINGS = 3


class Trial(NamedTuple):
    """Each group's matrix to fit, and the one to judge that fit on with the rows behind it."""

    fitted: list[Floats]
    judged: list[Floats]
    rows: Floats


class TwoPenaltyEstimator(StandardizedEstimator):
    """A model says how it is solved, where its penalties range, and what a fit has spent."""

    def _solve(
        self, S: list[Floats], alpha: float | Floats, beta: float, options: Options, init: Any
    ) -> Any:
        raise NotImplementedError

    def _precisions(self, solution: Any) -> Floats:
        raise NotImplementedError

    def _ranges(self, problems: list[Standardized]) -> tuple[Floats, float, float]:
        """The entries that alpha must outweigh to leave no edge, and beta's most and least."""
        raise NotImplementedError

    def _count(self, solution: Any) -> tuple[int, int]:
        """The free values on edges, and the other parameters whose number varies."""
        raise NotImplementedError

    def _standardizes(self) -> bool:
        if self.standardize is not None:
            return bool(self.standardize)
        return self.method != "pearson" or (self.alpha is None and self.beta is None)

    def _fit_penalties(self, table: Table, problems: list[Standardized], codes: Indices) -> Any:
        """Choose the penalties that were not given, and solve. `codes` are the rows' groups."""
        if self.criterion not in ("ebic", "cv"):
            raise ValueError(f"criterion must be 'ebic' or 'cv', got {self.criterion!r}.")
        for name in ("alpha", "beta"):
            value = getattr(self, name)
            if not (value is None or (isinstance(value, Real) and float(value) >= 0)):
                raise ValueError(f"{name} must be None or a number, at least 0, got {value!r}.")
        options = check_options(tol=self.tol, max_iter=self.max_iter, n_threads=self.n_threads)
        penalty = self._penalty(len(problems[0].S), table.labels)
        alphas, betas = self._grids(problems, penalty)

        def solve(S: list[Floats], alpha: float, beta: float, init: Any = None) -> Any:
            return self._solve(S, penalty.at(alpha), beta, options, init)

        matrices, scores, chosen = [one.S for one in problems], np.full((1, 1), np.nan), (0, 0)
        if self.alpha is None or self.beta is None:
            if self.criterion == "cv":
                trials = list(self._folds(table, problems, codes))
            else:
                trials = [Trial(matrices, matrices, np.array([one.n_samples for one in problems]))]
            scores = _search(trials, alphas, betas, solve, partial(self._judge, trials))
            chosen = divmod(int(np.nanargmin(scores)), len(betas))
            _warn_at_edge("alpha", alphas, chosen[0])
            _warn_at_edge("beta", betas, chosen[1])
        alpha, beta = float(alphas[chosen[0]]), float(betas[chosen[1]])
        solution = solve(matrices, alpha, beta)
        if not solution.converged:
            warn_unconverged(shortfall(solution, self.tol), stacklevel=3)
        self.alpha_, self.beta_ = alpha, beta
        self.alphas_, self.betas_, self.criterion_ = alphas, betas, scores
        return solution

    def _grids(
        self, problems: list[Standardized], penalty: PenaltyPattern
    ) -> tuple[Floats, Floats]:
        strengths, most, least = self._ranges(problems)
        alphas = self.alphas if self.alpha is None else [float(self.alpha)]
        betas = self.betas if self.beta is None else [float(self.beta)]
        alphas = penalty.grid(strengths, alphas, self.min_ratio)
        try:
            plain = replace(penalty, weights=None)
            return alphas, plain.grid(np.array([[most]]), betas, least / most if most else 0.5)
        except ValueError as error:
            raise ValueError(str(error).replace("alphas", "betas")) from None

    def _folds(self, table: Table, problems: list[Standardized], codes: Indices) -> Iterator[Trial]:
        weights = np.ones(len(codes)) if table.weights is None else table.weights
        values, rows, pearson = table.values, np.arange(len(codes)), self.method == "pearson"
        if pearson:  # the folds then share the units of their group
            values = values / np.array([one.scale for one in problems])[codes]
        reading = table.weights, table.recipe, self._standardizes() and not pearson
        splits = list(check_cv(self.cv, codes, classifier=True).split(values, codes))
        if not splits:
            raise ValueError("cv gave no folds. A generator of splits can be used only once.")
        for split in splits:
            train, test = (rows[side][weights[side] > 0] for side in map(np.asarray, split))
            folds = [
                (train[codes[train] == k], test[codes[test] == k]) for k in range(len(problems))
            ]
            if any(len(train) < 2 or not len(test) for train, test in folds):
                raise ValueError(
                    "Every fold needs two training rows and a test row of each group. Use fewer "
                    "folds, or criterion='ebic'."
                )
            S, held, _ = FoldStack(folds, *reading, keep=False).matrices(values)
            yield Trial(list(S), list(held), np.array([weights[test].sum() for _, test in folds]))

    def _judge(self, trials: list[Trial], solutions: list[Any]) -> float:
        """EBIC, or the held-out rows' deviance: twice their negative log-likelihood."""
        deviance = 0.0
        for trial, solution in zip(trials, solutions, strict=True):
            precisions = self._precisions(solution)
            with blas_limit(1):
                logdets = np.linalg.slogdet(precisions)[1]
            deviance += trial.rows @ (np.einsum("kij,kij->k", trial.judged, precisions) - logdets)
        if self.criterion == "cv":
            return deviance
        n, (edges, others) = trials[0].rows.sum(), self._count(solutions[0])
        edge_cost = Criterion(self.gamma).edge_cost(n, precisions.shape[1])
        return deviance + edges * edge_cost + others * math.log(n)


def _search(
    trials: list[Trial],
    alphas: Floats,
    betas: Floats,
    solve: Callable[..., Any],
    judge: Callable[[list[Any]], float],
) -> Floats:
    """The scores, alphas by betas, each fit starting from its neighbour's. NaN where none ran."""
    scores, unconverged = np.full((len(alphas), len(betas)), np.nan), 0
    tops: list[Any] = [None] * len(trials)
    for j, beta in enumerate(betas.tolist()):
        solutions = tops
        for i, alpha in enumerate(alphas.tolist()):
            try:
                pairs = zip(trials, solutions, strict=True)
                solutions = [solve(trial.fitted, alpha, beta, init) for trial, init in pairs]
            except UnsolvedError:
                if i == j == 0:  # smaller penalties have no solution either
                    raise
                break
            tops = tops if i else solutions
            unconverged += sum(not solution.converged for solution in solutions)
            scores[i, j] = judge(solutions)
            if (np.diff(scores[: i + 1, j])[-_WORSENINGS:] > 0).sum() == _WORSENINGS:
                break
    if unconverged:
        warn_unconverged(
            f"{unconverged} solves on the grid did not reach tol, which may have swayed the "
            "choice of penalties. Raise tol or max_iter.",
            stacklevel=4,
        )
    return scores


def _warn_at_edge(name: str, grid: Floats, chosen: int) -> None:
    if len(grid) > 1 and chosen in (0, len(grid) - 1):
        end, beyond = ("smallest", "smaller") if chosen else ("largest", "larger")
        warn_caller(
            f"The chosen {name}, {grid[chosen]:.4g}, is at the edge of the grid: the {end} tried. "
            f"A {beyond} one may be better: pass other {name}s, or {name} itself."
        )
