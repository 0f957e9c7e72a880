"""What a solver is given: a covariance, a penalty, options and a deadline."""
