"""The analytic model of errors: variances, commutators and norms."""
