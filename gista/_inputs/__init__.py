"""What callers pass, checked and converted: tables, matrices, penalties, options, correlations.

Nothing here knows a solver, or changes what it is given.
"""
