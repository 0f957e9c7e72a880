"""The algorithms, one a file; `plan` says which runs when."""
