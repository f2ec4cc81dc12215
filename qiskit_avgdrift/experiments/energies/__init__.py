"""Ground energies: their experiments, the reading of the results, and their costs."""
