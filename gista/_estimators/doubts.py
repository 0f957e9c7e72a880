"""What casts doubt on a choice of penalty: the columns it was made on, or its place in the grid."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._inputs.correlations import Recipe, Table
from .._runtime.errors import NoSolutionError, UnsolvedError
from .._types import Floats, Labels
from .base import ConvergenceWarning
from .statistics import is_plain

# The share of a column's variance that is left by rounding it to float32 or to six digits.
_ROUNDING_VARIANCE = 1e-11
_INVOLVED = 1e-4  # a smaller coefficient in a dependence is that rounding's doing
_MOST_NAMED = 10
# Log-ratios and pairwise estimates lose a few directions, which only a near-complete network feels.
_LOST_DIRECTIONS = 0.1  # of the variables


class Choice(NamedTuple):
    """A place in a descending grid, and how the solves along the grid went."""

    grid: Floats
    chosen: int
    solved: int  # how many penalties come before the first without a solution
    error: UnsolvedError | None  # why that one has none
    unconverged: int

    @property
    def alpha(self) -> float:
        return float(self.grid[self.chosen])

    def doubts(self, dependent: bool, lower: str = "min_ratio or alphas") -> Iterator[Warning]:
        """The warnings due. `lower` names the arguments that extend the grid."""
        if self.unconverged:
            yield ConvergenceWarning(
                f"{self.unconverged} solves along the grid did not reach tol, which may have "
                f"swayed the choice of alpha. Raise tol, {lower}."
            )
        if self.solved < len(self.grid):
            verdict = "There is" if isinstance(self.error, NoSolutionError) else "float64 finds"
            yield ConvergenceWarning(
                f"{verdict} no solution at alpha={self.grid[self.solved]:.4g}, so only the "
                f"{self.solved} larger penalties were compared. Correlations estimated pair by "
                "pair can be indefinite."
            )
        if self.solved > 1 and self.chosen in (0, self.solved - 1):
            if self.chosen == 0:
                advice = "the largest tried. The data may hold no edges, or call for other alphas."
            elif self.solved < len(self.grid):
                advice = "the smallest with a solution. Do not rely on it."
            elif dependent:
                advice = "the smallest tried, as dependent columns cause. Do not rely on it."
            else:
                advice = f"the smallest tried. A smaller one may be better: lower {lower}."
            yield UserWarning(
                f"The chosen alpha, {self.alpha:.4g}, is at the edge of the grid: {advice}"
            )


def refuse_runaway_search(S: Floats) -> None:
    """Where many directions have no variance, added edges raise the likelihood without bound."""
    deviations = np.sqrt(S.diagonal())
    values = np.linalg.eigvalsh(S / np.outer(deviations, deviations))
    lost = np.count_nonzero(values <= _ROUNDING_VARIANCE)
    if lost > max(1, _LOST_DIRECTIONS * len(S)):
        raise ValueError(
            f"stepwise=True needs a nearly positive definite matrix, but {lost} of its {len(S)} "
            "eigenvalues are not positive, as with fewer rows than columns. The criterion then "
            "has no minimum. Use threshold=True or refit=True."
        )


def dependence_in_table(table: Table, S: Floats) -> list[Warning]:
    """`dependence` among the columns behind S, which ranks or holes would hide from S itself."""
    values, weights, recipe = table.values, table.weights, table.recipe
    if weights is not None:
        values = values[weights > 0]
    if len(values) > len(S) and not is_plain(values, recipe):
        values = values[~np.isnan(values).any(axis=1)]
        if recipe.method == "clr":  # which expects counts to have a fixed total
            values = np.log(values + recipe.pseudocount)
        S = np.nan_to_num(Recipe().correlate(values))
    return dependence(S, len(values), table.labels)


def dependence(S: Floats, n_samples: float, labels: Labels) -> list[Warning]:
    """A warning that names the linearly dependent variables, unless too few rows explain them."""
    if n_samples <= len(S):
        return []
    variances = S.diagonal()
    with suppress(np.linalg.LinAlgError):
        if (np.linalg.cholesky(S).diagonal() ** 2 > _ROUNDING_VARIANCE * variances).all():
            return []
    varied = np.flatnonzero(variances > 0)
    deviations = np.sqrt(variances[varied])
    values, vectors = np.linalg.eigh(S[np.ix_(varied, varied)] / np.outer(deviations, deviations))
    null = vectors[:, abs(values) <= _ROUNDING_VARIANCE]
    involved = varied[np.linalg.norm(null, axis=1) > _INVOLVED].tolist()
    if not involved:
        return []
    names = ", ".join(repr(labels[i] if labels else i) for i in involved[:_MOST_NAMED])
    if len(involved) > _MOST_NAMED:
        names += f" and {len(involved) - _MOST_NAMED} more"
    return [
        UserWarning(
            f"The variables {names} are linearly dependent, as a copy or a total is. The "
            "likelihood then grows without bound as alpha falls, and their edges mislead. Drop "
            f"{null.shape[1]} of them."
        )
    ]
