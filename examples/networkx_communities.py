"""Hand an estimated network to NetworkX and find its communities.

Needs the sklearn extra, pandas and NetworkX.
"""

import networkx as nx
from sklearn.datasets import load_breast_cancer

import gista

tumours = load_breast_cancer(as_frame=True).data
result = gista.solve(tumours.corr(), alpha=0.5)

graph = nx.Graph()
graph.add_nodes_from(result.labels)  # a variable with no edge is not in the edge list
graph.add_weighted_edges_from(result.edges())
print(graph)

# Partial correlations have signs, and community detection needs positive weights.
strengths = {(source, target): abs(weight) for source, target, weight in result.edges()}
nx.set_edge_attributes(graph, strengths, "strength")
communities = nx.community.greedy_modularity_communities(graph, weight="strength")
for community in communities:
    print("-", ", ".join(sorted(community)))
