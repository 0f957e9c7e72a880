"""A covariance held as the columns whose products it is."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._runtime.errors import name_of
from .._runtime.memory import ensure_memory
from .._types import Floats, Indices, Labels
from .._validation.samples import column_chunks
from .covariance import Covariance, tile_spans

# An error in a mean of this share of a deviation is harmless, since a covariance errs by the
# product of two such errors.
_NEGLIGIBLE = 2.0**-30
_UNIT_ROUNDOFF = 2.0**-53


@dataclass(frozen=True, eq=False)
class ProductCovariance(Covariance):
    """The columns are centred and scaled on demand, so the samples are never copied whole."""

    samples: Floats
    mean: Floats
    remainder: Floats  # what `mean` misses, which far from zero no single float could hold
    factor: Floats
    norm: Floats  # of each centred and scaled column: the root of its variance

    @property
    def size(self) -> int:
        return len(self.norm)

    def take(self, variables: slice | Indices) -> Floats:
        """These columns in float64, such that their inner products are covariances."""
        columns = self.samples[:, variables] - self.mean[variables]
        remainder = self.remainder[variables]
        if remainder.any():
            columns -= remainder
        columns *= self.factor[variables]
        return columns

    def diagonal(self) -> Floats:
        return self.norm**2

    def block(self, rows: slice | Indices, columns: slice | Indices) -> Floats:
        return self.take(rows).T @ self.take(columns)

    def entries(self, rows: Indices, columns: Indices) -> Floats:
        found = np.empty(len(rows))
        for chunk in column_chunks(len(self.samples), len(rows)):
            found[chunk] = np.einsum("ij,ij->j", self.take(rows[chunk]), self.take(columns[chunk]))
        return found

    def tiles(self) -> Iterator[tuple[slice, slice, Floats]]:
        spans = tile_spans(self.size)
        for first, rows in enumerate(spans):
            left = self.take(rows).T  # once for the whole row of tiles
            for columns in spans[first:]:
                yield rows, columns, left @ self.take(columns)

    def restrict(self, variables: Indices) -> ProductCovariance:
        """A copy of these columns alone, each contiguous."""
        samples = np.empty((len(self.samples), len(variables)), self.samples.dtype, order="F")
        for chunk in column_chunks(*samples.shape):
            samples[:, chunk] = self.samples[:, variables[chunk]]
        return ProductCovariance(
            samples,
            self.mean[variables],
            self.remainder[variables],
            self.factor[variables],
            self.norm[variables],
        )

    def to_dense(self) -> Floats:
        n, p = self.samples.shape
        ensure_memory(
            8 * p * (p + 2 * n),
            f"the covariance of {p} variables",
            "It is formed only for a matrix of penalties and for solver='ista'.",
        )
        return self.covariances(np.arange(p), np.array([p])).reshape(p, p)

    def covariances(self, variables: Indices, sizes: Indices) -> Floats:
        """The covariances of consecutive groups of variables, packed one after another."""
        columns = np.ascontiguousarray(self.take(variables).T)
        packed = np.empty(int(sizes @ sizes))
        # Each run of groups of one size is a single batched product.
        starts = np.flatnonzero(np.diff(sizes, prepend=0))
        counts = np.diff(starts, append=len(sizes))
        column = entry = 0
        for size, count in zip(sizes[starts], counts, strict=True):
            stack = columns[column : column + count * size].reshape(count, size, -1)
            out = packed[entry : entry + count * size**2].reshape(count, size, size)
            _symmetric_products(stack, out)
            column += count * size
            entry += out.size
        return packed


def measure_columns(
    samples: Floats,
    labels: Labels,
    *,
    standardize: bool,
    assume_centered: bool,
    allow_zero_variance: bool,
) -> ProductCovariance:
    """The covariance of complete samples. It finds the means and scales a few columns at a time."""
    n, p = samples.shape
    mean, remainder, variance = np.zeros((3, p))
    with np.errstate(over="ignore", invalid="ignore"):
        for chunk in column_chunks(n, p):
            if not assume_centered:
                mean[chunk] = samples[:, chunk].mean(axis=0, dtype=np.float64)
            centred = samples[:, chunk] - mean[chunk]
            variance[chunk] = np.einsum("ij,ij->j", centred, centred) / n
            # A plain sum is within n roundings, which matters only far from zero.
            error = n * _UNIT_ROUNDOFF * abs(mean[chunk])
            is_far = error > _NEGLIGIBLE * np.sqrt(variance[chunk])
            if is_far.any():
                remainder[chunk] = np.where(is_far, centred.mean(axis=0), 0)
                centred -= remainder[chunk]
                variance[chunk] = np.einsum("ij,ij->j", centred, centred) / n
    if not np.isfinite(variance).all():
        name = name_of(int(np.isfinite(variance).argmin()), labels)
        raise ValueError(f"The variance of {name} overflows float64: rescale it.")
    if not allow_zero_variance and variance.min() < np.finfo(float).tiny:
        name = name_of(int(variance.argmin()), labels)
        raise ValueError(f"The variance of {name} is zero in float64: drop or rescale it.")
    if standardize:
        return ProductCovariance(samples, mean, remainder, 1 / np.sqrt(n * variance), np.ones(p))
    factor = np.full(p, 1 / np.sqrt(n))
    return ProductCovariance(samples, mean, remainder, factor, np.sqrt(variance))


def _symmetric_products(stack: Floats, out: Floats) -> None:
    """Set each out[k] to stack[k] @ stack[k].T, mirrored because BLAS promises no symmetry."""
    for span in tile_spans(stack.shape[1]):
        panel = stack[:, span] @ stack[:, : span.stop].swapaxes(1, 2)
        before = panel[:, :, : span.start]
        out[:, span, : span.start] = before
        out[:, : span.start, span] = before.swapaxes(1, 2)
        square = panel[:, :, span.start :]
        lower = np.tri(span.stop - span.start, dtype=bool)
        out[:, span, span] = np.where(lower, square, square.swapaxes(1, 2))
