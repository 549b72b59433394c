"""One file for each left side that a formula can have."""
