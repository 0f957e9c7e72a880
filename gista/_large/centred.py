"""The data's columns, centred and scaled on demand so that X is never copied whole."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from .._inputs.samples import column_chunks
from .._runtime.errors import name_of

_PANEL = 512
_NEGLIGIBLE = 2.0**-30  # of a deviation; a covariance errs by the product of two means' errors


class Centred(NamedTuple):
    """Samples with the shift and factor that make inner products of columns covariances."""

    samples: np.ndarray
    mean: np.ndarray
    remainder: np.ndarray  # what `mean` misses, which far from zero no single float could hold
    factor: np.ndarray
    norm: np.ndarray  # of each shifted and scaled column: the root of the covariance's diagonal

    def take(self, variables: slice | np.ndarray) -> np.ndarray:
        """Return these columns, shifted and scaled, in float64."""
        columns = self.samples[:, variables] - self.mean[variables]
        if (remainder := self.remainder[variables]).any():
            columns -= remainder
        columns *= self.factor[variables]
        return columns

    def tiles(self) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """The covariances on and above the diagonal, a tile at a time."""
        p = len(self.norm)
        for top in range(0, p, _PANEL):
            rows = slice(top, min(top + _PANEL, p))
            own = self.take(rows)
            for left in range(top, p, _PANEL):
                columns = slice(left, min(left + _PANEL, p))
                yield rows, columns, own.T @ self.take(columns)

    def restrict(self, variables: np.ndarray) -> Centred:
        """A copy of these columns alone, each contiguous."""
        samples = np.empty((len(self.samples), len(variables)), self.samples.dtype, order="F")
        for part in column_chunks(*samples.shape):
            samples[:, part] = self.samples[:, variables[part]]
        return Centred(samples, *(values[variables] for values in self[1:]))

    def covariances(self, variables: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the covariances of consecutive groups of variables, packed one after another.

        Each run of groups of one size is a single batched product.
        """
        rows = np.ascontiguousarray(self.take(variables).T)
        packed = np.empty(int(sizes @ sizes))
        starts = np.flatnonzero(np.diff(sizes, prepend=0))
        row = entry = 0
        for size, count in zip(sizes[starts], np.diff(starts, append=len(sizes)), strict=True):
            stack = rows[row : row + count * size].reshape(count, size, -1)
            out = packed[entry : entry + count * size**2].reshape(count, size, size)
            _symmetric_products(stack, out)
            row += count * size
            entry += out.size
        return packed


def measure_columns(
    samples: np.ndarray,
    labels: tuple[Hashable, ...] | None,
    *,
    standardize: bool,
    assume_centered: bool,
    allow_zero_variance: bool,
) -> Centred:
    """Find each column's mean and scale, a few columns at a time."""
    n, p = samples.shape
    mean, remainder, variance = np.zeros((3, p))
    with np.errstate(over="ignore", invalid="ignore"):
        for chunk in column_chunks(n, p):
            if not assume_centered:
                mean[chunk] = samples[:, chunk].mean(axis=0, dtype=np.float64)
            centred = samples[:, chunk] - mean[chunk]
            variance[chunk] = np.einsum("ij,ij->j", centred, centred) / n
            # A plain sum is within n roundings, which matters only far from zero.
            error = n * 2.0**-53 * abs(mean[chunk])
            if (far := error > _NEGLIGIBLE * np.sqrt(variance[chunk])).any():
                remainder[chunk] = np.where(far, centred.mean(axis=0), 0)
                centred -= remainder[chunk]
                variance[chunk] = np.einsum("ij,ij->j", centred, centred) / n
    if not np.isfinite(variance).all():
        name = name_of(int(np.isfinite(variance).argmin()), labels)
        raise ValueError(f"The variance of {name} overflows float64: rescale it.")
    if not allow_zero_variance and variance.min() < np.finfo(float).tiny:
        name = name_of(int(variance.argmin()), labels)
        raise ValueError(f"The variance of {name} is zero in float64: drop or rescale it.")
    if standardize:
        return Centred(samples, mean, remainder, 1 / np.sqrt(n * variance), np.ones(p))
    return Centred(samples, mean, remainder, np.full(p, 1 / np.sqrt(n)), np.sqrt(variance))


def _symmetric_products(stack: np.ndarray, out: np.ndarray) -> None:
    """Set each out[k] to stack[k] @ stack[k].T, mirrored because BLAS promises no symmetry."""
    size = stack.shape[1]
    for start in range(0, size, _PANEL):
        stop = min(start + _PANEL, size)
        panel = stack[:, start:stop] @ stack[:, :stop].swapaxes(1, 2)
        before, square = panel[:, :, :start], panel[:, :, start:]
        out[:, start:stop, :start] = before
        out[:, :start, start:stop] = before.swapaxes(1, 2)
        lower = np.tri(stop - start, dtype=bool)
        out[:, start:stop, start:stop] = np.where(lower, square, square.swapaxes(1, 2))
