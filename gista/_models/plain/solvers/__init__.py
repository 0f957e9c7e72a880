"""The algorithms, one a file, for one connected component; `plan` says which runs when."""
