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
from ..._types import Floats, Indices, Labels, Penalty

_BEYOND = 2.0**-20  # how far past a correlation of 1 the far side lies
_EPS = 2.0**-52
_FEW = 0.1  # of the entries; gathering more costs as much as passing over them all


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
        pairs = _few_allowed_pairs(S, alpha)
        if pairs is None:
            return cls._of_entries(S, alpha, unit[..., :, None] * unit[..., None, :], signs)
        root = unit[pairs[0]] * unit[pairs[1]]
        box = cls(S.copy(), np.array(alpha), np.zeros(S.shape))
        part = cls._of_entries(S[pairs], box.alpha[pairs], root, signs[pairs])
        for matrix, entries in zip(box, part, strict=True):
            matrix[pairs] = entries
        return box

    @classmethod
    def _of_entries(cls, S: Floats, alpha: Penalty, root: Floats, signs: Floats) -> Box:
        """`root` is the covariance at which each pair's correlation is 1."""
        with np.errstate(invalid="ignore"):
            strength = signs * S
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


def _few_allowed_pairs(S: Floats, alpha: Penalty) -> tuple[Indices, Indices] | None:
    """The entries with a finite penalty, if it is a known graph's. Signs matter only there."""
    if np.ndim(alpha) != 2 or S.ndim != 2:
        return None
    allowed = np.isfinite(alpha)
    if not 0 < np.count_nonzero(allowed) < _FEW * allowed.size:
        return None
    return np.divmod(np.flatnonzero(allowed), len(S))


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
    pairs = _few_allowed_pairs(S, alpha)
    if pairs is None:
        least = _least_correlation(S, alpha, np.outer(unit, unit), signs)
        i, j = divmod(int(least.argmax()), len(S))
    else:
        rows, columns = pairs
        root = unit[rows] * unit[columns]
        least = _least_correlation(S[pairs], np.asarray(alpha)[pairs], root, signs[pairs])
        i = int(rows[least.argmax()])
        j = int(columns[least.argmax()])
    if least.max() < 1 - 8 * _EPS:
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


def _least_correlation(S: Floats, alpha: Penalty, root: Floats, signs: Floats) -> Floats:
    """What each entry's near side allows, in the direction of its sign."""
    return np.where(signs != 0, (signs * S - alpha) / root, 0)
