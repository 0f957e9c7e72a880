"""Choosing penalties: one search, the scorers that it takes, and warnings about a choice."""
