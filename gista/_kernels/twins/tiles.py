"""Symmetric float32 matrices as the square tiles of their lower triangles, a row after another.

Each has a unit diagonal, and zeros beyond its size. A diagonal tile is whole. A penalty is such a
matrix, or the `tile_weights` whose outer product it is. Only the compiled backend is quick enough
to gain from tiles: these twins say what its kernels compute.
"""

from __future__ import annotations

import numpy as np

from ..._types import Floats, Indices, Rows
from ..rows import to_scipy

__all__ = [
    "TILE_SIDE",
    "blend_tiles",
    "clip_tiles",
    "load_tiles",
    "multiply_tiles",
    "new_tiles",
    "paired_products",
    "share_in_box",
    "tile_weights",
    "tiled_residual",
    "unpack_tiles",
]

TILE_SIDE = 32
_CLIP_MARGIN = np.float32(2.0**-21)


def n_panels(size: int) -> int:
    return -(-size // TILE_SIDE)


def new_tiles(size: int) -> Floats:
    """With anything in them."""
    count = n_panels(size)
    return np.empty((count * (count + 1) // 2, TILE_SIDE, TILE_SIDE), np.float32)


def tile_weights(weights: Floats) -> Floats:
    return np.pad(weights, (0, -len(weights) % TILE_SIDE)).astype(np.float32)


def lower_rows(tiles: Floats, block: int) -> Floats:
    """One row of tiles as rows of the matrix, up to the end of its diagonal tile."""
    first = block * (block + 1) // 2
    return tiles[first : first + block + 1].swapaxes(0, 1).reshape(TILE_SIDE, -1)


def untile(tiles: Floats, size: int) -> Floats:
    """The whole matrix."""
    whole = np.empty((n_panels(size) * TILE_SIDE,) * 2, np.float32)
    for block in range(n_panels(size)):
        rows = lower_rows(tiles, block)
        stop = rows.shape[1]
        whole[stop - TILE_SIDE : stop, :stop] = rows
        whole[:stop, stop - TILE_SIDE : stop] = rows.T
    return whole[:size, :size]


def retile(tiles: Floats, matrix: Floats) -> None:
    """Store the lower triangle of a matrix, with ones for its diagonal."""
    count = n_panels(len(matrix))
    lower = np.tril(matrix, -1)
    whole = np.pad(lower + lower.T + np.eye(len(matrix)), (0, -len(matrix) % TILE_SIDE))
    square = whole.reshape(count, TILE_SIDE, count, TILE_SIDE).swapaxes(1, 2)
    tiles[...] = square[np.tril_indices(count)]


def whole_penalty(penalty: Floats, size: int) -> Floats:
    if penalty.ndim == 3:
        return untile(penalty, size)
    return np.outer(penalty[:size], penalty[:size])


def load_tiles(
    tiles: Floats, matrix: Floats, index: Indices, scale: Floats, n_threads: int
) -> None:
    """The rows and columns `index` of a matrix, times `scale`, and capped at 1e18."""
    retile(tiles, (matrix[np.ix_(index, index)] * np.outer(scale, scale)).clip(-1e18, 1e18))


def multiply_tiles(
    tiles: Floats, columns: Floats, scale: Floats, start: int, stop: int, n_threads: int
) -> None:
    """The scaled products of the rows of `columns`. Calls for consecutive spans fill all tiles."""
    if stop >= len(columns):
        retile(tiles, columns @ columns.T * np.outer(scale, scale))


def paired_products(columns: Floats, precision: Rows, n_threads: int) -> Floats:
    """For each entry of the precision, the product of its two rows of `columns`."""
    indptr, indices, _ = precision
    return (columns.repeat(np.diff(indptr), axis=0) * columns[indices]).sum(axis=1)


def share_in_box(
    dual: Floats | None, S: Floats, penalty: Floats, size: int, n_threads: int
) -> float:
    """The most of the offset from S of W, or else of the identity, that fits in the box."""
    offset = (np.eye(size) if dual is None else untile(dual, size)) - untile(S, size)
    with np.errstate(invalid="ignore", divide="ignore"):
        factors = abs(offset) / whole_penalty(penalty, size)
    return float(1 / np.fmax.reduce(factors, None, initial=1))


def blend_tiles(
    dual: Floats, S: Floats, share: float, size: int, from_diagonal: bool, n_threads: int
) -> None:
    """Set W to S plus this share of its own offset from S, or of the identity's."""
    centre = untile(S, size)
    goal = np.eye(size) if from_diagonal else untile(dual, size)
    retile(dual, centre + share * (goal - centre))


def unpack_tiles(
    out: Floats, tiles: Floats, variables: Indices, unit: Floats, n_threads: int
) -> None:
    """Write the matrix, times outer(unit, unit), to the rows and columns `variables` of `out`."""
    for variable, row, root in zip(variables, untile(tiles, len(unit)), unit, strict=True):
        out[variable, variables] = row * (root * unit)


def clip_tiles(dual: Floats, S: Floats, penalty: Floats, size: int, n_threads: int) -> None:
    """Move W so far inside the box that it is feasible for the S and the penalty of float64."""
    centre = untile(S, size)
    width = whole_penalty(penalty, size)
    width = np.maximum(width - _CLIP_MARGIN * (abs(centre) + width), 0)
    retile(dual, untile(dual, size).clip(centre - width, centre + width))


def tiled_residual(
    precision: Rows, dual: Floats, spare: Floats, size: int, n_threads: int
) -> tuple[float, float, float]:
    """The trace of E², |E|² and a bound on the largest sum of a row of |W|, for E = Θ W - I.

    E is summed in float64 and then rounded to float32. The `spare` tiles are overwritten.
    """
    W = untile(dual, size).astype(float)
    E = (to_scipy(precision) @ W - np.eye(size)).astype(np.float32).astype(float)
    return float((E * E.T).sum()), float((E * E).sum()), float(abs(W).sum(axis=1).max())
