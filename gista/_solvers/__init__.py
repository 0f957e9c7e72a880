"""The algorithms, one a file, for one connected component; `plan` says which runs when.

A solver offers candidates and forecasts. It never decides that it has converged.
"""
