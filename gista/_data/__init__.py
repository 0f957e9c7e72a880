"""The graphical lasso straight from samples, without a p x p matrix."""

from ._solve import solve_data

__all__ = ["solve_data"]
