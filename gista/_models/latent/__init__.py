"""A sparse network beside hidden variables."""
