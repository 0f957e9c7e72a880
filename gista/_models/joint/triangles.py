"""Some variables of a joint problem, as its solvers and proofs hold them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._types import Floats, Indices
from .problem import JointProblem


class Triangles:
    """The upper triangles of K matrices, a row for each group and a column for each entry.

    A variable has one unit in all groups, which keeps the couplings' form. It is a power of two,
    so that scaling rounds nothing.
    """

    def __init__(self, problem: JointProblem, variables: Indices) -> None:
        self.variables, self.size, self.coupling = variables, len(variables), problem.coupling
        self.weights = problem.weights[:, None]
        self.rows, self.columns = np.triu_indices(self.size)
        self._upper = self.rows * self.size + self.columns
        self.place = np.empty((self.size, self.size), np.intp)
        self.place[self.rows, self.columns] = np.arange(len(self.rows))
        self.place[self.columns, self.rows] = np.arange(len(self.rows))
        self.diagonal = self.place.diagonal()
        self.count = 2.0 - (self.rows == self.columns)  # how often each entry stands in a matrix

        i, j = variables[self.rows], variables[self.columns]
        self.cells = i * problem.size + j
        S = self.gather(problem.S)
        alpha, beta = problem.penalties(i, j)
        variances = self._variances(S[:, self.diagonal], alpha[self.diagonal], beta[self.diagonal])
        self.unit = np.exp2(np.round(np.log2(variances).mean(axis=0) / 2))
        #: A positive guess at the diagonal of each W.
        self.variances = variances / self.unit**2
        with np.errstate(over="ignore"):
            self.S, self.alpha, self.beta = (
                one / self.outer(self.unit) for one in (S, alpha, beta)
            )

    def _variances(self, own: Floats, alpha: Floats, beta: Floats) -> Floats:
        own = own + alpha / self.weights
        with np.errstate(over="ignore"):
            reach = beta / self.weights
        if self.coupling.shrinks:
            return np.where(reach > 0, abs(own) + reach / len(own) ** 0.5, own)
        pooled = (self.weights / self.weights.sum() * own).sum(axis=0)
        return np.maximum(own, np.minimum(pooled, reach))

    def gather(self, matrices: Iterable[Floats]) -> Floats:
        """These variables' triangles, from matrices of all the variables."""
        return np.array([matrix.take(self.cells) for matrix in matrices])

    def outer(self, values: Floats) -> Floats:
        """The triangle of each row's product with itself."""
        return values.take(self.rows, axis=-1) * values.take(self.columns, axis=-1)

    def from_diagonal(self, values: Floats) -> Floats:
        triangles = np.zeros_like(self.S)
        triangles[:, self.diagonal] = values
        return triangles

    def pack(self, matrices: Floats) -> Floats:
        return matrices.reshape(*matrices.shape[:-2], -1).take(self._upper, axis=-1)

    def unpack(self, triangles: Floats) -> Floats:
        return triangles.take(self.place, axis=-1)

    def split(self, y: Floats, h: Floats) -> tuple[Floats, Floats]:
        """y as h x + U, where U is a subgradient of the penalty at x."""
        x = self.coupling.prox(y, h, self.alpha, self.beta)
        return x, y - h * x

    def project(self, U: Floats) -> Floats:
        """Onto the penalty's dual ball, to within rounding."""
        return self.split(U, np.broadcast_to(1.0, U.shape))[1]

    def cube(self) -> Floats:
        """The half-width of the largest cube in that ball."""
        return self.alpha + self.beta / len(self.S) ** 0.5 if self.coupling.shrinks else self.alpha

    def dual(self, U: Floats) -> Floats:
        return self.S + U / self.weights

    def penalty(self, x: Floats) -> Floats:
        return self.count * self.coupling.penalty(x, self.alpha, self.beta)
