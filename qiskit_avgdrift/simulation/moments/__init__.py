"""The mean and variance of each block in a state, at the start and as the state moves."""
