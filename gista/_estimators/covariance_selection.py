"""Edges chosen by tests, and then one fit of that graph."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._data.reading import Method, Reading
from .._data.table import WIDE, Table
from .._engine.matrices import Entries, Matrix, symmetric
from .._engine.result import describe_proof, shortfall
from .._large.sparse_fit import solve_sparse_penalty
from .._problem.covariance import DenseCovariance
from .._problem.options import Options, check_n_jobs
from .._problem.patterns import PenaltyPattern
from .._problem.sparse_penalty import SparsePenalty
from .._runtime import errors
from .._runtime.collecting import collect_warnings
from .._runtime.memory import ensure_memory, has_room
from .._selection.chance import FDR
from .._selection.edge_tests.levels import Rule
from .._selection.edge_tests.selection import Selection, select_from_columns, select_from_matrices
from .._selection.edge_tests.tables import dense_bytes, ensure_room, read_for_tests, unit_columns
from .._selection.search import COSTLY_VARIABLES
from .._types import Floats
from .fixed import describe_signs
from .given_graph import as_edge_penalties, read_graph
from .shared.base import NetworkEstimator, estimator, warn_all
from .shared.by_chance import ChanceEstimator
from .shared.resampled import SampleFit, Stack

# On a wide table `tol` is allowed for every so many variables: the gap is a sum over them all.
_VARIABLES_FOR_TOL = 10
_FIRM = 0.01  # the q-value of the edges that a summary counts


@estimator
class CovarianceSelection(ChanceEstimator):
    """Find the edges that hold, each with its evidence. No option must be set.

    Each pair is tested for a correlation given the other neighbours of either end. Edges are added
    and dropped until every one passes, and no other pair does. That graph is then fitted once
    (Dempster, 1972), and `gap_` proves the fit. No gap proves that the graph is the true one.

    `edge_table` gives each edge's ``z`` and ``q_value``. The graph was chosen on the same rows, so
    they rank the edges well, but are not exact tests. To predict new rows, `AutoGraphicalLasso` is
    better.

    Parameters
    ----------
    fdr : float, default 0.1
        About what share of the edges may be false. It is a target, not a guarantee.
    serial : bool, optional
        True discounts each pair's information for the memory of its two columns, as the rows of a
        time series need. False declares the rows independent, even if they are sorted. By default
        they are taken as independent, with a warning if they seem far from it.
    method : str or callable, default "auto"
        ``"auto"`` gives ordinal columns polychoric or polyserial correlations, and reads the others
        by the normal scores of their ranks. Or choose ``"pearson"``, ``"spearman"``, ``"kendall"``,
        ``"nonparanormal"``, ``"polychoric"``, ``"mixed"``, ``"clr"`` for counts that are shares of
        a whole, or a function from samples in rows to their correlation matrix.
    missing : {"auto", "raise", "pairwise", "em"}, default "auto"
        ``"auto"`` uses for each pair the rows where both are present, if the method can.
        ``"raise"`` refuses NaN, and ``"em"`` maximises the Gaussian likelihood of what was seen.
    ordinal : list of labels, positions or flags, optional
        The ordinal columns. By default, ordered categoricals and columns of at most seven levels.
        Counts that are mostly zero, such as those of single cells, go by their ranks instead.
    weights : array-like of shape (p, p), optional
        Multiplies the z that each pair must reach. Zero keeps a pair linked and unpenalised, and
        infinity forbids its edge.
    penalties : array-like of shape (p, p), or dict, optional
        Fit with these penalties, and choose nothing. A dict lists the only edges allowed, in the
        columns ``source``, ``target`` and ``penalty``. `with_fixed_penalties` sets them.
    tol : float, default 1e-6
        The duality gap to reach. From 2,000 variables on, it is allowed for every ten of them.
    n_jobs : int, optional
        The number of joblib workers that share the passes over a wide table, on joblib's active
        backend. By default the threads of this process do.
    max_time : float, optional
        Seconds for the tests and the fit. A fit that is cut short warns.

    Attributes
    ----------
    z_scores_ : ndarray of shape (p, p)
        Each pair's test statistic, with the sign of its partial correlation. For a wide table only
        the edges' are kept, and the other entries are zero.
    penalties_ : ndarray of shape (p, p)
        The penalties of the fit, on the correlation scale: infinite off the graph, and on it about
        one standard error or less.

    References
    ----------
    Dempster (1972). Covariance selection. Biometrics 28.

    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. Journal of the Royal Statistical Society B 57.

    Examples
    --------
    >>> import numpy as np
    >>> import gista
    >>> steps = np.random.default_rng(0).normal(size=(500, 4))
    >>> model = gista.CovarianceSelection().fit(np.exp(steps.cumsum(axis=1)))
    >>> edges = model.edge_table()
    >>> sorted(zip(edges["source"], edges["target"]))
    [(0, 1), (1, 2), (2, 3)]
    >>> bool(edges["q_value"].max() < 0.001)
    True
    """

    def __init__(
        self,
        fdr: float = FDR,
        *,
        serial: bool | None = None,
        method: Method = "auto",
        missing: str = "auto",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        weights: ArrayLike | None = None,
        signs: ArrayLike | None = None,
        penalties: Any = None,
        covariance: str | None = None,
        n_samples: float | None = None,
        tol: float = 1e-6,
        n_threads: int | None = None,
        n_jobs: int | None = None,
        max_time: float | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.fdr = fdr
        self.serial = serial
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.weights = weights
        self.signs = signs
        self.penalties = penalties
        self.covariance = covariance
        self.n_samples = n_samples
        self.tol = tol
        self.n_threads = n_threads
        self.n_jobs = n_jobs
        self.max_time = max_time
        self.progress = progress

    def _reading(self) -> Reading:
        return replace(super()._reading(), ranks_counts=True)

    # The fit

    def _goes_by_columns(self, table: Table) -> bool:
        """Whether to do without the p x p matrix. An option that is itself one rules that out."""
        has_matrix = self.weights is not None or not (self.signs is None or np.isscalar(self.signs))
        if self.serial or has_matrix:
            return False
        if not (self.penalties is None or isinstance(self.penalties, dict)):
            return False
        return table.is_wide or (table.gives_columns and not has_room(dense_bytes(table)))

    def _ensure_room(self, table: Table) -> None:
        ensure_room(table, from_columns=self._goes_by_columns(table))

    def _fits_stacks(self, table: Table) -> bool:
        return super()._fits_stacks(table) and not self._goes_by_columns(table)

    def _tolerance(self, p: int) -> float:
        return self.tol * p / _VARIABLES_FOR_TOL if p >= WIDE else self.tol

    def _fit(self, table: Table) -> None:
        check_n_jobs(self.n_jobs)
        if self._goes_by_columns(table):
            self._fit_columns(table)
        else:
            super()._fit(table)

    def _fit_columns(self, table: Table) -> None:
        p = table.values.shape[1]
        options = self._options()._replace(tol=self._tolerance(p))
        rule = Rule(self.fdr, signs=self._one_sign(p))

        def select(rule: Rule) -> Selection:
            columns = unit_columns(table, table.n_samples).evened()
            return select_from_columns(columns, rule, options, self.n_jobs, self.progress)

        if self.penalties is None:
            selection = select(rule)
            penalty = selection.penalty()
        else:
            penalty = read_graph(self.penalties, p, table.labels)
        signs = None if rule.signs is None else rule.signs[penalty.rows, penalty.columns]
        solution = solve_sparse_penalty(
            table.columns(),
            penalty,
            options,
            labels=table.labels,
            signs=signs,
            progress=self.progress,
        )
        if self.penalties is not None:
            selection = select(rule._replace(graph=_edges_of(solution)))
        self._keep_selection(table, solution, selection, penalty)

    def _one_sign(self, p: int) -> Floats | None:
        """`signs`, which is no matrix, as a view that takes no memory."""
        if self.signs is None:
            return None
        pattern = PenaltyPattern.checked(None, False, 2, None, self.signs)
        if pattern.signs is None:
            return None
        return np.broadcast_to(pattern.signs[0, 1], (p, p))

    def _fit_stack(self, stack: Stack, options: Options) -> list[SampleFit]:
        p = stack.table.values.shape[1]
        options = options._replace(tol=self._tolerance(p))
        pattern = self._penalty(stack.table)
        rule = Rule(self.fdr, pattern.weights, pattern.signs)
        is_dependent = self._check_matrices(stack)

        def select(rule: Rule) -> list[Selection]:
            with stack.table.limit_blas():
                information, refinements = read_for_tests(stack.table, stack.fitted, stack.row_sets)
            progress = self.progress if stack.is_whole else False
            return select_from_matrices(
                stack.fitted.S, information, rule, options.deadline, refinements, progress
            )

        if self.penalties is None:
            selections = select(rule)
            penalties = [selection.penalty() for selection in selections]
        else:
            penalties = [read_graph(self.penalties, p, stack.table.labels)] * len(stack)

        if stack.is_whole:
            covariance = DenseCovariance(stack.fitted.S[0])
            solution = solve_sparse_penalty(
                covariance,
                penalties[0],
                options,
                labels=stack.table.labels,
                signs=pattern.signs,
                progress=self.progress,
            )
            if self.penalties is not None:
                selections = select(Rule(self.fdr, graph=_edges_of(solution)))
            details = (selections[0], penalties[0])
            fits = [SampleFit(solution.sparse_precision, math.nan, solution, details)]
        else:
            matrices = np.array([penalty.to_dense() for penalty in penalties])
            fits = stack.solve_at(replace(pattern, weights=matrices), np.ones(len(stack)), options)
            fits = [fit._replace(alpha=math.nan) for fit in fits]
        self._check_fits(stack, fits, is_dependent)
        return fits

    def _keep(self, stack: Stack, fit: SampleFit) -> None:
        self._keep_selection(stack.table, fit.solution, *fit.details)

    def _keep_selection(
        self, table: Table, solution: Any, selection: Selection, penalty: SparsePenalty
    ) -> None:
        with collect_warnings():  # `_warn_if_cut_short` gives one warning for the tests and the fit
            self._store(table, solution, dense=selection.size <= COSTLY_VARIABLES)
        self._is_finished = selection.is_finished
        self._tests = (selection.first, selection.second, selection.z, selection.q)
        self._graph = (penalty.rows, penalty.columns, penalty.values)
        self.__dict__.pop("z_scores_", None)
        self.__dict__.pop("penalties_", None)
        if selection.size < WIDE:
            self.penalties_ = penalty.to_dense()
            if selection.all_z is not None:
                self.z_scores_ = selection.all_z
        self._warn_if_cut_short(solution)

    def _warn_if_cut_short(self, solution: Any) -> None:
        if not self._is_finished:
            text = (
                "The tests were stopped by max_time, so edges are missing, and some that are "
                f"listed may be indirect. Their fit has a gap of {self.gap_:.2e}. Raise max_time."
            )
        elif not solution.converged:
            text = shortfall(solution, self._tolerance(self.n_features_in_))
        else:
            return
        warn_all([errors.ConvergenceWarning(text)])

    # The results

    def __getattr__(self, name: str) -> Any:
        if name not in ("penalties_", "z_scores_"):
            return super().__getattr__(name)
        check_is_fitted(self)
        matrix = self._sparse_penalty().to_dense() if name == "penalties_" else self._z_of_edges()
        return self.__dict__.setdefault(name, matrix)

    def _sparse_penalty(self) -> SparsePenalty:
        return SparsePenalty(self.n_features_in_, np.inf, *self._graph)

    def _z_of_edges(self) -> Floats:
        p = self.n_features_in_
        ensure_memory(8 * p * p, f"a dense {p} x {p} matrix", "Use edge_table().")
        first, second, z, _ = self._tests
        matrix = np.zeros((p, p))
        matrix[first, second] = z
        matrix[second, first] = z
        return matrix

    def edge_table(self) -> dict[str, Any]:
        """`edges` as the columns ``source``, ``target``, ``weight``, ``z`` and ``q_value``.

        ``z`` is the edge's test statistic, about standard normal where there is no edge.
        ``q_value`` estimates the share of false edges among those with at least as much evidence.
        pandas' and polars' ``DataFrame`` take the dict.
        """
        return super().edge_table()

    def _indexed_edges(self) -> dict[str, Any]:
        edges = super()._indexed_edges()
        p = self.n_features_in_
        first, second, z, q = self._tests
        places = np.searchsorted(first * p + second, edges["source"] * p + edges["target"])
        return edges | {"z": z[places], "q_value": q[places]}

    def _matrices(self) -> dict[str, Matrix]:
        matrices = super()._matrices()
        p = self.n_features_in_
        if "z_scores" not in matrices:  # a wide fit has formed neither of these
            first, second, z, _ = self._tests
            matrices["z_scores"] = Entries(symmetric(p, first, second, z))
        if "penalties" not in matrices:
            rows, columns, values = self._graph
            diagonal = np.arange(p)  # which is not penalised
            held = symmetric(
                p, np.r_[rows, diagonal], np.r_[columns, diagonal], np.r_[values, np.zeros(p)]
            )
            matrices["penalties"] = Entries(held, elsewhere=np.inf)
        return matrices | {"z": matrices["z_scores"]}

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator that fits this graph with `penalties_`, and reads a table alike.

        On new rows, its ``z`` and ``q_value`` test edges that were chosen without those rows.
        """
        fixed = super().with_fixed_penalties()
        if self.n_features_in_ >= WIDE:
            return fixed.set_params(
                penalties=as_edge_penalties(self._sparse_penalty(), self._labels)
            )
        return fixed.set_params(penalties=self._labelled(self.penalties_.copy()))

    def _describe_penalty(self) -> str:
        if self.penalties is not None:
            return f"given, with the graph.{describe_signs(self.signs)}"
        q = self.edge_table()["q_value"]
        text = "infinite off the graph, which was chosen by testing each pair given its neighbours"
        if self.serial:
            text += ", allowing for the rows' memory"
        text += f". The aim is that at most about {100 * self.fdr:.3g}% of the edges are false."
        if len(q) and self.fdr > _FIRM:
            text += f" Edges with a q-value of at most {_FIRM}: {np.count_nonzero(q <= _FIRM)}."
        if not self._is_finished:
            text += " The tests were stopped by max_time."
        return text + describe_signs(self.signs)

    def _describe_proof(self) -> str:
        p = self.n_features_in_
        text = f"for the fit of this graph, {describe_proof(self.gap_, self._tolerance(p))}"
        if p >= WIDE:
            each = self.tol / _VARIABLES_FOR_TOL
            text += f" On so wide a table, the gap may be {each:.3g} for each variable."
        return f"{text} That is no proof that the edges are real."


def _edges_of(solution: Any) -> tuple[Any, Any]:
    upper = sparse.triu(solution.sparse_precision, k=1, format="coo")
    return upper.row.astype(np.intp), upper.col.astype(np.intp)
