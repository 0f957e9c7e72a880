"""Correlation matrices for skewed, ordinal, incomplete or weighted data, one kind a file."""
