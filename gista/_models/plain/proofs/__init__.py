"""What makes an answer certain: duality gaps, and proofs that there is no solution.

A proof trusts no solver. It takes any estimate, and checks it against the caller's own numbers.
"""
