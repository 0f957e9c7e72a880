"""Related networks, fitted to the samples of several groups."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._data.grouped import check_groups, stack_tables
from .._data.intake import prepare, read_rows, with_covariates
from .._data.reading import Method
from .._data.table import Table
from .._models.joint.model import JointModel
from .._models.joint.problem import check_weights
from .._types import Floats
from .._validation.count_tables import join_tables, unjoined
from .._validation.covariates import covariates_by_group, stack_covariates
from .._validation.groups import read_memberships, tables_by_group
from .._validation.row_index import warn_if_reordered
from .shared.base import estimator
from .shared.likelihood import marginal_terms
from .two_penalties import TwoPenaltyEstimator, reads_values, with_two_penalties

_DENSE_MATRICES = 1  # the average network
_DENSE_MATRICES_PER_GROUP = 8  # its correlations, their copies, and four results


@estimator
@with_two_penalties
class JointGraphicalLasso(TwoPenaltyEstimator):
    """Related networks for several groups, with the penalties that are not given chosen.

    With n rows in all and E non-zero values above the diagonals, of which fused ones count once,
    EBIC is ``Σ n_k (<S_k, Θ_k> - logdet Θ_k) + E log n + 4 γ E log p``.
    ``JointGraphicalLasso(0, beta)`` is nilearn's ``GroupSparseCovariance(beta)``.

    Parameters
    ----------
    alpha, beta : float, optional
        The penalties on each group's edges, and on the coupling.
    coupling : {"group", "fused", "sequential"}
        Whether the groups share their edges, have equal values, or change rarely from each to
        the next.
    group_weights : K positive numbers, or a dict of them, optional
        By default, each group's share of the rows.
    fuse_diagonal : bool
        Whether the coupling acts on the diagonal too.
    standardize : bool, "each" or None
        Solve on a unit scale, to which the penalties then refer; by default, if both penalties
        are to be chosen or `method` is not ``"pearson"``. With ``"pearson"``, True divides by the
        deviations pooled within groups, so that fused values are equal in the data's units too,
        and ``"each"`` by each group's own.

    Attributes
    ----------
    groups_ : tuple
        The groups' names.
    precisions_, covariances_ : ndarray of shape (K, p, p)
        Each group's. Their mean, weighted by rows, on a common scale, is the average network,
        which `precision_`, `edges` and the plots describe.
    locations_ : ndarray of shape (K, p)
        Each group's means.
    solution_ : JointSolution
        On the scale that was solved. ``solution_[group]`` gives a group's edges and plots, and
        it lists the shared and differing edges.
    alpha_, beta_ : float
        The penalties of the fit.
    alphas_, betas_ : ndarray
        The grids, descending.
    criterion_ : ndarray of shape (len(alphas_), len(betas_))
        EBIC or the held-out deviance, of which the least wins. NaN where there is no solution,
        where a descent in alpha had ended after worsening three times, or if nothing was chosen.

    References
    ----------
    Danaher, Wang and Witten (2014). The joint graphical lasso for inverse covariance estimation
    across multiple classes. Journal of the Royal Statistical Society B 76.

    Examples
    --------
    >>> import gista
    >>> X = gista.datasets.make_sparse_gaussian(8, 500, density=0.3, random_state=0).samples
    >>> model = gista.JointGraphicalLasso(0.02, 0.05).fit({"early": X[:250], "late": X[250:]})
    >>> model.groups_, model.precisions_.shape
    (('early', 'late'), (2, 8, 8))
    """

    def __init__(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        *,
        coupling: str = "group",
        group_weights: Any = None,
        fuse_diagonal: bool = False,
        alphas: int | ArrayLike = 12,
        betas: int | ArrayLike = 8,
        min_ratio: float = 0.01,
        criterion: str = "ebic",
        gamma: float = 0.5,
        cv: Any = 5,
        weights: ArrayLike | None = None,
        penalize_diagonal: bool = False,
        standardize: bool | str | None = None,
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_threads: int | None = None,
        n_jobs: int | None = None,
        max_time: float | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.coupling = coupling
        self.group_weights = group_weights
        self.fuse_diagonal = fuse_diagonal
        self.alphas = alphas
        self.betas = betas
        self.min_ratio = min_ratio
        self.criterion = criterion
        self.gamma = gamma
        self.cv = cv
        self.weights = weights
        self.penalize_diagonal = penalize_diagonal
        self.standardize = standardize
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads
        self.n_jobs = n_jobs
        self.max_time = max_time
        self.progress = progress

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        covariates: Any = None,
    ) -> Self:
        """Fit to one table whose rows' groups `y` names, or to a list or dict of tables.

        Groups from `y` are in sorted or categorical order. With sequential coupling, words that
        each fill one stretch of rows keep that order. A group of one row is taken about the mean
        of all rows. `sample_weight` says how many times each row of one table counts.

        `covariates`, such as age or site, are removed by a linear regression within each group.
        They have a row for each of X's; with several tables, they are a like list or dict.

        With ``method="clr"``, a list of count tables from the same samples may stand wherever
        one table does.
        """
        X = self._join_counts(X, y)
        self._fit(self._read(X, y, sample_weight, covariates))
        tables = tables_by_group(X, y, sample_weight)
        return self._name_features(X if tables is None else next(iter(tables.values())))

    def _read(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, covariates: Any = None
    ) -> Table:
        if isinstance(self.standardize, str) and self.standardize != "each":
            raise ValueError(
                f"standardize must be True, False, 'each' or None, not {self.standardize!r}."
            )
        X = self._join_counts(X, y)
        tables = tables_by_group(X, y, sample_weight)
        if tables is None:
            table = self._checked(read_rows, X, 2, sample_weight)
            X = unjoined(X)[0]
            warn_if_reordered(X, y, "y")
            table = with_covariates(table, covariates, X)
            names, codes = read_memberships(y, len(table.values), self.coupling == "sequential")
            table = prepare(replace(table, groups=codes, group_names=names), X)
        else:
            table = stack_tables(tables, lambda X, like: self._checked(read_rows, X, 1, like=like))
            table = prepare(with_covariates(table, stack_covariates(covariates, tables)))
        check_groups(table, common_units=reads_values(table) and self.standardize != "each")
        return table

    def _fit(self, table: Table) -> None:
        names = table.group_names
        self._ensure_room(table, _DENSE_MATRICES + _DENSE_MATRICES_PER_GROUP * len(names))
        parts = table.by_group()
        shares = np.array([part.n_samples for part in parts])
        shares /= shares.sum()
        locations, scales = self._locations_and_scales(table, parts, shares)
        solved = table
        if table.reading.standardize and reads_values(table):
            solved = self._in_units(table, scales[table.groups])
        weights = shares if self.group_weights is None else check_weights(self.group_weights, names)
        model = JointModel(
            table.labels, names, weights, self.coupling, self.fuse_diagonal, self.min_ratio
        )

        fit, floor = self._fit_penalties(solved, model)
        units = scales[:, None] * scales[:, :, None]
        fit._set_library(table.library)
        self.solution_ = fit
        self.groups_ = names
        self.locations_ = locations
        self.precisions_ = fit.precisions / units
        self.covariances_ = fit.covariances * units
        pooled = np.sqrt(shares @ np.square(scales))  # groups' own units would distort the average
        average = np.average(fit.precisions, axis=0, weights=shares) / np.outer(pooled, pooled)
        in_units = replace(table, reading=replace(table.reading, standardize=False))
        self._store(in_units, fit, floor, precision=sparse.csr_array(average))
        self._regressions = [part.regression() for part in parts if table.coding]
        self._data_summary = table.describe()

    def _locations_and_scales(
        self, table: Table, parts: list[Table], shares: Floats
    ) -> tuple[Floats, Floats]:
        """Each group's means, and what its columns are divided by for the solver."""
        moments = np.array([part.moments() for part in parts])
        locations = moments[:, 0].copy()
        scales = moments[:, 1].copy()
        for k, part in enumerate(parts):
            if reads_values(table) and len(part.counted().values) == 1:
                overall = table.moments()[0]  # a single row is taken about the mean of all rows
                scales[k] = abs(locations[k] - overall)
                locations[k] = overall
        if not table.reading.standardize:
            scales[:] = 1
        elif reads_values(table) and self.standardize != "each":
            scales[:] = np.sqrt(shares @ np.square(scales))
        scales[~(scales > 0)] = 1  # a constant variable has been named, or will be
        return locations, scales

    def score(
        self,
        X_test: Any,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        covariates: Any = None,
    ) -> float:
        """The mean Gaussian log-likelihood of rows, each under its group's model. See `fit`."""
        check_is_fitted(self)
        X_test = self._join_counts(X_test, y)
        tables = tables_by_group(X_test, y, sample_weight, self.groups_)
        if tables is None:
            warn_if_reordered(unjoined(X_test)[0], y, "y")
            table = self._read_new(X_test, sample_weight, covariates)
            groups, codes = read_memberships(y, len(table.values), False)
            parts = replace(table, groups=codes, group_names=groups).by_group()
        else:
            groups = tuple(tables)
            own = covariates_by_group(covariates, tables)
            parts = [self._read_new(tables[group], None, own[group]) for group in groups]
        total = 0.0
        for group, part in zip(groups, parts, strict=True):
            if group not in self.groups_:
                raise ValueError(f"The group {group!r} is not among {list(self.groups_)}.")
            k = self.groups_.index(group)
            rows = part.variables(self._regressions[k] if self._coding else None)
            densities = marginal_terms(rows - self.locations_[k], self.precisions_[k])[1]
            total += float(np.sum(densities * (1 if part.weights is None else part.weights)))
        return total / sum(part.mass for part in parts)

    def _join_counts(self, X: Any, y: Any) -> Any:
        """Join tables of counts: each group's, or X's own if `y` names rows rather than tables."""
        if self.method != "clr" or not isinstance(X, list | tuple | Mapping):
            return X
        if y is not None and len(y) != len(X):
            return join_tables(X)
        if isinstance(X, Mapping):
            return {group: join_tables(tables) for group, tables in X.items()}
        return list(map(join_tables, X))
