"""The graphical lasso straight from samples, without a p x p matrix.

`from_samples` is the way in: it screens the pairs, splits the variables, and solves in tasks.
"""
