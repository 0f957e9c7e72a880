"""Anderson's acceleration across sweeps.

It takes a third fewer sweeps than `Momentum`, but is lost where they drift at a steady pace.
"""

from __future__ import annotations

import math

from scipy.linalg import get_lapack_funcs

from ...._engine.anderson import Anderson
from ...._kernels.backend import kernels
from ...._runtime.memory import has_room
from .momentum import Momentum
from .workspace import Workspace

_MEMORY = 2  # earlier sweeps in a mix; five saved no further sweep on real data
_MATRICES = 7  # that this and a certificate take, beyond the workspace


class Extrapolation:
    def __init__(self, space: Workspace) -> None:
        self.space = space
        self.pack, self.unpack = get_lapack_funcs(("trttp", "tpttr"), (space.dual,))
        self.start = self.pack(space.dual.T)[0]  # where the next sweep begins
        self.mixer = Anderson(self.start, _MEMORY)

    def extrapolate(self) -> None:
        """Jump from the end of a sweep, within the box, unless that leaves the definite cone."""
        space, n_threads = self.space, self.space.n_threads
        end = self.pack(space.dual.T)[0]
        goal, _ = self.mixer.advance(self.start, end)
        self.start = end
        if goal is end:
            return
        jump, trial = space.new_matrix(), space.new_matrix()
        jump[...] = self.unpack(space.problem.size, goal - end, uplo="U")[0]
        box = space.S, space.weights
        kernels.dual_trial(trial, space.dual, jump, *box, 1.0, n_threads)
        kernels.mirror(trial, n_threads)
        jump[...] = trial
        if math.isnan(kernels.cholesky(jump, n_threads)):
            self.mixer.forget()
        else:
            space.dual, self.start = trial, self.pack(trial.T)[0]


def best_affordable(space: Workspace) -> Extrapolation | Momentum:
    """A solve is only promised the memory for `Momentum`."""
    return Extrapolation(space) if has_room(_MATRICES * space.dual.nbytes) else Momentum(space)
