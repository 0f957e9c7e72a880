"""The machine and the process: threads, memory, progress bars, errors and warnings.

Nothing here knows what a graphical lasso is.
"""
