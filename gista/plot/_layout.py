"""Place a network's nodes in the plane, with strongly joined ones close together.

Points are complex numbers. Nodes repel like charges in a bowl, which alone would fill a disc
evenly and so keeps components and single nodes in view. Edges are springs.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from .._kernels.rows import as_graph

Points = NDArray[np.complex128]

_STEPS = 250
_MAX_CHARGES = 200  # beyond this, a sample of the nodes stands in for them all
_LANDMARKS = 30
_STIFFNESS = 6.0
_SPACING = 1.5  # least distance between nodes, times √p; an even fill of the disc gives 1.9


def layout(edges: sparse.coo_array) -> NDArray[np.float64]:
    """Return p x 2 coordinates within [-1, 1], the same on every call."""
    p = edges.shape[0]
    if p == 1:
        return np.zeros((1, 2))
    rng = np.random.default_rng(0)
    springs = _springs(edges)
    strength = springs.sum(axis=1)
    points = _first_guess(springs, rng)
    for reach in np.geomspace(0.3, 0.003, _STEPS):
        force = _repulsion(points, rng) - points + springs @ points - strength * points
        move = force / (2 + strength)
        points += move * reach / np.maximum(np.abs(move), reach)
    return _fit_square(_separate(points / np.abs(points).max()))


def as_pairs(points: Points) -> NDArray[np.float64]:
    return np.stack([points.real, points.imag], axis=-1)


def _springs(edges: sparse.coo_array) -> sparse.csr_array:
    """Symmetric stiffnesses, scaled so that dense networks do not collapse to a point."""
    springs = sparse.csr_array(abs(edges + edges.T)).power(1.5)
    if edges.nnz:
        strength = springs.sum(axis=1)
        springs *= _STIFFNESS / strength[strength > 0].mean()
    return springs


def _first_guess(springs: sparse.csr_array, rng: np.random.Generator) -> Points:
    """Scatter the components, each unfolded by its nodes' distances to a few landmarks."""
    p = springs.shape[0]
    count, component = csgraph.connected_components(as_graph(springs), directed=False)
    centres = np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    points = centres[component] + 0.02 * np.exp(2j * np.pi * rng.random(p))
    for index in np.flatnonzero(np.bincount(component) > 3):
        nodes = np.flatnonzero(component == index)
        lengths = as_graph(springs[nodes][:, nodes])
        lengths.data **= -0.5
        distances = csgraph.dijkstra(lengths, indices=rng.permutation(len(nodes))[:_LANDMARKS])
        distances -= distances.mean(axis=1, keepdims=True)
        distances -= distances.mean(axis=0)
        x, y = np.linalg.svd(distances, full_matrices=False)[2][:2]
        share = len(nodes) / p
        points[nodes] += (x + 1j * y) * np.sqrt(share * len(nodes)) / 2 - share * centres[index]
    return points


def _repulsion(points: Points, rng: np.random.Generator) -> Points:
    charges = points[rng.permutation(len(points))[:_MAX_CHARGES]]
    offsets = points[:, None] - charges
    softening = 0.01 / len(charges)
    return (offsets / (offsets.real**2 + offsets.imag**2 + softening)).mean(axis=1)


def _separate(points: Points) -> Points:
    """Push apart the nodes that would overlap."""
    spacing = _SPACING / np.sqrt(len(points))
    for _ in range(60):
        tree = KDTree(as_pairs(points))
        first, second = tree.query_pairs(spacing, output_type="ndarray").T
        offsets = points[first] - points[second]
        push = 0.4 * (spacing * np.exp(1j * np.angle(offsets)) - offsets)
        np.add.at(points, first, push)
        np.subtract.at(points, second, push)
    return points


def _fit_square(points: Points) -> NDArray[np.float64]:
    coordinates = as_pairs(points)
    coordinates -= (coordinates.min(axis=0) + coordinates.max(axis=0)) / 2
    return coordinates / np.abs(coordinates).max()
