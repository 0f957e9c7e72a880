"""Estimate a network from real data, print its strongest edges and save network.png.

The data are 30 measurements of cell nuclei in 569 breast tumours, which scikit-learn ships.
Needs the sklearn and plot extras.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer

import gista

tumours = load_breast_cancer()
names = tumours.feature_names

result = gista.solve(np.corrcoef(tumours.data, rowvar=False), alpha=0.2)

edges = result.edges()
print(f"{len(edges)} edges among {len(names)} variables. The strongest partial correlations:")
for source, target, weight in edges[:10]:
    print(f"  {weight:+.2f}  {names[source]} - {names[target]}")
print(f"Duality gap {result.gap:.1e}: the objective is at most that far from its optimum.")

gista.plot.network(result, labels=names).figure.savefig("network.png", dpi=150)
print("Saved network.png")
