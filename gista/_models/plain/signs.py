"""Edges of given signs, as an ordinary problem with another S and another penalty.

Where a partial correlation may not be negative, the dual's box loses its upper side and keeps
W_ij >= S_ij - alpha. No definite W reaches √(W_ii W_jj), so a side beyond that stands in for
infinity. The ordinary problem has S at that box's centre, and its half width as the penalty.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.errors import NoSolutionError, UnsolvedError, name_of
from ..._types import Floats, Labels, Penalty

_BEYOND = 2.0**-20  # how far past a correlation of 1 the far side lies
_EPS = 2.0**-52


class Box(NamedTuple):
    """One ordinary problem, or a stack. Its feasible W are feasible for the signed problem."""

    S: Floats
    alpha: Floats
    inset: Floats  # the most by which each near side lies inside the true one

    @classmethod
    def of(cls, S: Floats, alpha: Penalty, diagonal: Floats, signs: Floats) -> Box:
        """`diagonal` is that of every W: the variances with their penalty."""
        with np.errstate(invalid="ignore"):  # a diagonal that is no variance is refused later
            unit = np.sqrt(diagonal)
            root, strength = unit[..., :, None] * unit[..., None, :], signs * S
            missing = (1 + _BEYOND) * root - (strength + alpha)
            moved = (signs != 0) & (missing > _BEYOND / 2 * root)
        shift = np.where(moved, missing / 2, 0)
        centre, width = strength + shift, alpha + shift
        # Three sums each round by at most a quarter of the margin.
        margin = np.where(moved, 2 * _EPS * (abs(centre) + width), 0)
        width = width - margin
        # Rounding must not link a pair that the true box leaves apart.
        width = np.where(moved & (strength <= alpha), np.maximum(width, centre), width)
        return cls(np.where(moved, signs * centre, S), width, 2 * margin)

    def gap(self, gap: Any, precision: Floats) -> Any:
        """The signed problem's gap, from this one's at a precision that has the signs.

        The two objectives differ there by the insets alone.
        """
        excess = np.einsum("...ij,...ij->...", abs(precision), self.inset)
        return (gap + excess) * (1 + _EPS)


def has_signs(precision: Floats, signs: Floats) -> Any:
    """For each matrix. A partial correlation has the opposite sign to its entry."""
    return (precision * signs <= 0).all(axis=(-2, -1))


def with_signs(precision: Floats, signs: Floats) -> Floats:
    """Entries of the wrong sign move to the diagonal, which adds a semidefinite matrix."""
    wrong, unit = np.where(precision * signs > 0, precision, 0), np.sqrt(precision.diagonal())
    return precision - wrong + np.diag(abs(wrong) @ (1 / unit) * unit)


def refuse_perfect_pairs(
    S: Floats, alpha: Penalty, diagonal: Floats, signs: Floats, labels: Labels
) -> None:
    """Name a pair whose near side leaves it no correlation short of 1."""
    unit = np.sqrt(diagonal)
    least = np.where(signs != 0, (signs * S - alpha) / np.outer(unit, unit), 0)
    i, j = map(int, np.unravel_index(least.argmax(), least.shape))
    if least[i, j] < 1 - 8 * _EPS:
        return
    cause = (
        f"{name_of(i, labels)} and {name_of(j, labels)} are perfectly correlated, with the sign "
        "that their edge may have, and alpha does not make up for it. Remove one of them, or "
        "raise alpha."
    )
    side = Fraction(signs[i, j] * S[i, j]) - Fraction(np.broadcast_to(alpha, S.shape)[i, j])
    if side**2 >= Fraction(diagonal[i]) * Fraction(diagonal[j]):
        raise NoSolutionError(f"The problem has no solution: {cause}")
    raise UnsolvedError(f"float64 cannot tell whether this problem has a solution: {cause}")
