"""Estimate a network from real data, print its strongest edges and save network.png.

The data are 30 measurements of cell nuclei in 569 breast tumours, which scikit-learn ships.
Needs the sklearn and plot extras.
"""

from sklearn.datasets import load_breast_cancer

import gista

tumours = load_breast_cancer()
names = tumours.feature_names

model = gista.CovarianceSelection().fit(tumours.data)
print(model.summary())

print("\nThe strongest partial correlations:")
edges = model.edge_table()
for k in range(10):
    pair = f"{names[edges['source'][k]]} - {names[edges['target'][k]]}"
    print(f"  {edges['weight'][k]:+.2f}  {pair} (q-value {edges['q_value'][k]:.0e})")
print(f"Duality gap {model.gap_:.1e}: the fit's objective is at most that far from its optimum.")

gista.plot.network(model, labels=names).figure.savefig("network.png", dpi=150)
print("Saved network.png")
