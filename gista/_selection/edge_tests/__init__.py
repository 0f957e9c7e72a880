"""Choosing edges by tests: each pair is tested given the other neighbours of either end.

`stepwise` adds and drops edges until every one passes its cut. `statistic` is the test, `levels`
says what it must reach, and `from_matrices` and `from_samples` run it on a covariance's two forms.
"""
