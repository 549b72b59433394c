"""The command line: a thin layer on the library, with the same names."""
