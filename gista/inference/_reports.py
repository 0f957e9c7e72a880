"""What the results share: their stored form, their tables and their corrections."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import sparse, stats

from .._engine.result import Result
from .._types import Floats, Indices


@dataclass(eq=False, repr=False)
class Report(Result):
    """What a function of `gista.inference` returns. One with `edges` gets `edge_table` too."""

    labels: tuple[Any, ...]
    edge_table: ClassVar[Callable[..., dict[str, Any]]]
    """In a result that has ``edges``, the same table under the name that all results share."""

    def __init_subclass__(cls) -> None:
        if "edges" in vars(cls):
            cls.edge_table = vars(cls)["edges"]

    def summary(self) -> str:
        """A few lines of plain text on what was found, and how to read it."""
        title = f"{type(self).__name__}: {len(self.labels)} variables, {self._headline()}."
        return "\n".join([title, *self._details()])

    def _details(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.labels)} variables, {self._headline()}>"

    def _headline(self) -> str:
        raise NotImplementedError

    def _table(self, pairs: Indices, **columns: Floats) -> dict[str, Any]:
        """A row for each pair ``i p + j``, with its entry in each of the p x p `columns`."""
        ends = np.divmod(pairs, len(self.labels))
        sources, targets = ([self.labels[i] for i in end.tolist()] for end in ends)
        values = {name: matrix[ends] for name, matrix in columns.items()}
        return {"source": sources, "target": targets} | values


@dataclass(eq=False, repr=False)
class Resampled(Report):
    n_resamples: int
    failures: dict[str, int]
    warnings: dict[str, int]
    block_size: int = field(default=1, kw_only=True)

    @property
    def n_failed(self) -> int:
        """How many resamples could not be fitted."""
        return sum(self.failures.values())

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, {self.n_failed} of {self.n_resamples} resamples failed>"

    def _details(self) -> list[str]:
        blocks = f" in blocks of {self.block_size} rows" * (self.block_size > 1)
        lines = [f"Resamples: {self.n_resamples} drawn{blocks}, of which {self.n_failed} failed."]
        for kind, counts in ("failure", self.failures), ("warning", self.warnings):
            if counts:
                message = max(counts, key=counts.__getitem__)
                lines.append(f"Commonest {kind} ({counts[message]} times): {message}")
        return lines


def mirrored(upper: Floats | sparse.sparray, diagonal: float) -> Floats:
    """The symmetric matrix of p² values, of which only those above the diagonal count."""
    flat = upper.toarray() if sparse.issparse(upper) else upper  # type: ignore[union-attr]
    matrix = np.triu(flat.reshape(round(flat.size**0.5), -1), 1)
    return matrix + matrix.T + diagonal * np.eye(len(matrix))


def pairs_where(chosen: Any, *keys: Floats, directed: bool = False) -> Indices:
    """The chosen pairs, each once, in ascending order of the p x p `keys`."""
    pairs = np.flatnonzero(chosen if directed else np.triu(chosen, 1))
    return pairs[np.lexsort([key.ravel()[pairs] for key in reversed(keys)])]


def check_share(name: str, share: Any) -> None:
    if not (isinstance(share, Real) and 0 < float(share) < 1):
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {share!r}.")


def tails(level: float) -> list[float]:
    check_share("level", level)
    return [(1 - level) / 2, (1 + level) / 2]


def central_range(values: Floats, level: float) -> Floats:
    """The two ends for each column, by bootnet's quantiles: R's type 6."""
    return np.quantile(values, tails(level), axis=0, method="weibull")


def adjusted(p_values: Floats, correction: str) -> Floats:
    """Adjust a row of p-values for making all those tests."""
    values = p_values.copy()
    if correction == "fdr":
        values = stats.false_discovery_control(values)
    elif correction == "bonferroni":
        values *= len(values)
    elif correction == "holm":
        order = np.argsort(values)
        values[order] = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    return np.minimum(values, 1)


def corrected(p_values: Floats, correction: str) -> Floats:
    """Adjust a symmetric matrix of p-values for the tests of all its pairs."""
    upper, matrix = np.triu_indices(len(p_values), 1), np.zeros_like(p_values)
    matrix[upper] = adjusted(p_values[upper], correction)
    return mirrored(matrix, 1)
