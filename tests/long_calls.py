"""Every public callable: the long ones with a way to call them, and the quick ones by name."""

from functools import cached_property

import numpy as np

import gista
from gista import inference


class Data:
    """Rows with three hidden factors, and what each kind of call takes in their place."""

    def __init__(self, n, p, strength=1.0):
        rng = np.random.default_rng(0)
        common = rng.normal(size=(n, 3)) @ rng.normal(size=(3, p))
        self.X = strength * common + rng.normal(size=(n, p))
        self.X /= self.X.std(axis=0)
        self.halves = [self.X[: n // 2], self.X[n // 2 :]]

    @cached_property
    def S(self):
        return np.corrcoef(self.X.T)


def estimator(name, takes="X", **given):
    def fit(data, **limit):
        return getattr(gista, name)(**given, **limit).fit(getattr(data, takes))

    return fit


def resampler(function, **given):
    return lambda data: function(gista.GraphicalLassoEBIC(alphas=4), data.X, 3, **given)


SUBSAMPLES = {"n_subsamples": 6, "random_state": 0}
GRIDS = {"alphas": 4, "betas": 3}

#: By public name, and after a space whatever takes another route. Each takes `Data`, and `max_time`
#: if the callable does.
LONG = {
    "solve": lambda data, **limit: gista.solve(data.S, 0.01, tol=1e-10, **limit),
    "solve_data": lambda data, **limit: gista.solve_data(data.X, 0.01, tol=1e-10, **limit),
    "solve_path": lambda data, **limit: gista.solve_path(data.S, 8, solver="dual", **limit),
    "solve_many": lambda data, **limit: gista.solve_many([data.S] * 6, 0.1, solver="dual", **limit),
    "solve_joint": lambda data, **limit: gista.solve_joint([data.S] * 2, 0.01, 0.01, **limit),
    "solve_latent": lambda data, **limit: gista.solve_latent(data.S, 0.01, 0.05, **limit),
    "graphical_lasso": lambda data: gista.graphical_lasso(data.S, 0.1),
    "certify": lambda data: gista.certify(data.S, 0.1, data.S),
    "correlation": lambda data: gista.correlation(data.X, "kendall"),
    "GraphicalLasso": estimator("GraphicalLasso", alpha=0.1, method="spearman"),
    "AutoGraphicalLasso": estimator("AutoGraphicalLasso"),
    "CovarianceSelection": estimator("CovarianceSelection"),
    "GraphicalLassoCV": estimator("GraphicalLassoCV", cv=3),
    "GraphicalLassoEBIC": estimator("GraphicalLassoEBIC", alphas=20),
    "GraphicalLassoEBIC refit": estimator("GraphicalLassoEBIC", alphas=8, refit=True),
    "GraphicalLassoEBIC stepwise": estimator("GraphicalLassoEBIC", alphas=[0.6], stepwise=True),
    "GraphicalLassoStARS": estimator("GraphicalLassoStARS", **SUBSAMPLES),
    "AdaptiveGraphicalLasso": estimator("AdaptiveGraphicalLasso", n_reweights=1),
    "AdaptiveGraphicalLasso given": estimator("AdaptiveGraphicalLasso", alpha=0.1, n_reweights=8),
    "NeighborhoodSelection": estimator("NeighborhoodSelection", early_stop=False, **SUBSAMPLES),
    "NeighborhoodSelection given": estimator("NeighborhoodSelection", alpha=0.01),
    "JointGraphicalLasso": estimator("JointGraphicalLasso", "halves", **GRIDS),
    "JointGraphicalLasso given": estimator("JointGraphicalLasso", "halves", alpha=0.01, beta=0.01),
    "LatentGraphicalLasso": estimator("LatentGraphicalLasso", **GRIDS),
    "LatentGraphicalLasso cv": estimator(
        "LatentGraphicalLasso", alphas=2, betas=2, criterion="cv", cv=2
    ),
    "LatentGraphicalLasso given": estimator("LatentGraphicalLasso", alpha=0.01, beta=0.05),
    "GraphicalVAR": estimator("GraphicalVAR", alphas=5, betas=5),
    "GraphicalVAR given": estimator("GraphicalVAR", alpha=0.02, beta=0.01),
    "GraphicalVAR by tests": estimator("GraphicalVAR", fdr=0.1),
    "inference.bootstrap": resampler(inference.bootstrap, random_state=0),
    "inference.stability": resampler(inference.stability, drops=[0.2], random_state=0),
    "inference.compare": lambda data: inference.compare(
        gista.GraphicalLassoEBIC(alphas=4), *data.halves, 3, random_state=0
    ),
    "inference.debias": lambda data: inference.debias(data.X),
}

#: They take a few passes over a result or a matrix that is already in memory, or hold a result.
QUICK = {
    *("ConvergenceWarning", "NoSolutionError", "UnsolvedError", "Edge", "ISTA", "Record"),
    *("Solution", "SolutionPath", "SolutionStack", "JointSolution", "LatentSolution"),
    *("Subnetwork", "show_config", "inference.centrality", "inference.communities"),
    *("inference.Bootstrap", "inference.Communities", "inference.Comparison"),
    *("inference.Debiased", "inference.Difference", "inference.Stability"),
    *("datasets.SparseGaussian", "datasets.make_sparse_gaussian"),
    *("theory.constant_step", "theory.contraction_rate", "theory.eigenvalue_bounds"),
    *("theory.iterate_bounds", "theory.optimal_step"),
}


def public_callables():
    """All but the pictures, which draw what they are given."""
    found = {name: getattr(gista, name) for name in dir(gista) if name[0] != "_" and name != "plot"}
    for module in ("inference", "datasets", "theory"):
        names = found[module].__all__
        found |= {f"{module}.{name}": getattr(found[module], name) for name in names}
    return {name: value for name, value in found.items() if callable(value)}
