"""The estimators of a correlation matrix, each from an array of samples and weights."""
