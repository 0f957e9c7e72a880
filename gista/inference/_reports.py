"""What the results share: their stored form, their tables and their corrections."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from scipy import sparse, stats

from .._engine.display import as_html
from .._engine.network import Readable
from .._engine.result import Result
from .._runtime.memory import ensure_memory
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
        return "\n".join([f"{self._title()}.", *self._details()])

    def __repr__(self) -> str:
        return f"<{self._title()}>"

    def _repr_html_(self) -> str:
        return as_html(self.summary())

    def _title(self) -> str:
        return f"{type(self).__name__}: {len(self.labels)} variables, {self._headline()}"

    def _headline(self) -> str:
        raise NotImplementedError

    def _details(self) -> list[str]:
        return []


class NetworkReport(Report, Readable):
    """A report on edges, which can be read, cut and shared as a fit can."""

    def _variables(self) -> Sequence[Any]:
        return self.labels

    def _repr_html_(self) -> str:
        return as_html(self.summary(), self._shown_edges())

    def _ends(self, places: Indices) -> dict[str, Any]:
        """The columns ``source`` and ``target`` for the places ``i p + j``, as indices."""
        rows, columns = np.divmod(places, len(self.labels))
        if self._is_directed():  # entry i, j is the effect of j on i
            return {"source": columns, "target": rows}
        return {"source": rows, "target": columns}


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
        return f"<{self._title()}, {self.n_failed} of {self.n_resamples} resamples failed>"

    def _details(self) -> list[str]:
        drawn = f"{self.n_resamples} drawn"
        if self.block_size > 1:
            drawn += f" in blocks of {self.block_size} rows"
        lines = [f"Resamples: {drawn}, of which {self.n_failed} failed."]
        for kind, counts in ("failure", self.failures), ("warning", self.warnings):
            if counts:
                message = max(counts, key=counts.__getitem__)
                lines.append(f"Commonest {kind} ({counts[message]} times): {message}")
        return lines


class FormedWhenRead:
    """A dataclass field for a matrix, or a pair of them, that is dense only once it is read.

    The result holds it sparsely, as the attribute ``sparse_`` and the field's name.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, result: Any, given: Any) -> None:
        held = tuple(map(sparse.csr_array, given)) if _is_pair(given) else sparse.csr_array(given)
        setattr(result, f"sparse_{self.name}", held)
        vars(result).get("_cache", {}).pop(self.name, None)

    def __get__(self, result: Any, owner: type | None = None) -> Any:
        if result is None:
            raise AttributeError(self.name)  # which tells `dataclass` that there is no default
        cache = vars(result).setdefault("_cache", {})  # which pickles leave out
        if self.name not in cache:
            held = getattr(result, f"sparse_{self.name}")
            formed = tuple(map(densified, held)) if _is_pair(held) else densified(held)
            cache.setdefault(self.name, formed)  # so that threads that race share one answer
        return cache[self.name]


def _is_pair(matrices: Any) -> bool:
    return isinstance(matrices, tuple)


def ensure_dense_fits(p: int, count: int = 1) -> None:
    subject = f"a dense {p} x {p} matrix" if count == 1 else f"{count} dense {p} x {p} matrices"
    ensure_memory(8 * count * p * p, f"forming {subject}", "Use edges() or subnetwork().")


def densified(matrix: sparse.csr_array) -> Floats:
    ensure_dense_fits(matrix.shape[0])
    return matrix.toarray()


def pairs_where(chosen: Any, *keys: Floats) -> Indices:
    """The places of the chosen pairs, each once, in ascending order of the p x p `keys`."""
    places = np.flatnonzero(np.triu(chosen, 1))
    return places[np.lexsort([key.flat[places] for key in reversed(keys)])]


def check_count(name: str, count: Any) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise ValueError(f"{name} must be a positive integer, got {count!r}.")


def check_share(name: str, share: Any) -> None:
    if not (isinstance(share, Real) and 0 < float(share) < 1):
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {share!r}.")


def tails(level: float) -> list[float]:
    check_share("level", level)
    return [(1 - level) / 2, (1 + level) / 2]


def central_range(values: Floats, level: float) -> Floats:
    """The two ends for each column, by bootnet's quantiles: R's type 6."""
    return np.quantile(values, tails(level), axis=0, method="weibull")


def adjusted(p_values: Floats, correction: str, n_tests: int) -> Floats:
    """Adjust p-values for making `n_tests` tests. Those that are not listed gave p = 1."""
    values = p_values.copy()
    if correction == "fdr" and len(values):
        values = stats.false_discovery_control(values) * (n_tests / len(values))
    elif correction == "bonferroni":
        values *= n_tests
    elif correction == "holm":
        order = np.argsort(values)
        tests_left = n_tests - np.arange(len(values))
        values[order] = np.maximum.accumulate(values[order] * tests_left)
    return np.minimum(values, 1)


def corrected(p_values: Floats, correction: str) -> Floats:
    """Adjust a symmetric matrix of p-values for the tests of all its pairs."""
    rows, columns = np.triu_indices(len(p_values), 1)
    values = adjusted(p_values[rows, columns], correction, len(rows))
    matrix = np.ones_like(p_values)
    matrix[rows, columns] = values
    matrix[columns, rows] = values
    return matrix
