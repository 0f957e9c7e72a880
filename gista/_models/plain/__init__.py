"""The graphical lasso itself: one solve, paths and stacks.

`solve` is the way in. Small components go to a kernel in `batches`, and the others to the run loop.
"""
