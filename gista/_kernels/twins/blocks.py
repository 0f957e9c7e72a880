"""Moving between the caller's matrix, its components and the solvers' work matrices."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._types import Floats, Indices, Penalty, Rows
from ..component import Component
from .core import penalty_rows, row_bands

__all__ = [
    "asymmetry",
    "components",
    "compress",
    "heaviest_trees",
    "load",
    "pack",
    "pull_inside",
    "room_in_box",
    "scatter",
    "symmetrize",
    "unpack",
]


def asymmetry(S: Floats, n_threads: int) -> float:
    """Zero if S is symmetric, and not finite if S is not."""
    with np.errstate(all="ignore"):
        bands = (S[rows, rows.start :] - S[rows.start :, rows].T for rows in row_bands(len(S)))
        return float(sum(abs(band).sum() for band in bands))


def symmetrize(S: Floats, unit: Floats, n_threads: int) -> tuple[Floats, float]:
    """The symmetric part, and the largest asymmetry relative to the entry or to its units."""
    out, worst = np.empty_like(S), 0.0
    with np.errstate(all="ignore"):
        for rows in row_bands(len(S)):
            upper, lower = S[rows], S[:, rows].T
            out[rows] = 0.5 * upper + 0.5 * lower
            size = np.maximum(np.multiply.outer(unit[rows], unit), abs(upper))
            worst = np.fmax.reduce(abs(upper - lower) / size, axis=None, initial=worst)
    return out, float(worst)


def components(S: Floats, alpha: Penalty) -> tuple[Indices, Indices]:
    """The variables, one connected component of |S| > alpha after another, and their sizes."""
    # A search on the dense mask: SciPy's would first store every edge several times over.
    linked = np.empty(S.shape, bool)
    for rows in row_bands(len(S)):
        linked[rows] = abs(S[rows]) > (alpha if isinstance(alpha, float) else alpha[rows])
    np.fill_diagonal(linked, False)
    first, unseen = np.arange(len(S)), np.count_nonzero(linked, axis=1) > 0
    while unseen.any():
        root = unseen.argmax()
        frontier = np.array([root])
        while len(frontier):
            first[frontier], unseen[frontier] = root, False
            frontier = np.flatnonzero(linked[frontier].any(axis=0) & unseen)
    return np.argsort(first, kind="stable"), np.unique(first, return_counts=True)[1]


def _by_size(variables: Indices, sizes: Indices) -> Iterator[tuple[Indices | slice, Indices]]:
    """For each size, where its blocks lie when packed, and their variables, a block a row."""
    if len(sizes) == 1:
        yield slice(None), variables[None]
        return
    first_rows, first_cells = sizes.cumsum() - sizes, (sizes**2).cumsum() - sizes**2
    for size in np.unique(sizes):
        cells = first_cells[sizes == size, None] + np.arange(size * size)
        yield cells.ravel(), variables[first_rows[sizes == size, None] + np.arange(size)]


def pack(A: Floats, variables: Indices, sizes: Indices) -> Floats:
    """The components' blocks of A, flattened one after another."""
    packed = np.empty((sizes**2).sum())
    for cells, blocks in _by_size(variables, sizes):
        packed[cells] = A[blocks[:, :, None], blocks[:, None, :]].ravel()
    return packed


def unpack(A: Floats, packed: Floats, variables: Indices, sizes: Indices) -> None:
    """The reverse of `pack`, into A."""
    for cells, blocks in _by_size(variables, sizes):
        A[blocks[:, :, None], blocks[:, None, :]] = packed[cells].reshape(*blocks.shape, -1)


def row_numbers(indptr: Indices) -> Indices:
    return np.arange(len(indptr) - 1).repeat(np.diff(indptr))


def scatter(A: Floats, precision: Rows, variables: Indices, n_threads: int) -> None:
    """Write a sparse matrix to rows and columns `variables` of A."""
    indptr, indices, values = precision
    A[variables.repeat(np.diff(indptr)), variables[indices]] = values


def compress(A: Floats, scale: Floats, n_threads: int) -> Rows:
    """A * outer(scale, scale) as sparse rows."""
    indptr = np.concatenate([[0], np.count_nonzero(A, axis=1).cumsum()]).astype(np.intp)
    indices, values = np.empty(indptr[-1], np.intc), np.empty(indptr[-1])
    for rows in row_bands(len(A)):
        i, j = A[rows].nonzero()
        entries = slice(indptr[rows.start], indptr[rows.stop])
        indices[entries], values[entries] = j, A[rows][i, j] * (scale[rows][i] * scale[j])
    return indptr, indices, values


def source_rows(A: Floats, problem: Component, rows: slice) -> Floats:
    return A.take(problem.index[rows], axis=0).take(problem.index, axis=1)


def load(problem: Component, scale: Floats, S: Floats, weights: Floats, n_threads: int) -> None:
    """Fill a box with the scaled problem. Values are capped, so that zero times one is zero."""
    wide = S.itemsize == 8
    cap = 1e300 if wide else 1e18
    with np.errstate(over="ignore"):
        for rows in row_bands(problem.size):
            scaling = np.multiply.outer(scale[rows], scale)
            S[rows] = (source_rows(problem.S, problem, rows) * scaling).clip(-cap, cap)
            if not isinstance(problem.alpha, float):
                weights[rows] = np.minimum(source_rows(problem.alpha, problem, rows) * scaling, cap)
        if isinstance(problem.alpha, float):
            weights[0] = np.minimum(np.sqrt(problem.alpha) * scale, 1e150 if wide else 1e18)
    np.fill_diagonal(S, problem.diagonal * scale * scale)


def pull_inside(
    dual: Floats, S: Floats, weights: Floats, from_diagonal: bool, n_threads: int
) -> float:
    """Move `dual`, or else S's diagonal, towards S until it is in the box.

    Returns the share of its distance from S that remains.
    """
    if from_diagonal:
        dual[...] = 0
    np.fill_diagonal(dual, S.diagonal())
    share = 1.0
    with np.errstate(all="ignore"):
        for rows in row_bands(len(S)):
            ratios = penalty_rows(weights, rows) / abs(dual[rows] - S[rows])
            share = float(np.fmin.reduce(ratios, axis=None, initial=share))
        dual -= S
        dual *= share
        dual += S
    return share


def room_in_box(S: Floats, weights: Floats, n_threads: int) -> float:
    """The share that `pull_inside` would keep of S's diagonal."""
    return pull_inside(np.empty_like(S), S, weights, True, n_threads)


def heaviest_trees(sizes: Floats, allowed: np.ndarray) -> tuple[Indices, Floats]:
    """Prim's method, from variable 0, on the allowed pairs of each matrix of a stack.

    Returns the variable through which each one joined the tree, and that link's size, or zero.
    """
    n_matrices, p, _ = sizes.shape
    each = np.arange(n_matrices)
    newest = np.zeros(n_matrices, np.intp)
    outside = np.ones((n_matrices, p), bool)
    weights = np.zeros((n_matrices, p))
    partners = np.zeros((n_matrices, p), np.intp)
    for _ in range(p - 1):
        outside[each, newest] = False
        links = sizes[each, newest] * allowed[each, newest] * outside
        partners = np.where(links > weights, newest[:, None], partners)
        weights = np.maximum(weights, links)
        newest = np.where(outside, weights, -1).argmax(axis=1)
    return partners, weights
