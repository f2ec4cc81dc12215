"""Choosing the blocks and the probabilities that are cheapest for a strategy, and storing them."""
