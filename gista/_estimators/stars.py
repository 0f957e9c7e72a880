"""The smallest penalty whose network is stable under subsampling (StARS)."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state, check_scalar

from .._data.reading import Method
from .._data.table import Table
from .._models.plain.model import PlainModel
from .._selection.scoring import Problem
from .._selection.stars import EdgeCounts, default_size, most_stable, rows_to_draw
from .._types import Indices
from .base import estimator, warn_all
from .selector import Selector


@estimator
class GraphicalLassoStARS(Selector):
    """The graphical lasso with its penalty chosen by stability, with huge's defaults.

    Each pair is linked in a fraction f of the subsamples. Instability is the mean of
    ``4 f (1 - f)`` over the pairs, and the choice is the last penalty before it first reaches
    `threshold`. A brief rise, which strong edges cause as they enter together, is passed over.

    Whole sample weights repeat their rows before the subsamples are drawn; other weights stay
    with the rows drawn.

    Parameters
    ----------
    threshold : float, default 0.1
        The instability to stay under. Pairs forced to zero do not count towards it.
    n_subsamples : int, default 20
        How many to draw.
    subsample_size : int, optional
        Rows in each: by default ``⌊10 √n⌋``, or ``⌊0.8 n⌋`` up to n = 144.
    early_stop : bool, default False
        Leave out the penalties too small to change the choice, which are the costly ones.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty. A choice at either end of the grid gives a warning.
    alphas_, instability_ : ndarray
        The penalties that have a solution on every subsample, descending, and the instability
        at each. With `early_stop`, they end where the choice was settled. With over 200
        variables, instabilities well above `threshold` are good to about a percent.
    edge_frequencies_ : ndarray of shape (p, p)
        The fraction of subsamples that link each pair at `alpha_`.

    References
    ----------
    Liu, Roeder and Wasserman (2010). Stability approach to regularization selection (StARS) for
    high dimensional graphical models. Advances in Neural Information Processing Systems 23.

    Examples
    --------
    >>> import gista
    >>> X = gista.datasets.make_sparse_gaussian(8, 500, density=0.3, random_state=0).samples
    >>> model = gista.GraphicalLassoStARS(random_state=0).fit(X)
    >>> source, target, weight = model.edges()[0]
    >>> float(model.edge_frequencies_[source, target])
    1.0
    """

    _criterion = "StARS"

    def __init__(
        self,
        *,
        threshold: float = 0.1,
        n_subsamples: int = 20,
        subsample_size: int | None = None,
        alphas: int | ArrayLike = 10,
        min_ratio: float = 0.1,
        weights: ArrayLike | None = None,
        signs: ArrayLike | None = None,
        penalize_diagonal: bool = True,
        standardize: bool = True,
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        early_stop: bool = False,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        n_threads: int | None = None,
        random_state: Any = None,
        progress: bool | str = "auto",
        max_time: float | None = None,
    ) -> None:
        self.threshold = threshold
        self.n_subsamples = n_subsamples
        self.subsample_size = subsample_size
        self.alphas = alphas
        self.min_ratio = min_ratio
        self.weights = weights
        self.signs = signs
        self.penalize_diagonal = penalize_diagonal
        self.standardize = standardize
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.early_stop = early_stop
        self.tol = tol
        self.n_jobs = n_jobs
        self.n_threads = n_threads
        self.random_state = random_state
        self.progress = progress
        self.max_time = max_time

    def _fit(self, table: Table) -> None:
        if not (isinstance(self.threshold, Real) and 0 < float(self.threshold) < 1):
            raise ValueError(
                f"threshold must lie strictly between 0 and 1, got {self.threshold!r}."
            )
        fitted, pattern, dependent = self._begin(table)
        S, penalty = fitted.S, pattern.with_floor(fitted.floor())
        grid, (drawn_from, rows) = penalty.grid(S, self.alphas, self.min_ratio), rows_to_draw(table)
        subsamples = self._subsamples(rows)
        scorer = EdgeCounts(len(subsamples), S.diagonal().copy())
        problem = Problem(PlainModel(), pattern, scorer, drawn_from)
        with self._search(problem, subsamples, len(grid)) as search:
            choice, instability, frequencies = most_stable(
                search,
                grid,
                penalty.largest_useful(S),
                float(self.threshold),
                self.early_stop,
                roughly=True,
            )
        self._store(table, self._solve(table, S, penalty, choice.value), penalty.floor)
        self.alpha_, self.alphas_ = choice.value, grid[: len(instability)]
        self.instability_, self.edge_frequencies_ = instability, frequencies
        warn_all(choice.warnings(dependent))

    def _subsamples(self, rows: Indices) -> list[Indices]:
        check_scalar(self.n_subsamples, "n_subsamples", Integral, min_val=2)
        n = len(rows)
        size = default_size(n) if self.subsample_size is None else self.subsample_size
        check_scalar(size, f"subsample_size (of {n} samples)", Integral, min_val=2, max_val=n - 1)
        random = self.random_state
        if not isinstance(random, np.random.Generator):
            random = check_random_state(random)
        return [np.sort(random.choice(rows, size, False)) for _ in range(self.n_subsamples)]
