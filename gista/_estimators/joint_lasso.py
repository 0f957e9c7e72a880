"""Related networks, fitted to the samples of several groups."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._inputs.correlations import Method, Table
from .._inputs.frames import labels_of
from .._inputs.groups import naming, read_memberships, tables_by_group
from .._inputs.matching import check_labels
from .._inputs.options import Options
from .._models.joint.blocks import solve_blocks
from .._models.joint.problem import check_joint, check_weights
from .._models.joint.result import JointSolution
from .._types import Floats, Indices
from .standardized import Standardized, summarize, warn_all
from .statistics import marginal_terms
from .two_penalties import TwoPenaltyEstimator


class JointGraphicalLasso(TwoPenaltyEstimator):
    """The model of `solve_joint`, with the penalties that are not given chosen from the data.

    With n rows in all and E non-zero values above the diagonals, of which fused ones count once,
    EBIC is ``Σ n_k (<S_k, Θ_k> - logdet Θ_k) + E log n + 4 γ E log p``.
    ``JointGraphicalLasso(0, beta)`` is nilearn's ``GroupSparseCovariance(beta)``.

    The parameters not listed are those of `LatentGraphicalLasso`. `min_ratio` sets both grids, and
    the folds of an integer `cv` are stratified. With Pearson's `method`, `standardize` divides by
    the deviations pooled within groups, so that fused values are equal in the data's units too.

    Parameters
    ----------
    alpha, beta : float, optional
        The penalties on each group's edges, and on the coupling.
    coupling, fuse_diagonal
        As in `solve_joint`.
    group_weights : K positive numbers, or a dict of them, optional
        By default, each group's share of the rows.

    Attributes
    ----------
    groups_ : tuple
    precisions_, covariances_ : ndarray of shape (K, p, p)
    locations_ : ndarray of shape (K, p)
    solution_ : JointSolution
        On the scale that was solved. ``solution_[group]`` gives a group's edges and plots, and
        it lists the shared and differing edges.
    precision_ : ndarray of shape (p, p)
        The mean of `precisions_`, weighted by rows. `edges` and the other methods and attributes
        of `GraphicalLasso` describe this average network.
    alpha_, beta_, alphas_, betas_, criterion_
        As in `LatentGraphicalLasso`.
    """

    __module__ = "gista"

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
        standardize: bool | None = None,
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_threads: int | None = None,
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to one table whose rows' groups `y` names, or to a list or dict of tables.

        Groups from `y` are in sorted or categorical order. With sequential coupling, words that
        each fill one stretch of rows keep that order. A group of one row is taken about the mean
        of all rows. `sample_weight` says how many times each row of one table counts.
        """
        if (tables := tables_by_group(X, y, sample_weight)) is None:
            table = self._read_table(X, sample_weight)
            groups, codes = read_memberships(y, len(table.values), self.coupling == "sequential")
        else:
            X, groups = next(iter(tables.values())), tuple(tables)
            table, codes = self._stack(tables)
        whole, problems = summarize(table, self._standardizes() and self.method != "pearson"), []
        warn_all(whole.dependence)
        for k, group in enumerate(groups):
            with naming(group):
                problems.append(self._summarize_rows(whole, table, codes == k))
        shares = np.array([one.n_samples for one in problems]) / whole.n_samples
        if self._standardizes() and self.method == "pearson":
            problems = _in_common_units(problems, shares)
        self.groups_, self._labels = groups, table.labels
        given = self.group_weights
        self._group_weights = shares if given is None else check_weights(given, groups)

        self.solution_ = fit = self._fit_penalties(table, problems, codes)
        units = np.array([np.outer(one.scale, one.scale) for one in problems])
        self.precisions_, self.covariances_ = fit.precisions / units, fit.covariances * units
        self.locations_ = np.array([one.location for one in problems])
        average = sparse.csr_array(np.average(self.precisions_, axis=0, weights=shares))
        self._store(X, table.labels, whole.location, average, fit.gap, fit.n_iter)
        self._store_columns(whole)
        return self

    def score(self, X_test: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """The mean Gaussian log-likelihood of rows, each under its group's model. See `fit`."""
        check_is_fitted(self)
        if (tables := tables_by_group(X_test, y, sample_weight, self.groups_)) is None:
            centred, weights = self._centre(X_test, sample_weight)
            groups, codes = read_memberships(y, len(centred), False)
            parts = {group: centred[codes == k] for k, group in enumerate(groups)}
            weights = None if weights is None else weights[codes.argsort(kind="stable")]
        else:
            parts, weights = {name: self._centre(X, None)[0] for name, X in tables.items()}, None
        densities = []
        for group, rows in parts.items():
            if group not in self.groups_:
                raise ValueError(f"The group {group!r} is not among {list(self.groups_)}.")
            k = self.groups_.index(group)
            rows = rows + (self.location_ - self.locations_[k])
            densities.append(marginal_terms(rows, self.precisions_[k])[1])
        return float(np.average(np.concatenate(densities), weights=weights))

    def _stack(self, tables: dict[Any, Any]) -> tuple[Table, Indices]:
        """One table of all the rows, coded as the first is, and the group of each."""
        read: list[Table] = []
        for group, X in tables.items():
            with naming(group):
                like = {"like": read[0].categories} if read else {"allow_constant": True}
                if read and np.shape(X)[1] != (p := read[0].values.shape[1]):
                    raise ValueError(f"X has {np.shape(X)[1]} columns, but the first has {p}.")
                check_labels(labels_of(X), read[0].labels if read else None, "X")
                read.append(self._read_table(X, None, **like))
        values = [one.values for one in read]
        codes = np.arange(len(read)).repeat(list(map(len, values)))
        return replace(read[0], values=np.vstack(values)), codes

    def _summarize_rows(self, whole: Standardized, table: Table, rows: Any) -> Standardized:
        weights = None if table.weights is None else table.weights[rows]
        own = replace(table, values=table.values[rows], weights=weights)
        counted = own.values if weights is None else own.values[weights > 0]
        if not len(counted):
            raise ValueError("sample_weight is zero in every row.")
        if len(counted) == 1 and self.method == "pearson" and not np.isnan(counted).any():
            row = counted[0] - whole.location
            return replace(whole, S=np.outer(row, row), n_samples=own.effective_rows)
        return summarize(own, self._standardizes() and self.method != "pearson")

    def _solve(
        self, S: list[Floats], alpha: float | Floats, beta: float, options: Options, init: Any
    ) -> JointSolution:
        problem = check_joint(
            dict(zip(self.groups_, S, strict=True)),
            alpha,
            beta,
            coupling=self.coupling,
            group_weights=self._group_weights,
            penalize_diagonal=self.penalize_diagonal,
            fuse_diagonal=self.fuse_diagonal,
            n_threads=options.n_threads,
        )
        starts = None if init is None else [one._as_start() for one in init]
        progress = solve_blocks(problem, "auto", options, starts, perf_counter())
        return JointSolution._assemble(replace(problem, labels=self._labels), progress, options)

    def _precisions(self, solution: JointSolution) -> Floats:
        return solution.precisions

    def _ranges(self, problems: list[Standardized]) -> tuple[Floats, float, float]:
        """At the most beta, the coupling alone empties the networks or about equates them."""
        S, weights = np.array([one.S for one in problems]), self._group_weights[:, None, None]
        apart = weights * (S - np.average(S, axis=0, weights=self._group_weights))
        if self.coupling == "group":
            needed = np.linalg.norm(weights * S, axis=0)
        elif self.coupling == "fused":
            needed = np.ptp(apart, axis=0) / len(S)
        else:
            needed = abs(apart.cumsum(axis=0)).max(axis=0)
        most = float(np.triu(needed, 0 if self.fuse_diagonal else 1).max())
        return abs(weights * S).max(axis=0), most, self.min_ratio * most

    def _count(self, solution: JointSolution) -> tuple[int, int]:
        values = solution.precisions
        if self.coupling == "fused":
            values = np.sort(values, axis=0)
        free = values != 0
        if self.coupling != "group":
            free[1:] &= values[1:] != values[:-1]
        counts = free.sum(axis=0)
        return int(np.triu(counts, 1).sum()), int(counts.trace()) if self.fuse_diagonal else 0


def _in_common_units(problems: list[Standardized], shares: Floats) -> list[Standardized]:
    pooled = np.average([one.S.diagonal() for one in problems], axis=0, weights=shares)
    scale = np.sqrt(np.where(pooled > 0, pooled, 1))  # the solver names a constant variable
    return [replace(one, S=one.S / np.outer(scale, scale), scale=scale) for one in problems]
