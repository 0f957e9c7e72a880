"""From several covariance matrices to a JointSolution."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ..._engine.result import shortfall
from ..._engine.schedule import Record
from ..._problem.options import SOLVER_OPTIONS, check_options
from ..._runtime.docstrings import with_options
from ..._runtime.errors import ConvergenceWarning
from ..._validation.frames import library_of
from ..._validation.groups import naming, one_for_each
from ..plain.solve import check_init
from .blocks import find_blocks, solve_blocks
from .plan import Start
from .problem import JointProblem, check_joint
from .result import JointSolution

_SOLVERS = ("auto", "columns", "admm")


@with_options(SOLVER_OPTIONS)
def solve_joint(
    S: Iterable[ArrayLike] | Mapping[Any, ArrayLike],
    alpha: ArrayLike,
    beta: ArrayLike,
    *,
    coupling: str = "group",
    group_weights: ArrayLike | Mapping[Any, float] | None = None,
    fuse_diagonal: bool = False,
    penalize_diagonal: bool = False,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    init: Iterable[Any] | JointSolution | None = None,
    callback: Callable[[Record], object] | None = None,
    n_threads: int | None = None,
) -> JointSolution:
    """Minimise ``Σ w_k (-logdet Θ_k + <S_k, Θ_k>) + Σ <alpha, |Θ_k|> + <beta, C(Θ)>``.

    This estimates one sparse precision matrix Θ_k for each of K related groups, which borrow
    strength from each other. C acts on each entry's K values, and both triangles count.

    Parameters
    ----------
    S : array of shape (K, p, p), or list or dict of K matrices
        Symmetric covariance or correlation matrices of the same variables: arrays or DataFrames.
        A dict names the groups.
    alpha : float or symmetric array of shape (p, p)
        The penalty on each group's entries. An infinite one forces a zero in all groups.
    beta : float or symmetric array of shape (p, p)
        The strength of the coupling.
    coupling : {"group", "fused", "sequential"}
        C is the values' Euclidean norm, which makes groups share edges; the sum of the absolute
        differences of all pairs, which makes values equal; or that of neighbours in order.
    group_weights : K positive numbers, or a dict of them, optional
        The w_k, such as the groups' shares of the samples. All 1 by default.
    fuse_diagonal : bool
        Whether the coupling acts on the diagonal too, as R's JGL fuses it.
    solver : {"auto", "columns", "admm"}
        Column sweeps need the compiled backend and a positive definite start. ADMM finds that
        start, and takes over wherever they cannot run or stall.
    init : JointSolution, or K precision matrices or results, optional
        Where to start.

    Returns
    -------
    JointSolution
        The ``precisions``, and a ``gap`` that bounds their objective's error.

    Raises
    ------
    NoSolutionError
        If it is proven that the objective has no minimum.
    ValueError
        If the input is invalid, or float64 cannot tell whether there is a minimum.
    MemoryError
        Early, if the work would not fit.

    Warns
    -----
    ConvergenceWarning
        If a limit or rounding stops the solver before it reaches `tol`. The gap is still true.

    References
    ----------
    Danaher, Wang and Witten (2014). The joint graphical lasso for inverse covariance estimation
    across multiple classes. Journal of the Royal Statistical Society B 76, 373-397.

    Examples
    --------
    A strong fused penalty gives two groups the same edge.

    >>> import gista
    >>> S = {"before": [[1, 0.6], [0.6, 1]], "after": [[1, 0.4], [0.4, 1]]}
    >>> result = gista.solve_joint(S, 0.1, 1.0, coupling="fused")
    >>> result.precisions[:, 0, 1].round(2).tolist()
    [-0.48, -0.48]
    """
    if not (isinstance(solver, str) and solver in _SOLVERS):
        raise ValueError(f"solver must be one of {_SOLVERS} for several groups, not {solver!r}")
    options = check_options(
        tol=tol, max_iter=max_iter, max_time=max_time, callback=callback, n_threads=n_threads
    )
    problem = check_joint(
        S,
        alpha,
        beta,
        coupling=coupling,
        group_weights=group_weights,
        penalize_diagonal=penalize_diagonal,
        fuse_diagonal=fuse_diagonal,
        n_threads=n_threads,
    )
    starts = _check_starts(init, problem)
    progress = solve_blocks(problem, find_blocks(problem), solver, options, starts)
    result = JointSolution._assemble(problem, progress, options)
    result._set_library(library_of(S))
    if not result.converged:
        warnings.warn(shortfall(next(iter(result)), tol), ConvergenceWarning, stacklevel=2)
    return result


def _check_starts(init: Any, problem: JointProblem) -> Start | None:
    if init is None:
        return None
    if isinstance(init, JointSolution) and set(init.groups) == set(problem.groups):
        init = dict(zip(init.groups, init, strict=True))
    starts = []
    for group, own in zip(problem.groups, one_for_each(init, problem.groups, "init"), strict=True):
        with naming(group):
            if (start := check_init(own, problem.size, problem.labels)) is None:
                raise TypeError("init must be a precision matrix or a Solution, not None")
        starts.append(start)
    return Start.of(starts)
