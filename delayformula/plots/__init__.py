"""Plots in matplotlib, with a panel for each group.

Each takes `ax` (one axes for each panel) and `groups` (which to draw), and returns its axes: one, or
an array of several.
"""

from .backtests import coverage, scores
from .data import reports, triangle, weekdays
from .effects import effect
from .fits import delay_curve, nowcast, predictive

__all__ = [
    "coverage",
    "delay_curve",
    "effect",
    "nowcast",
    "predictive",
    "reports",
    "scores",
    "triangle",
    "weekdays",
]
