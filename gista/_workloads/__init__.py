"""Many solves: paths of penalties, and problems screened from samples (`wide/`).

`pool` and `cluster` spread the work through joblib and Dask.
"""
