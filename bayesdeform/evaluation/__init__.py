"""Held-out scores, comparisons of models, and the parallel runner under both."""
