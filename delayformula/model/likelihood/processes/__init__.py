"""One file for each process that a row can have beside its total and its delays."""
