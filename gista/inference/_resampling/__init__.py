"""The machinery of `bootstrap`, `stability` and `compare`: read once, draw rows, refit."""
