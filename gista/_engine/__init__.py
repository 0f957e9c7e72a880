"""What serves every model: the run loop, accelerators, the base of results and the worker pool.

A solver offers candidates and forecasts. The run loop alone decides that it has converged.
"""
