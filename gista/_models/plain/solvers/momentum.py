"""Nesterov's extrapolation across sweeps.

Nearly collinear variables tie their columns of W together, so that a sweep can move each only a
little, and in the same direction every time. Over-relaxation does not help there; momentum does.
"""

from __future__ import annotations

import math

import numpy as np

from ...._kernels.backend import kernels
from .workspace import Workspace

_ATTEMPTS = 3
_ALLOWED_LOSS = 1.0  # of logdet W


class Momentum:
    def __init__(self, space: Workspace) -> None:
        self.space = space
        self.previous = space.new_matrix()
        self.previous[...] = space.dual
        self.logdet = -math.inf
        self.streak = 0

    def extrapolate(self) -> None:
        """Carry W on along its last move, as far as it stays well inside the definite cone."""
        space, n_threads = self.space, self.space.n_threads
        W, box = space.dual, (space.S, space.weights)
        trial, logdet = space.factor()
        self.streak = self.streak + 1 if logdet >= self.logdet else 0
        self.logdet = logdet
        move = np.subtract(W, self.previous, out=self.previous)
        share = self.streak / (self.streak + 3)
        for _ in range(_ATTEMPTS if share else 0):
            kernels.dual_trial(trial, W, move, *box, share, n_threads)
            if kernels.cholesky(trial, n_threads) > logdet - _ALLOWED_LOSS:
                kernels.dual_trial(trial, W, move, *box, share, n_threads)
                kernels.mirror(trial, n_threads)
                self.previous, space.dual = W, trial
                return
            share /= 2
            self.streak //= 2
        self.previous[...] = W
