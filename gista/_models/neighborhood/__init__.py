"""Neighbourhood selection: one lasso for each variable on the others."""
