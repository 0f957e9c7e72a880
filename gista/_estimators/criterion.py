"""The extended Bayesian information criterion, along the paths of a stack of matrices."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from numbers import Real
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._inputs.options import Options
from .._inputs.penalties import PenaltyPattern
from .._models.plain.walk import Segment, walk_paths
from .._runtime.errors import UnsolvedError
from .._selection.supports import refit_supports
from .._types import Floats, Indices
from .doubts import Choice

# With many variables and few rows, dense solutions are most of the work and cannot win.
_WIDE_VARIABLES = 64
_WIDE_ROWS_PER_VARIABLE = 2
_ROUGH_GAP_PER_VARIABLE = 1e-3  # a sweep or two from a warm start
# That leaves the count of edges a few percent out; this much is allowed for.
_ROUGH_EDGE_SHARE = 0.15
_ROUGH_EDGES = 5


def _ignore(points: int) -> None:
    pass


class Scan(NamedTuple):
    """The criterion down a grid, as far as solutions exist."""

    grid: Floats
    ebic: Floats
    unconverged: int
    error: UnsolvedError | None
    n_edges: Indices | None = None

    def choice(self) -> Choice:
        if self.error is not None and not len(self.ebic):
            raise self.error
        chosen = int(self.ebic.argmin())
        if self.ebic[chosen] == math.inf:
            raise ValueError(
                "At no alpha does the thresholded or refitted network have a positive definite "
                "precision. Use larger alphas."
            )
        return Choice(self.grid, chosen, len(self.ebic), self.error, self.unconverged)


@dataclass(frozen=True)
class Criterion:
    gamma: float
    threshold: bool = False
    refit: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.gamma, Real) and 0 <= self.gamma < math.inf):
            raise ValueError(f"gamma must be a finite number, at least 0, got {self.gamma!r}.")

    def edge_cost(self, n_samples: float, p: int) -> float:
        if not n_samples > 1 + 1e-9:
            raise ValueError(
                f"EBIC needs a sample size above 1, but the rows count for {n_samples:.3g}. "
                "Scale sample_weight so that it sums to the number of observations."
            )
        return math.log(n_samples) + 4 * self.gamma * math.log(p)

    def kept(self, precisions: Floats, S: Floats, n_samples: float) -> Floats:
        """The precisions, less the entries that `threshold` finds weak on the correlation scale."""
        if not self.threshold:
            return precisions
        p, deviations = len(S), np.sqrt(S.diagonal())
        bars = math.log(p * (p - 1) / 2) / math.sqrt(n_samples) / np.outer(deviations, deviations)
        np.fill_diagonal(bars, 0)
        return np.where(abs(precisions) < bars, 0.0, precisions)

    def scan_one(
        self,
        shared: tuple[Floats, PenaltyPattern],
        grid: Floats,
        n_threads: int | None,
        *,
        n_samples: float,
        options: Options,
        advance: Callable[[int], object] = _ignore,
    ) -> Scan:
        """`scan` for one matrix, as a task for a pool."""
        (S, penalty), options = shared, options._replace(n_threads=n_threads)
        return self.scan(S[None], grid[None], np.array([n_samples]), penalty, options, advance)[0]

    def scan(
        self,
        S: Floats,
        grids: Floats,
        n_samples: Floats,
        penalty: PenaltyPattern,
        options: Options,
        advance: Callable[[int], object] = _ignore,
    ) -> list[Scan]:
        """Scan each matrix S[i] along grids[i], telling `advance` of the points done."""
        p = S.shape[1]
        rough_gap = _ROUGH_GAP_PER_VARIABLE * p
        wide = p > _WIDE_VARIABLES and n_samples.max() < _WIDE_ROWS_PER_VARIABLE * p
        if not wide or self.threshold or self.refit or options.tol >= rough_gap:
            return list(self._walk(S, grids, n_samples, penalty, options, advance))

        rough = options._replace(tol=rough_gap)
        scans = list(self._walk(S, grids, n_samples, penalty, rough, advance))
        for i, (scan, n) in enumerate(zip(scans, n_samples, strict=True)):
            if scan.n_edges is None or not len(scan.ebic):
                continue
            # The loss's slope is about √p in the norm where the error is about √(2 gap).
            slack = n * math.sqrt(2 * p * rough_gap)
            slack += self.edge_cost(n, p) * (_ROUGH_EDGE_SHARE * scan.n_edges + _ROUGH_EDGES)
            near = np.flatnonzero(scan.ebic - slack <= (scan.ebic + slack).min())
            (fine,) = self._walk(
                S[i, None], grids[i, near][None], n[None], penalty, options, _ignore
            )
            scan.ebic[near[: len(fine.ebic)]] = fine.ebic
            scans[i] = scan._replace(unconverged=scan.unconverged + fine.unconverged)
        return scans

    def _walk(
        self,
        S: Floats,
        grids: Floats,
        n_samples: Floats,
        penalty: PenaltyPattern,
        options: Options,
        advance: Callable[[int], object],
    ) -> Iterator[Scan]:
        stretches = walk_paths(S, grids, penalty, options, precisions=self.threshold or self.refit)
        for i, path in groupby(stretches, attrgetter("matrix")):
            yield self._follow(path, S[i], grids[i], n_samples[i], options, advance)

    def _follow(
        self,
        path: Iterable[Segment],
        S: Floats,
        grid: Floats,
        n_samples: float,
        options: Options,
        advance: Callable[[int], object],
    ) -> Scan:
        cost = self.edge_cost(n_samples, len(S))
        losses, n_edges = np.empty(len(grid)), np.empty(len(grid), np.intp)
        supports, unconverged = [], 0
        for stretch in path:
            points = stretch.points
            losses[points], n_edges[points] = stretch.losses, stretch.n_edges
            if stretch.precisions is not None:
                kept = self.kept(stretch.precisions, S, n_samples)
                n_edges[points] = (np.count_nonzero(kept, axis=(1, 2)) - len(S)) // 2
                if self.refit:
                    supports.append(kept != 0)
                else:
                    losses[points] = _losses(S, kept)
            unconverged += int((stretch.gaps > options.tol).sum())
            advance(len(stretch.gaps))
        solved = slice(points.stop)
        if self.refit:
            losses[solved] = refit_supports(S, np.concatenate(supports), options)
        ebic = n_samples * losses[solved] + cost * n_edges[solved]
        return Scan(grid, ebic, unconverged, stretch.error, n_edges[solved])


def _losses(S: Floats, precisions: Floats) -> Floats:
    """``<S, Θ> - logdet Θ`` for each Θ; infinite if it is not positive definite."""
    try:
        pivots = np.linalg.cholesky(precisions).diagonal(axis1=1, axis2=2)
    except np.linalg.LinAlgError:
        if len(precisions) == 1:
            return np.array([math.inf])
        return np.concatenate([_losses(S, half) for half in np.array_split(precisions, 2)])
    return np.einsum("ij,kij->k", S, precisions) - 2 * np.log(pivots).sum(axis=1)
