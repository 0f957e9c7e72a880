"""The tables that R's packages were given. NumPy keeps RandomState's draws the same for ever."""

import numpy as np

N_VARIABLES = 6
LINKS = {(0, 1): 0.45, (1, 2): -0.35, (2, 3): 0.3, (3, 4): 0.4, (0, 4): 0.2, (4, 5): -0.25}


def gaussian(seed=0, n_rows=300):
    """Standard normal columns whose partial correlations are `LINKS`."""
    precision = np.eye(N_VARIABLES)
    for (i, j), weight in LINKS.items():
        precision[i, j] = precision[j, i] = -weight
    covariance = np.linalg.inv(precision)
    noise = np.random.RandomState(seed).standard_normal((n_rows, N_VARIABLES))
    return noise @ np.linalg.cholesky(covariance).T / np.sqrt(covariance.diagonal())


def groups():
    return [gaussian(seed, n_rows) for seed, n_rows in [(1, 80), (2, 120), (3, 160)]]


def ratings(n_levels=5):
    cuts = np.linspace(-1.2, 1.4, n_levels - 1)
    return 1.0 + np.digitize(gaussian(), cuts)


def mixed():
    """Three ratings, and three measurements."""
    return np.hstack([ratings()[:, :3], gaussian()[:, 3:]])


def with_holes(X):
    """Each column loses every eleventh value, from a start of its own."""
    X = X.copy()
    for column in range(N_VARIABLES):
        X[column::11, column] = np.nan
    return X


def skewed():
    return np.exp(gaussian())


def counts():
    return np.floor(20 * np.exp(gaussian()))


def diary():
    """Four variables of three people, whose means differ, at 5 prompts on each of 20 days."""
    effects = 0.35 * np.eye(4) + 0.25 * np.eye(4, k=-1)
    X = gaussian(4)[:, :4]
    for row in range(1, len(X)):
        X[row] += effects @ X[row - 1]
    row = np.arange(len(X))
    person = row // 100
    return X + person[:, None], {"id": person, "day": row % 100 // 5, "beep": row % 5}


def panel(n_people=30, n_prompts=60):
    """Four variables, in which each acts on the next. People differ only in their means."""
    effects = 0.35 * np.eye(4) + 0.25 * np.eye(4, k=-1)
    X = gaussian(5, n_people * n_prompts)[:, :4].reshape(n_people, n_prompts, 4)
    for prompt in range(1, n_prompts):
        X[:, prompt] += X[:, prompt - 1] @ effects.T
    means = gaussian(6, n_people)[:, None, :4]
    return np.concatenate(X + means), np.repeat(np.arange(n_people), n_prompts)
