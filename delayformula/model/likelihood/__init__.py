"""The likelihood of a reporting triangle, given its predictors. Knows nothing of formulas."""
