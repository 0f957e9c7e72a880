"""Choosing edges by tests: each pair is tested given the other neighbours of either end.

Start at `selection`. It has `stepwise` add and drop edges until every one passes its cut.
`statistic` is the test, `levels` says what it must reach, and `from_matrices` and `from_samples`
run it on a covariance's two forms. `tables` reads a table for them, with `columns` for rows that
differ in scale and `imperfect` for ratings and holes.
"""
