"""One file for each kind of term that a formula can call."""
