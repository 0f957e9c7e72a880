"""From arrays to a covariance and what it rests on. `intake` is the one way in."""
