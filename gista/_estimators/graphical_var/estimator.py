"""A temporal and a contemporaneous network, fitted together to one series or to many people's."""

from __future__ import annotations

from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ..._data.diagnostics.dependence import describe_dependence
from ..._data.intake import read_table
from ..._data.reading import Reading
from ..._models.temporal.checks import check_pairs, warn_if_runs_differ, warn_of_short_means
from ..._models.temporal.model import TemporalModel, TemporalSolution
from ..._models.temporal.pairs import Pairs, PeoplePairs, SeriesPairs
from ..._models.temporal.schedule import Schedule
from ..._models.temporal.timing import check_names, column_names, without_columns
from ..._problem.options import Options
from ..._problem.patterns import PenaltyPattern
from ..._runtime.errors import ConvergenceWarning, warn_caller
from ..._runtime.threads import blas_limit
from ..._selection.ebic import EBIC
from ..._selection.scoring import Problem
from ..._selection.two_penalties import search_both
from ..shared.base import NetworkEstimator, estimator, warn_all
from .between import fit_between
from .by_tests import choose_networks
from .forecasts import Forecaster, times_among
from .grids import make_grids
from .moments import Moments, pair_moments
from .networks import OF_PEOPLE, OF_TESTS, partial_directed_correlation

_USUAL_FDR = 0.1
_USUAL_GAMMA = 0.5


@estimator
class GraphicalVAR(Forecaster):
    """A network of effects from each time on the next, and a network of what happens together.

    Let Y be the rows, X the rows before them, S the covariance of ``Y - X B`` and Θ its precision.
    The penalties and the fitted matrices refer to standardised columns, as in R's graphicalVAR.
    `predict` and `score` work in the data's units.

    - With `fdr`, each arrow is tested given its target's other causes, and each edge given the
      other neighbours. B is then fitted by least squares on the arrows, and Θ by the graphical
      lasso of S with `penalties_`. The gaps prove those two fits, and not the choice.
    - Otherwise it minimises ``-logdet Θ + <S, Θ> + alpha |Θ| + 2 beta |B|``, in which Θ's diagonal
      is free. Penalties that are not given are chosen by EBIC, as in graphicalVAR. The problem is
      convex in Θ and in B, but not in both. The gaps prove that changing either alone cannot lower
      the objective by more. They do not rule out a better pair elsewhere.

    With `subjects` in `fit`, both are the group's networks within a person. Each person also gets
    effects of their own, and their means a third network. EBIC cannot tell the group's arrows from
    differences between people, so tests at ``fdr=0.1`` then choose, unless a penalty or an option
    of the search is given.

    Parameters
    ----------
    alpha, beta : float, optional
        The penalties on the contemporaneous edges and on the temporal ones.
    fdr : float, optional
        Choose by tests, which aim to keep the share of false arrows, and of false edges, under
        this. It does not go with `alpha` or `beta`.
    alphas, betas : int or array-like
        The penalties to try, or how many, log-spaced. A grid left at its default grows past its
        smallest value for as long as that wins; a choice at the end of any other gives a warning.
    tol : float
        The gap to reach in each of Θ and B, given the other.
    max_iter : int, optional
        Stop after this many turns of Θ and B; 1,000 by default. If tests chose, it limits the
        iterations for Θ.
    n_threads : int, optional
        The most threads to use; by default all.

    Attributes
    ----------
    coefficients_ : ndarray of shape (p, p)
        Entry (i, j) is the effect of variable j on variable i one step later, in standard
        deviations.
    intercept_, scale_ : ndarray of shape (p,)
        The constant of the prediction, in the data's units, and the columns' standard deviations.
        With `subjects`, they are those of the average person, and within a person.
    partial_directed_correlation_ : ndarray of shape (p, p)
        The same effects without units, between -1 and 1.
    temporal_z_scores_, temporal_q_values_, z_scores_, q_values_ : ndarray of shape (p, p) or None
        If tests chose: each effect's z, laid out as `coefficients_`, and each pair's. A q-value is
        the least `fdr` that would keep the arrow or edge, and NaN where there is none. If the
        variables have memory, each keeps its effect on itself, whatever the q-value.
    penalties_ : ndarray of shape (p, p) or None
        If tests chose: the penalty on each entry of Θ, which is infinite off the edges.
    subjects_ : tuple or None
        The people's ids.
    between_ : CovarianceSelection
        With ten or more `subjects`: the network fitted to their means.
    subject_coefficients_, subject_means_ : dict
        With `subjects`, by id: each person's `coefficients_`, shrunk towards the group's by how
        much people differ, and their means in the data's units.
    coefficient_spread_ : ndarray of shape (p, p)
        With `subjects`: each effect's standard deviation between people.
    alpha_, beta_ : float
        The penalties of the fit; NaN if tests chose.
    alphas_, betas_ : ndarray
        The grids, descending.
    criterion_ : ndarray of shape (len(alphas_), len(betas_))
        EBIC, of which the least wins. Values far above that come from rough fits. NaN where it had
        risen too far for the search to go on, where the pairs were too few for so dense a fit, or
        if nothing was chosen by it.
    precision_gap_, coefficient_gap_ : float
        The gap of Θ given B, and of B given Θ. If tests chose, the second is in the sum of the
        residual variances. `gap_` is the larger.
    n_pairs_ : int
        The number of pairs of consecutive rows.

    References
    ----------
    Epskamp, Waldorp, Mõttus and Borsboom (2018). The Gaussian graphical model in cross-sectional
    and time-series data. Multivariate Behavioral Research 53.

    Rothman, Levina and Zhu (2010). Sparse multivariate regression with covariance estimation.
    Journal of Computational and Graphical Statistics 19.

    Examples
    --------
    >>> import gista
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(500, 3))
    >>> X[1:, 2] += 0.8 * X[:-1, 0]  # variable 0 acts on variable 2, one step later
    >>> fit = gista.GraphicalVAR(fdr=0.01).fit(X)
    >>> [(edge.source, edge.target) for edge in fit.directed_edges()]
    [(0, 2)]
    """

    # Not options here, but the base classes read them.
    missing = "pairwise"
    n_jobs = None
    criterion = "ebic"

    def __init__(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        *,
        fdr: float | None = None,
        alphas: int | ArrayLike = 50,
        betas: int | ArrayLike = 50,
        min_ratio: float = 0.05,
        gamma: float = _USUAL_GAMMA,
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_threads: int | None = None,
        max_time: float | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.fdr = fdr
        self.alphas = alphas
        self.betas = betas
        self.min_ratio = min_ratio
        self.gamma = gamma
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads
        self.max_time = max_time
        self.progress = progress

    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        runs: Any = None,
        *,
        times: Any = None,
        subjects: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Fit to `X`, times by variables. A row with NaN loses only the pairs that it is in.

        Ordered words, such as "never" to "always", are numbered in equal steps.

        Parameters
        ----------
        y : optional
            Ignored, as scikit-learn expects. But ``fit(X, times)`` and ``fit(X, times, runs)``
            work too: without `times`, a `y` that can be the rows' times is taken for them.
        runs : array-like of shape (n,), or the names of one or more columns of X, optional
            Each row's day or scan. No pair spans two runs.
        times : array-like of shape (n,), or the name of a column of X, optional
            Rows are paired only at consecutive times, whatever their order in X. Whole numbers are
            consecutive if they differ by 1. Dates and other numbers must be evenly spaced, apart
            from gaps. By default each row follows the one above it in its run.
        subjects : array-like of shape (n,), or the names of one or more columns of X, optional
            Each row's person, by ids of any type. Each has means and effects of their own.
        covariates : table or column with n rows, optional
            What to remove from every variable by linear regression, such as a trend. Text and
            categoricals get a mean for each level, and numbers a slope. Those that are constant
            within each of the `subjects` are removed from `between_`.
        """
        times = times_among(X, y, times, runs, subjects)
        given = {"times": times, "runs": runs, "subjects": subjects}
        columns = {argument: column_names(X, value) for argument, value in given.items()}
        timing = [name for names in columns.values() for name in names]
        variables = without_columns(X, timing)

        pairs = self._pairs(X, times, runs, covariates, subjects)
        self._fit_pairs(pairs, like=variables)
        self._timing = timing
        self._timing_columns = columns
        self._timed_by = tuple(argument for argument, value in given.items() if value is not None)
        return self._name_features(variables)

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator with the chosen penalties, which makes no search.

        Use it on other data, or in a resample. If tests chose the networks, it tests anew.
        """
        check_is_fitted(self)
        if self._fitted_fdr is None:
            return super().with_fixed_penalties()
        return clone(self).set_params(fdr=self._fitted_fdr)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        return tags

    def _reading(self) -> Reading:
        return Reading(missing="pairwise", serial=False, number_words=True)

    def _pairs(
        self,
        X: Any,
        times: Any = None,
        runs: Any = None,
        covariates: Any = None,
        subjects: Any = None,
    ) -> Pairs:
        """Read the table and pair its rows, with every warning that they deserve."""
        self._check_options()
        if sparse.issparse(X):
            raise TypeError("X is sparse, but a series must be dense: pass X.toarray().")
        timing = column_names(X, times) + column_names(X, runs) + column_names(X, subjects)
        for argument, given in ("times", times), ("runs", runs), ("subjects", subjects):
            check_names(X, given, argument)  # before a misspelt one's column is read as a variable
        series = self._checked(read_table, without_columns(X, timing), 2, covariates=covariates)
        schedule = Schedule.read(X, times, runs, subjects)
        check_pairs(series, schedule, len(schedule.complete_pairs(series.values)[0]))
        dependence = describe_dependence(series, series.checked_estimate().S)
        if dependence:
            warn_caller(dependence)
        if subjects is not None:
            return PeoplePairs.of(series, schedule)
        pairs = SeriesPairs.of(series, schedule)
        with blas_limit(1):
            warn_of_short_means(pairs, X, runs)
            warn_if_runs_differ(pairs, schedule, X, runs)
        return pairs

    def _check_options(self) -> None:
        for name, value in ("alpha", self.alpha), ("beta", self.beta):
            if value is None:
                continue
            if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
                raise ValueError(
                    f"{name} must be None or a finite number, at least 0, got {value!r}."
                )
            if self.fdr is not None:
                raise ValueError(f"Give fdr or {name}, not both: the tests need no penalty.")
        if not (self.fdr is None or (isinstance(self.fdr, Real) and 0 < float(self.fdr) < 1)):
            raise ValueError(f"fdr must be None or a number between 0 and 1, got {self.fdr!r}.")

    def _fit_pairs(self, pairs: Pairs, only_group: bool = False, like: Any = None) -> Self:
        """`only_group` skips what a resample does not need. `like` gives `between_` its labels."""
        options = self._options()._replace(deadline=self._deadline())
        moments = pair_moments(pairs)
        model = TemporalModel.of(moments.estimate, pairs.labels)
        fdr = self._fdr_for(pairs)
        if fdr is None:
            solution = self._fit_by_penalties(model, moments, options)
        else:
            solution = self._fit_by_tests(model, moments, pairs, fdr, options)
        self._fitted_fdr = fdr
        self._store_group(pairs, moments, solution)
        if isinstance(pairs, PeoplePairs) and not only_group:
            self._store_people(pairs, moments, like)
        return self

    def _fdr_for(self, pairs: Pairs) -> float | None:
        """The level of the tests, or None to go by penalties."""
        if self.fdr is not None:
            return float(self.fdr)
        has_penalty = self.alpha is not None or self.beta is not None
        has_search = not all(self._default_grids()) or self.gamma != _USUAL_GAMMA
        if pairs.subjects is None or has_penalty or has_search:
            return None
        return _USUAL_FDR

    def _fit_by_tests(
        self, model: TemporalModel, moments: Moments, pairs: Pairs, fdr: float, options: Options
    ) -> TemporalSolution:
        arrows, edges = choose_networks(pairs, moments, fdr, options)
        if not (arrows.is_finished and edges.is_finished):
            text = (
                "max_time ran out before the tests had settled, so arrows or edges may be missing."
            )
            warn_all([ConvergenceWarning(text)])
        solution = model.solve_known(arrows.is_chosen.T, edges.penalties, options.unhurried())
        self.temporal_z_scores_ = arrows.z
        self.temporal_q_values_ = arrows.q
        self.z_scores_ = edges.z
        self.q_values_ = edges.q
        self.penalties_ = edges.penalties
        self.alpha_ = self.beta_ = np.nan
        self.alphas_ = np.empty(0)
        self.betas_ = np.empty(0)
        self.criterion_ = np.empty((0, 0))
        return solution

    def _fit_by_penalties(
        self, model: TemporalModel, moments: Moments, options: Options
    ) -> TemporalSolution:
        alphas = self.alphas if self.alpha is None else [float(self.alpha)]
        betas = self.betas if self.beta is None else [float(self.beta)]
        self.alphas_, self.betas_ = make_grids(moments, alphas, betas, self.min_ratio)
        self.alpha_ = float(self.alphas_[0])
        self.beta_ = float(self.betas_[0])
        self.criterion_ = np.full((1, 1), np.nan)
        pattern = PenaltyPattern(None, False)
        if self.alpha is None or self.beta is None:
            self._choose(Problem(model, pattern, EBIC(self.gamma)), moments, options)
            options = options.unhurried()
        for name in OF_TESTS:
            setattr(self, name, None)
        S = moments.estimate.S
        return model.solve(S, pattern, self.alpha_, self.beta_, options, None)

    def _choose(self, problem: Problem, moments: Moments, options: Options) -> None:
        n_penalties = self.alphas_.size * self.betas_.size
        with self._search(problem, moments.estimate, n_penalties, options.deadline) as search:
            alpha, beta, self.criterion_ = search_both(
                search, self.alphas_, self.betas_, self._default_grids()
            )
        self.alpha_ = alpha.value
        self.beta_ = beta.value
        self.alphas_ = alpha.grid
        self.betas_ = beta.grid
        warn_all([*alpha.warnings(), *beta.warnings()])

    def _store_group(self, pairs: Pairs, moments: Moments, solution: TemporalSolution) -> None:
        theta = sparse.csr_array(solution.precision)
        self._store(pairs.series, solution, precision=theta)
        self.sparse_precision_ = theta  # which stays standardised
        self.precision_gap_, self.coefficient_gap_ = solution.gaps.tolist()
        self.coefficients_ = solution.coefficients
        self.partial_directed_correlation_ = partial_directed_correlation(
            solution.coefficients, solution.precision
        )
        self.scale_ = moments.scale
        self.n_pairs_ = len(pairs)
        self._data_summary = pairs.describe()
        self._seconds = pairs.seconds

        self.subjects_ = pairs.subject_ids or None
        for name in (*OF_PEOPLE, "_no_between"):
            self.__dict__.pop(name, None)
        if isinstance(pairs, PeoplePairs):
            self.location_ = np.nanmean(pairs.centred.means, axis=0)
            self._regression = pairs.centred.regression
        before, after = self.location_ + self.scale_ * moments.means.reshape(2, -1)
        self.intercept_ = after - self._carry(before, self.coefficients_)

    def _store_people(self, pairs: PeoplePairs, moments: Moments, like: Any) -> None:
        group = moments.group
        assert group is not None
        own = np.tile(self.coefficients_, (pairs.n_subjects, 1, 1))
        with blas_limit(1):
            own[moments.members] = group.own_effects(self.coefficients_.T).swapaxes(1, 2)
        self.subject_coefficients_ = dict(zip(pairs.subject_ids, own, strict=True))
        self.subject_means_ = dict(zip(pairs.subject_ids, pairs.centred.means, strict=True))
        self.coefficient_spread_ = np.sqrt(group.spread.variances.T)
        fdr = self._fitted_fdr or _USUAL_FDR
        between, self._no_between = fit_between(
            pairs, like, fdr=fdr, tol=self.tol, n_threads=self.n_threads
        )
        if between is not None:
            self.between_ = between
