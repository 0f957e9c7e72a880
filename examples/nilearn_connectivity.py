"""Sparse brain connectivity: a gista estimator inside nilearn's ConnectivityMeasure.

The regions' signals are simulated, so nothing is downloaded and the true network is known.
Needs the sklearn and downstream extras.
"""

import numpy as np
from nilearn.connectome import ConnectivityMeasure

import gista

N_SUBJECTS, N_SCANS, N_REGIONS = 4, 400, 20

truth = gista.datasets.make_sparse_gaussian(
    N_REGIONS, N_SUBJECTS * N_SCANS, density=0.1, random_state=0
)
subjects = np.split(truth.samples, N_SUBJECTS)

measure = ConnectivityMeasure(cov_estimator=gista.GraphicalLassoEBIC(), kind="partial correlation")
connectomes = measure.fit_transform(subjects)

pairs = np.triu_indices(N_REGIONS, 1)
true_edges = truth.precision[pairs] != 0
for subject, connectome in enumerate(connectomes):
    found = np.abs(connectome[pairs]) > 1e-10  # nilearn inverts covariance_, which blurs zeros
    print(
        f"subject {subject}: {(found & true_edges).sum()} of {true_edges.sum()} true edges,"
        f" {(found & ~true_edges).sum()} false"
    )
