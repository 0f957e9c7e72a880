"""One folder a model, each with its problem, gap, solvers and result.

The others build on `plain`, and never on each other.
"""
