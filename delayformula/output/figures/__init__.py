"""Matplotlib figures, with a panel for each group."""
