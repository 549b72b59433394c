"""Blocks of coefficients, their priors, and their layout as one vector. Knows no kind of term."""
