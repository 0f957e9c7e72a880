"""Diaries drawn from known networks."""

import numpy as np


def draw(people, rows, effects, spread=0.0, seed=0):
    """The rows, each one's person, and each person's effects. Shocks and means form chains."""
    rng = np.random.default_rng(seed)
    p = len(effects)
    own_effects = effects + spread * rng.normal(size=(people, p, p))
    series = rng.multivariate_normal(np.zeros(p), np.linalg.inv(chain(p)), (people, 30 + rows))
    for t in range(1, 30 + rows):
        series[:, t] += np.einsum("kij,kj->ki", own_effects, series[:, t - 1])
    means = rng.multivariate_normal(np.zeros(p), 9 * np.linalg.inv(chain(p, 2)), (people, 1))
    return (series[:, 30:] + means).reshape(-1, p), np.arange(people).repeat(rows), own_effects


def chain(p, step=1):
    return np.eye(p) - 0.4 * (np.eye(p, k=step) + np.eye(p, k=-step))


def cascade(p):
    """Each variable remembers itself, and drives the one after the next."""
    return 0.3 * np.eye(p) + 0.25 * np.eye(p, k=-2)


def between_variables(matrix):
    return (matrix != 0) & ~np.eye(len(matrix), dtype=bool)
