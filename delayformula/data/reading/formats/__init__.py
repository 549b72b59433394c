"""One file for each format that a table can be stored in."""
