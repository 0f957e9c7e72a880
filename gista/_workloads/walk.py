"""A stack of paths: the engine under `solve_path`, `solve_many` and the selectors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._inputs.options import Options
from .._inputs.penalties import PenaltyPattern
from .._runtime.errors import UnsolvedError
from .._types import Floats, Indices
from .path import count_edges, walk_path


class Stretch(NamedTuple):
    """Consecutive points of one matrix's path, with an entry in each array for each."""

    matrix: int
    first: int  # the index of its first penalty
    gaps: Floats
    misfits: Floats  # <S, Θ> - logdet Θ
    n_edges: Indices
    precisions: Floats | None  # dense, if asked for
    error: UnsolvedError | None = None  # why the path ends after these points

    @property
    def points(self) -> slice:
        return slice(self.first, self.first + len(self.gaps))


def walk_paths(
    S: Floats, alphas: Floats, penalty: PenaltyPattern, options: Options, *, precisions: bool
) -> Iterator[Stretch]:
    """Solve each of the checked matrices S[i] at the descending penalties alphas[i].

    Stretches come in order of matrix and penalty, and little is held beyond the latest.
    """
    for index, (matrix, grid) in enumerate(zip(S, alphas, strict=True)):
        done = 0
        walk = walk_path(
            matrix,
            grid,
            penalty,
            tol=options.tol,
            max_iter=options.max_iter,
            n_threads=options.n_threads,
        )
        try:
            for alpha, solution in walk:
                theta = solution.sparse_precision
                misfit = solution.objective - penalty.cost(alpha, theta)
                dense = solution.precision[None] if precisions else None
                yield Stretch(
                    index,
                    done,
                    np.array([solution.gap]),
                    np.array([misfit]),
                    np.array([count_edges(theta)]),
                    dense,
                )
                done += 1
        except UnsolvedError as error:
            dense = np.empty((0, *matrix.shape)) if precisions else None
            yield Stretch(index, done, np.empty(0), np.empty(0), np.empty(0, np.intp), dense, error)
