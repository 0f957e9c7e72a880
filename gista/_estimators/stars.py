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
from .._problem.deadline import Deadline
from .._problem.patterns import PenaltyPattern, make_grid
from .._selection.choice import Choice
from .._selection.scoring import Problem
from .._selection.stars import EdgeCounts, Stability, default_size, most_stable, rows_to_draw
from .._types import Floats, Indices
from .selector import Selector
from .shared.base import estimator, warn_all

_DENSE_MATRICES = 6  # the whole table's, a subsample's, their solves' and the results
_COPIES_OF_COUNTS = 4  # a stack's, the sum so far, the new sum, and those of earlier penalties


class StabilitySelector(Selector):
    """Adds the options of StARS, which chooses for the graphical lasso and for the lassos alike."""

    _criterion = "StARS"

    def _count_matrices(self) -> float:
        """The room that the counts of edges take, in matrices of float64."""
        check_scalar(self.n_subsamples, "n_subsamples", Integral, min_val=2)
        n_penalties = len(make_grid("alphas", self.alphas, 1.0, self.min_ratio))
        return _COPIES_OF_COUNTS * n_penalties * np.min_scalar_type(self.n_subsamples).itemsize / 8

    def _subsamples(self, table: Table) -> tuple[Table, list[Indices]]:
        """The table to take them from, and the rows of each."""
        drawn_from, rows = rows_to_draw(table)
        n = len(rows)
        size = default_size(n) if self.subsample_size is None else self.subsample_size
        check_scalar(size, f"subsample_size (of {n} samples)", Integral, min_val=2, max_val=n - 1)
        random = self.random_state
        if not isinstance(random, np.random.Generator):
            random = check_random_state(random)
        draws = [random.choice(rows, size, replace=False) for _ in range(self.n_subsamples)]
        return drawn_from, [np.sort(draw) for draw in draws]

    def _most_stable(
        self,
        problem: Problem,
        subsamples: list[Indices],
        S: Floats,
        penalty: PenaltyPattern,
        deadline: Deadline,
        *,
        roughly: bool = False,
    ) -> Choice:
        """Search the grid that the whole table's matrix and penalty give, and keep the curve."""
        if not (isinstance(self.threshold, Real) and 0 < float(self.threshold) < 1):
            raise ValueError(
                f"threshold must lie strictly between 0 and 1, got {self.threshold!r}."
            )
        grid = penalty.grid(S, self.alphas, self.min_ratio)
        rule = Stability(float(self.threshold), empty_from=penalty.largest_useful(S))
        with self._search(problem, subsamples, len(grid), deadline) as search:
            choice, self.instability_, self.edge_frequencies_ = most_stable(
                search, grid, rule, early_stop=self.early_stop, roughly=roughly
            )
        self.alphas_ = grid[: len(self.instability_)]
        return choice


@estimator
class GraphicalLassoStARS(StabilitySelector):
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
        deadline = self._deadline()
        self._ensure_room(table, _DENSE_MATRICES + self._count_matrices())
        fitted, pattern, dependent = self._begin(table)
        S = fitted.S
        penalty = pattern.with_floor(fitted.floor())
        drawn_from, subsamples = self._subsamples(table)
        scorer = EdgeCounts(len(subsamples), S.diagonal().copy())
        problem = Problem(PlainModel(), pattern, scorer, drawn_from)
        choice = self._most_stable(problem, subsamples, S, penalty, deadline, roughly=True)
        self._store(table, self._solve(table, S, penalty, choice.value), penalty.floor)
        self.alpha_ = choice.value
        warn_all(choice.warnings(dependent))
