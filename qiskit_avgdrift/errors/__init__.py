"""The problem, and the one estimator that states the error of a method on it."""
