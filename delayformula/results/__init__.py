"""What can be asked of a fit: labelled draws, sums, tables and checks."""
