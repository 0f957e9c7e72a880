"""SpiecEasi's job: from counts of taxa to a network, by centred log-ratios and StARS.

The counts are generated: each taxon interacts with the next, and each sample is sequenced to its
own depth, so only proportions carry information. Needs pandas and the sklearn extra.
"""

import numpy as np
import pandas as pd
from scipy.special import softmax

import gista

n, p = 300, 40
rng = np.random.default_rng(0)
precision = np.eye(p) - 0.4 * (np.eye(p, k=1) + np.eye(p, k=-1))
log_abundance = rng.multivariate_normal(rng.normal(size=p), np.linalg.inv(precision), n)
reads = rng.multinomial(rng.integers(2_000, 50_000, n), softmax(log_abundance, axis=1))
counts = pd.DataFrame(reads).add_prefix("taxon ")

model = gista.GraphicalLassoStARS(method="clr", threshold=0.05, random_state=0).fit(counts)

found = np.triu(model.precision_, 1) != 0
print(f"alpha {model.alpha_:.2f}: {found.sum()} edges,", end=" ")
print(f"with {found.diagonal(1).sum()} of the {p - 1} true ones.")
print(pd.DataFrame(model.edges()).head().round(2))
