"""Anderson's extrapolation across sweeps: the mixture of the last few whose moves cancel best.

It takes a third fewer sweeps than `Momentum`, but is lost where they drift at a steady pace.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from .._kernels.backend import kernels
from .._types import Floats
from .workspace import Workspace

_DEPTH = 2  # earlier sweeps in a mixture; five saved no further sweep on real data
_RIDGE = 1e-6  # above the rounding of moves that are kept in float32


class Extrapolation:
    def __init__(self, space: Workspace) -> None:
        self.space = space
        self.upper = ~np.tri(space.problem.size, dtype=bool)
        self.start = space.dual[self.upper]  # where the next sweep begins
        self.last_move: Floats | None = None
        self.last_jump: Floats | float = 0.0
        # From each sweep to the next: how its move changed, and how its end did.
        self.turns: deque[Floats] = deque(maxlen=_DEPTH)
        self.strides: deque[Floats] = deque(maxlen=_DEPTH)

    def extrapolate(self) -> None:
        """Jump from the end of a sweep, unless that leaves the definite cone."""
        space = self.space
        end = space.dual[self.upper]
        move = (end - self.start).astype(np.float32, copy=False)
        if self.last_move is not None:
            self.turns.append(move - self.last_move)
            self.strides.append(move + self.last_jump)
        self.start, self.last_move, self.last_jump = end, move, 0.0
        if not self.turns:
            return

        products = np.array(
            [[np.einsum("i,i", a, b, dtype=float) for b in (*self.turns, move)] for a in self.turns]
        )
        gram = products[:, :-1] + np.diag(_RIDGE * products.diagonal() + 1e-300)
        shares = np.linalg.solve(gram, products[:, -1]).tolist()
        trial = space.new_matrix()
        trial[...] = 0
        trial[self.upper] = sum(
            -share * stride for share, stride in zip(shares, self.strides, strict=True)
        )
        kernels.dual_trial(trial, space.dual, trial, space.S, space.weights, 1.0, space.n_threads)
        start = trial[self.upper]
        if np.isnan(kernels.cholesky(trial, space.n_threads)):
            self.turns.clear()
            self.strides.clear()
            return
        space.dual[self.upper] = self.start = start
        kernels.mirror(space.dual, space.n_threads)
        self.last_jump = (start - end).astype(np.float32, copy=False)
