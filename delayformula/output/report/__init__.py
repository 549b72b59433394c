"""A page about a fit, for a reader who is not a statistician."""
