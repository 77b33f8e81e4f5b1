"""Algorithms that fit a model: optimisation, alternating maximisation and NUTS."""
