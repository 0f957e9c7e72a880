"""Known graphs, and their closed forms. It shares no code with gista."""

import numpy as np
from problems import Problem, correlated_samples, correlation


def on_graph(S, linked, alpha):
    linked = linked | linked.T | np.eye(len(S), dtype=bool)
    return Problem(S, np.where(linked, alpha, np.inf))


def closest(S, count):
    """Each variable with the `count` that are closest to it."""
    linked = np.zeros(S.shape, bool)
    np.put_along_axis(linked, np.argsort(-abs(S))[:, : count + 1], True, axis=1)
    return linked


def band(p, width):
    return abs(np.subtract.outer(np.arange(p), np.arange(p))) <= width


def random_tree(rng, p):
    linked = np.zeros((p, p), bool)
    linked[np.arange(1, p), rng.integers(np.arange(1, p))] = True
    return linked


def ring_with_trees(rng, p):
    """Half the variables lie on a ring with chords, and the rest hang off it."""
    half = p // 2
    linked = random_tree(rng, p)
    linked[:half, :half] = np.roll(np.eye(half, dtype=bool), 1, axis=1)
    linked[np.arange(0, half, 2), rng.integers(half, size=(half + 1) // 2)] = True
    return linked


def decomposable_precision(W, cliques, separators):
    """The inverse of the completion of W from a chordal graph, with the largest determinant."""
    precision = np.zeros(W.shape)
    for sign, sets in (1, cliques), (-1, separators):
        for members in sets:
            block = np.ix_(members, members)
            precision[block] += sign * np.linalg.inv(W[block])
    return precision


def tree_precision(problem):
    """On a tree, each edge's W is its covariance, shrunk towards zero by its penalty."""
    edges = np.argwhere(np.triu(np.isfinite(problem.penalty), 1))
    W = np.sign(problem.S) * np.maximum(abs(problem.S) - problem.penalty, 0)
    degrees = np.bincount(edges.ravel(), minlength=len(W))
    precision = decomposable_precision(W, edges, [])
    return precision - np.diag((degrees - 1) / W.diagonal())


def cycles_and_trees(rng, p):
    return on_graph(correlation(correlated_samples(rng, 60, p)), ring_with_trees(rng, p), 0.01)


def wide_boxes(rng, p):
    """Many of the allowed edges stay zero."""
    S = correlation(correlated_samples(rng, 60, p))
    return on_graph(S, band(p, 4), 0.2)


def few_rows(rng, p):
    S = correlation(correlated_samples(rng, 12, p, 0.5))
    return on_graph(S, closest(S, 2) | band(p, 1), 0.0)


def near_copies(rng, p):
    samples = correlated_samples(rng, 60, p, 0.5)
    samples[:, :10] = samples[:, 20:30] + 0.005 * rng.standard_normal((60, 10))
    S = correlation(samples)
    return on_graph(S, closest(S, 2) | band(p, 1), 0.0)


def raw_units(rng, p):
    problem = cycles_and_trees(rng, p)
    units = 10.0 ** rng.uniform(-4, 4, p)
    return Problem(problem.S * np.outer(units, units), problem.alpha * np.outer(units, units))


def indefinite(rng, p):
    """Off the graph, S holds what no covariance could."""
    problem = cycles_and_trees(rng, p)
    return Problem(np.where(np.isinf(problem.alpha), -0.9, problem.S), problem.alpha)


def impossible_cycle(rng, p):
    """Each edge is a correlation, but around four variables they contradict each other."""
    problem = cycles_and_trees(rng, p)
    for i, j, value in (0, 1, 0.95), (1, 2, 0.95), (2, 3, 0.95), (0, 3, -0.95):
        problem.S[i, j] = problem.S[j, i] = value
        problem.alpha[i, j] = problem.alpha[j, i] = 0.01
    return problem


KINDS = [cycles_and_trees, wide_boxes, few_rows, near_copies, raw_units, indefinite]
