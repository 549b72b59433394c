"""Priors as data: their distributions, their names, and how a user spells them."""
