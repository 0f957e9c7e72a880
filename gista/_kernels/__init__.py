"""The hot loops, without the GIL, and the plain data that they take.

Each `.pyx` file with Python-level functions has a NumPy twin in `twins/`, which documents them.
`simd/` holds the innermost loops in C. `backend.kernels` is whichever set is in use, and
`gista/_core.pyx` belongs here too.
"""
